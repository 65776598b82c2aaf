<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
  <model name="fim_switch" substanceUnits="item" extentUnits="item">
    <annotation>
      <gillespy2 xmlns="urn:fim-switch:gillespy2" version="1">{"name": "fim_switch", "annotation": "model", "times": [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0], "species": {"R1": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_on": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_off": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "F": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "total": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}}, "reactions": {"decay": {"rate": "k1"}, "production": {"rate": "k2"}, "catalysed_on_to_off": {"rate": "k3_on"}, "catalysed_off_to_on": {"rate": "k3_off"}, "spontaneous_on_to_off": {"rate": "k4_on"}, "spontaneous_off_to_on": {"rate": "k4_off"}, "make_F": {"rate": "make"}, "lose_F": {"rate": "lose"}}}</gillespy2>
    </annotation>
    <listOfCompartments>
      <compartment id="vol" spatialDimensions="3" size="1.0" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="R1" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_on" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_off" compartment="vol" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="F" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="total" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="true" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="1.0" constant="true" />
      <parameter id="k2" value="5.0" constant="true" />
      <parameter id="k3_on" value="1.0" constant="true" />
      <parameter id="k3_off" value="1.0" constant="true" />
      <parameter id="k4_on" value="0.1" constant="false" />
      <parameter id="k4_off" value="0.1" constant="true" />
      <parameter id="lose" value="0.5" constant="false" />
      <parameter id="make" value="3.0" constant="false" />
    </listOfParameters>
    <listOfRules>
      <assignmentRule metaid="lose_rule" variable="lose">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <apply>
              <times />
              <piecewise>
                <piece>
                  <apply>
                    <plus />
                    <cn type="e-notation">1.0<sep />0</cn>
                    <apply>
                      <sin />
                      <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                    </apply>
                  </apply>
                  <apply>
                    <lt />
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                    <cn type="e-notation">4.0<sep />0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn type="e-notation">2.0<sep />0</cn>
                </otherwise>
              </piecewise>
              <apply>
                <plus />
                <cn type="e-notation">1.0<sep />0</cn>
                <piecewise>
                  <piece>
                    <cn type="e-notation">1.0<sep />0</cn>
                    <apply>
                      <geq />
                      <ci>F</ci>
                      <cn type="e-notation">3.0<sep />0</cn>
                    </apply>
                  </piece>
                  <otherwise>
                    <cn>0.0</cn>
                  </otherwise>
                </piecewise>
              </apply>
            </apply>
            <apply>
              <divide />
              <apply>
                <power />
                <ci>F</ci>
                <cn type="e-notation">2.0<sep />0</cn>
              </apply>
              <apply>
                <plus />
                <cn type="e-notation">2.0<sep />0</cn>
                <apply>
                  <power />
                  <ci>F</ci>
                  <cn type="e-notation">2.0<sep />0</cn>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule metaid="total_rule" variable="total">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>R1</ci>
            <ci>F</ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="decay" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="R1" stoichiometry="1" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>k1</ci>
              <ci>R1</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="production" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
          <speciesReference species="R1" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>k2</ci>
              <ci>S_on</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="catalysed_on_to_off" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
          <speciesReference species="R1" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S_off" stoichiometry="1" constant="true" />
          <speciesReference species="R1" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide />
              <apply>
                <times />
                <apply>
                  <times />
                  <ci>k3_on</ci>
                  <ci>S_on</ci>
                </apply>
                <ci>R1</ci>
              </apply>
              <ci>vol</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="catalysed_off_to_on" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="S_off" stoichiometry="1" constant="true" />
          <speciesReference species="R1" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
          <speciesReference species="R1" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide />
              <apply>
                <times />
                <apply>
                  <times />
                  <ci>k3_off</ci>
                  <ci>S_off</ci>
                </apply>
                <ci>R1</ci>
              </apply>
              <ci>vol</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="spontaneous_on_to_off" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S_off" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>k4_on</ci>
              <ci>S_on</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="spontaneous_off_to_on" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="S_off" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>k4_off</ci>
              <ci>S_off</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="make_F" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
          <speciesReference species="F" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>make</ci>
              <ci>S_on</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_F" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="F" stoichiometry="1" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>lose</ci>
              <ci>F</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="event0" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <or />
              <apply>
                <and />
                <apply>
                  <and />
                  <apply>
                    <gt />
                    <ci>R1</ci>
                    <cn type="e-notation">1.0<sep />0</cn>
                  </apply>
                  <apply>
                    <neq />
                    <ci>S_on</ci>
                    <cn>0.0</cn>
                  </apply>
                </apply>
                <apply>
                  <gt />
                  <ci>F</ci>
                  <cn type="e-notation">2.0<sep />0</cn>
                </apply>
              </apply>
              <apply>
                <and />
                <apply>
                  <and />
                  <apply>
                    <gt />
                    <ci>R1</ci>
                    <cn type="e-notation">1.0<sep />0</cn>
                  </apply>
                  <apply>
                    <eq />
                    <ci>S_on</ci>
                    <cn>0.0</cn>
                  </apply>
                </apply>
                <apply>
                  <leq />
                  <ci>F</ci>
                  <cn type="e-notation">2.0<sep />0</cn>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <delay>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
              <cn type="e-notation">3.0<sep />0</cn>
            </apply>
          </math>
        </delay>
        <listOfEventAssignments>
          <eventAssignment variable="F">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>F</ci>
                <apply>
                  <times />
                  <cn type="e-notation">2.0<sep />0</cn>
                  <ci>R1</ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="event1" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <apply>
                <minus />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                <apply>
                  <times />
                  <cn type="e-notation">2.0<sep />0</cn>
                  <apply>
                    <floor />
                    <apply>
                      <divide />
                      <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                      <cn type="e-notation">2.0<sep />0</cn>
                    </apply>
                  </apply>
                </apply>
              </apply>
              <cn type="e-notation">1.0<sep />0</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>R1</ci>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="make">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>make</ci>
                <cn type="e-notation">1.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="k4_on">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn>2.718281828459045</cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="event2" useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <apply>
                <minus />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                <apply>
                  <times />
                  <cn type="e-notation">2.0<sep />0</cn>
                  <apply>
                    <floor />
                    <apply>
                      <divide />
                      <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                      <cn type="e-notation">2.0<sep />0</cn>
                    </apply>
                  </apply>
                </apply>
              </apply>
              <cn type="e-notation">1.0<sep />0</cn>
            </apply>
          </math>
        </trigger>
        <delay>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>0.0</cn>
          </math>
        </delay>
        <listOfEventAssignments>
          <eventAssignment variable="make">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn type="e-notation">2.0<sep />0</cn>
                <ci>make</ci>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>

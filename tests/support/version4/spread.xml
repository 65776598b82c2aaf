<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true">
  <model name="fim_switch" substanceUnits="item" extentUnits="item">
    <annotation>
      <gillespy2 xmlns="urn:fim-switch:gillespy2" version="1">{"name": "fim_switch", "annotation": "model", "times": [0.0, 1.0, 2.0, 3.0, 4.0], "species": {"R1": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_on": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_off": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}}, "reactions": {"decay": {"rate": "k1"}, "production": {"rate": "k2"}, "catalysed_on_to_off": {"rate": "k3_on"}, "catalysed_off_to_on": {"rate": "k3_off"}, "spontaneous_on_to_off": {"rate": "k4_on"}, "spontaneous_off_to_on": {"rate": "k4_off"}}}</gillespy2>
    </annotation>
    <listOfCompartments>
      <compartment id="vol" spatialDimensions="3" size="1.0" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="R1" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_on" compartment="vol" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_off" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="0.0" constant="true" />
      <parameter id="k2" value="5.0" constant="true" />
      <parameter id="k3_on" value="1.0" constant="true" />
      <parameter id="k3_off" value="1.0" constant="true" />
      <parameter id="k4_on" value="0.1" constant="true" />
      <parameter id="k4_off" value="0.1" constant="true" />
      <parameter id="cycle_period" value="1.0" constant="true" />
      <parameter id="cycle_spread" value="0.2" constant="true" />
      <parameter id="cycle_stage" value="0.0" constant="false" />
      <parameter id="cycle_start" value="0.0" constant="false" />
      <parameter id="cycle_stretch" value="1.0" constant="false" />
      <parameter id="replication_age" value="0.5" constant="true" />
    </listOfParameters>
    <listOfReactions>
      <reaction id="decay" reversible="false">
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
      <reaction id="production" reversible="false">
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
      <reaction id="catalysed_on_to_off" reversible="false">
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
      <reaction id="catalysed_off_to_on" reversible="false">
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
      <reaction id="spontaneous_on_to_off" reversible="false">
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
      <reaction id="spontaneous_off_to_on" reversible="false">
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
    </listOfReactions>
    <listOfEvents>
      <event id="first_cycle" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
              <cn>0.0</cn>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="cycle_stretch">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <piecewise>
                <piece>
                  <apply>
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/gamma">gamma</csymbol>
                    <apply>
                      <divide />
                      <cn type="e-notation">1.0<sep />0</cn>
                      <apply>
                        <power />
                        <ci>cycle_spread</ci>
                        <cn type="e-notation">2.0<sep />0</cn>
                      </apply>
                    </apply>
                    <apply>
                      <power />
                      <ci>cycle_spread</ci>
                      <cn type="e-notation">2.0<sep />0</cn>
                    </apply>
                  </apply>
                  <apply>
                    <gt />
                    <ci>cycle_spread</ci>
                    <cn>0.0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn type="e-notation">1.0<sep />0</cn>
                </otherwise>
              </piecewise>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="replicate" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and />
              <apply>
                <geq />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                <apply>
                  <plus />
                  <ci>cycle_start</ci>
                  <apply>
                    <times />
                    <piecewise>
                      <piece>
                        <ci>replication_age</ci>
                        <apply>
                          <lt />
                          <ci>replication_age</ci>
                          <ci>cycle_period</ci>
                        </apply>
                      </piece>
                      <otherwise>
                        <ci>cycle_period</ci>
                      </otherwise>
                    </piecewise>
                    <ci>cycle_stretch</ci>
                  </apply>
                </apply>
              </apply>
              <apply>
                <eq />
                <ci>cycle_stage</ci>
                <cn>0.0</cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="S_on">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn type="e-notation">2.0<sep />0</cn>
                <ci>S_on</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="S_off">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn type="e-notation">2.0<sep />0</cn>
                <ci>S_off</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="cycle_stage">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="e-notation">1.0<sep />0</cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="divide" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and />
              <apply>
                <geq />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
                <apply>
                  <plus />
                  <ci>cycle_start</ci>
                  <apply>
                    <times />
                    <ci>cycle_period</ci>
                    <ci>cycle_stretch</ci>
                  </apply>
                </apply>
              </apply>
              <apply>
                <eq />
                <ci>cycle_stage</ci>
                <cn type="e-notation">1.0<sep />0</cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="R1">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/binomial">binomial</csymbol>
                <ci>R1</ci>
                <cn>0.5</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="cycle_start">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>cycle_start</ci>
                <apply>
                  <times />
                  <ci>cycle_period</ci>
                  <ci>cycle_stretch</ci>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="cycle_stretch">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <piecewise>
                <piece>
                  <apply>
                    <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/gamma">gamma</csymbol>
                    <apply>
                      <divide />
                      <cn type="e-notation">1.0<sep />0</cn>
                      <apply>
                        <power />
                        <ci>cycle_spread</ci>
                        <cn type="e-notation">2.0<sep />0</cn>
                      </apply>
                    </apply>
                    <apply>
                      <power />
                      <ci>cycle_spread</ci>
                      <cn type="e-notation">2.0<sep />0</cn>
                    </apply>
                  </apply>
                  <apply>
                    <gt />
                    <ci>cycle_spread</ci>
                    <cn>0.0</cn>
                  </apply>
                </piece>
                <otherwise>
                  <cn type="e-notation">1.0<sep />0</cn>
                </otherwise>
              </piecewise>
            </math>
          </eventAssignment>
          <eventAssignment variable="S_on">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/bernoulli">bernoulli</csymbol>
                <apply>
                  <divide />
                  <apply>
                    <times />
                    <cn type="e-notation">1.0<sep />0</cn>
                    <ci>S_on</ci>
                  </apply>
                  <piecewise>
                    <piece>
                      <cn type="e-notation">1.0<sep />0</cn>
                      <apply>
                        <gt />
                        <cn type="e-notation">1.0<sep />0</cn>
                        <apply>
                          <plus />
                          <ci>S_on</ci>
                          <ci>S_off</ci>
                        </apply>
                      </apply>
                    </piece>
                    <otherwise>
                      <apply>
                        <plus />
                        <ci>S_on</ci>
                        <ci>S_off</ci>
                      </apply>
                    </otherwise>
                  </piecewise>
                </apply>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="cycle_stage">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="e-notation">2.0<sep />0</cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="divide_1" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <eq />
              <ci>cycle_stage</ci>
              <cn type="e-notation">2.0<sep />0</cn>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="S_off">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <minus />
                <cn type="e-notation">1.0<sep />0</cn>
                <ci>S_on</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="cycle_stage">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn>0.0</cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>

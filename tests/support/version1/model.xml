<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
  <model name="fim_switch" substanceUnits="item" extentUnits="item">
    <annotation>
      <gillespy2 xmlns="urn:fim-switch:gillespy2" version="1">{"name": "fim_switch", "annotation": "model", "times": [0.0, 0.6636363636363636, 1.3272727272727272, 1.9909090909090907, 2.6545454545454543, 3.318181818181818, 3.9818181818181815, 4.645454545454545, 5.309090909090909, 5.972727272727273, 6.636363636363636, 7.3], "species": {"R1": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_on": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_off": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "F": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}}, "reactions": {"decay": {"rate": "k1"}, "production": {"rate": "k2"}, "catalysed_on_to_off": {"rate": "k3_on"}, "catalysed_off_to_on": {"rate": "k3_off"}, "spontaneous_on_to_off": {"rate": "k4_on"}, "spontaneous_off_to_on": {"rate": "k4_off"}, "make_F": {"rate": "make"}, "lose_F": {"rate": "lose"}, "pairing": {"rate": "pair"}, "custom": {"law": "((((min(R1, 3.3333333333333335) * sqrt(F)) * log10((2.0 + F))) / vol) + (exp((-pow(F, 2.0))) * 1e-05))", "ode_law": "((((min(R1, 3.3333333333333335) * sqrt(F)) * log10((2.0 + F))) / vol) + (exp((-pow(F, 2.0))) * 1e-05))"}}}</gillespy2>
    </annotation>
    <listOfCompartments>
      <compartment id="vol" spatialDimensions="3" size="0.3333333333333333" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="R1" compartment="vol" initialAmount="9" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_on" compartment="vol" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_off" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="F" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="0.30000000000000004" constant="true" />
      <parameter id="k2" value="33.333333333333336" constant="true" />
      <parameter id="k3_on" value="3.3333333333333334e-08" constant="true" />
      <parameter id="k3_off" value="0.0" constant="true" />
      <parameter id="k4_on" value="3.141592653589793" constant="true" />
      <parameter id="k4_off" value="0.2857142857142857" constant="true" />
      <parameter id="lose" value="0.5" constant="true" />
      <parameter id="make" value="3.0" constant="true" />
      <parameter id="pair" value="0.07142857142857142" constant="true" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="pair">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <ci>lose</ci>
            <cn>7.0</cn>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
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
      <reaction id="pairing" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="F" stoichiometry="2" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide />
              <apply>
                <times />
                <apply>
                  <times />
                  <ci>pair</ci>
                  <ci>F</ci>
                </apply>
                <apply>
                  <minus />
                  <ci>F</ci>
                  <cn>1.0</cn>
                </apply>
              </apply>
              <ci>vol</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="custom" reversible="false" fast="false">
        <listOfProducts>
          <speciesReference species="F" stoichiometry="1" constant="true" />
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="R1" />
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus />
              <apply>
                <divide />
                <apply>
                  <times />
                  <apply>
                    <times />
                    <piecewise>
                      <piece>
                        <ci>R1</ci>
                        <apply>
                          <lt />
                          <ci>R1</ci>
                          <cn>3.3333333333333335</cn>
                        </apply>
                      </piece>
                      <otherwise>
                        <cn>3.3333333333333335</cn>
                      </otherwise>
                    </piecewise>
                    <apply>
                      <root />
                      <ci>F</ci>
                    </apply>
                  </apply>
                  <apply>
                    <log />
                    <apply>
                      <plus />
                      <cn>2.0</cn>
                      <ci>F</ci>
                    </apply>
                  </apply>
                </apply>
                <ci>vol</ci>
              </apply>
              <apply>
                <times />
                <apply>
                  <exp />
                  <apply>
                    <minus />
                    <apply>
                      <power />
                      <ci>F</ci>
                      <cn>2.0</cn>
                    </apply>
                  </apply>
                </apply>
                <cn>1e-05</cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>

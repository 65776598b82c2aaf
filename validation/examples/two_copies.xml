<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
  <model name="fim_switch" substanceUnits="item" extentUnits="item">
    <annotation>
      <gillespy2 xmlns="urn:fim-switch:gillespy2" version="1">{"name": "fim_switch", "annotation": "model", "times": null, "species": {"R1": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_on": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_off": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "GFP": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}}, "reactions": {"decay": {"rate": "k1"}, "production": {"rate": "k2"}, "catalysed_on_to_off": {"rate": "k3_on"}, "catalysed_off_to_on": {"rate": "k3_off"}, "spontaneous_on_to_off": {"rate": "k4_on"}, "spontaneous_off_to_on": {"rate": "k4_off"}, "make_GFP": {"rate": "make"}, "lose_GFP": {"rate": "lose"}}}</gillespy2>
    </annotation>
    <listOfCompartments>
      <compartment id="vol" spatialDimensions="3" size="1.0" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="R1" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_on" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_off" compartment="vol" initialAmount="2" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="GFP" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="1.0" constant="true" />
      <parameter id="k2" value="0.5" constant="true" />
      <parameter id="k3_on" value="0.3" constant="true" />
      <parameter id="k3_off" value="0.0" constant="true" />
      <parameter id="k4_on" value="0.1" constant="true" />
      <parameter id="k4_off" value="0.1" constant="true" />
      <parameter id="lose" value="2.0" constant="true" />
      <parameter id="make" value="3.0" constant="true" />
    </listOfParameters>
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
      <reaction id="make_GFP" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S_on" stoichiometry="1" constant="true" />
          <speciesReference species="GFP" stoichiometry="1" constant="true" />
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
      <reaction id="lose_GFP" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="GFP" stoichiometry="1" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>lose</ci>
              <ci>GFP</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>

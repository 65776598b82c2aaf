<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
  <model name="fim_switch" substanceUnits="item" extentUnits="item">
    <annotation>
      <gillespy2 xmlns="urn:fim-switch:gillespy2" version="1">{"name": "fim_switch", "annotation": "model", "times": [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0], "species": {"R1": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_on": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}, "S_off": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}}, "reactions": {"decay": {"rate": "k1"}, "production": {"rate": "k2"}, "catalysed_on_to_off": {"rate": "k3_on"}, "catalysed_off_to_on": {"rate": "k3_off"}, "spontaneous_on_to_off": {"rate": "k4_on"}, "spontaneous_off_to_on": {"rate": "k4_off"}}}</gillespy2>
    </annotation>
    <listOfCompartments>
      <compartment id="vol" spatialDimensions="3" size="1.0" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="R1" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_on" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="S_off" compartment="vol" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" value="1.0" constant="false" />
      <parameter id="k2" value="5.0" constant="true" />
      <parameter id="k3_on" value="1.0" constant="true" />
      <parameter id="k3_off" value="1.0" constant="true" />
      <parameter id="k4_on" value="0.1" constant="false" />
      <parameter id="k4_off" value="0.1" constant="false" />
      <parameter id="k1_base" value="1.0" constant="true" />
      <parameter id="phase1_count" value="0.0" constant="false" />
      <parameter id="k4_off_base" value="0.1" constant="true" />
      <parameter id="k4_on_base" value="0.1" constant="true" />
      <parameter id="phase2_count" value="0.0" constant="false" />
      <parameter id="half" value="2.5" constant="true" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="k2">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <cn type="e-notation">2.0<sep />0</cn>
            <ci>half</ci>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="k1_base">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>k1</ci>
        </math>
      </initialAssignment>
      <initialAssignment symbol="k4_off_base">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>k4_off</ci>
        </math>
      </initialAssignment>
      <initialAssignment symbol="k4_on_base">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>k4_on</ci>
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
    </listOfReactions>
    <listOfEvents>
      <event id="phase1" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
              <apply>
                <plus />
                <cn>0.0</cn>
                <apply>
                  <times />
                  <cn>2.25</cn>
                  <ci>phase1_count</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="k1">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <ci>k1_base</ci>
            </math>
          </eventAssignment>
          <eventAssignment variable="k4_off">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="e-notation">1.0<sep />0</cn>
            </math>
          </eventAssignment>
          <eventAssignment variable="k4_on">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="e-notation">1.0<sep />0</cn>
            </math>
          </eventAssignment>
          <eventAssignment variable="phase1_count">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>phase1_count</ci>
                <cn type="e-notation">1.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="phase2" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
              <apply>
                <plus />
                <cn>1.5</cn>
                <apply>
                  <times />
                  <cn>2.25</cn>
                  <ci>phase2_count</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="k1">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="e-notation">3.0<sep />0</cn>
            </math>
          </eventAssignment>
          <eventAssignment variable="k4_off">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <ci>k4_off_base</ci>
            </math>
          </eventAssignment>
          <eventAssignment variable="k4_on">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <ci>k4_on_base</ci>
            </math>
          </eventAssignment>
          <eventAssignment variable="phase2_count">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>phase2_count</ci>
                <cn type="e-notation">1.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>

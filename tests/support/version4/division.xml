<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true">
  <model name="network" substanceUnits="item" extentUnits="item">
    <annotation>
      <gillespy2 xmlns="urn:fim-switch:gillespy2" version="1">{"name": "network", "annotation": "model", "times": [0.0, 1.0, 2.0], "species": {"M": {"mode": null, "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}}, "reactions": {"step0": {"rate": "k"}}}</gillespy2>
    </annotation>
    <listOfCompartments>
      <compartment id="vol" spatialDimensions="3" size="1.0" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k" value="5.0" constant="true" />
      <parameter id="cycle_period" value="1.0" constant="true" />
      <parameter id="cycle_start" value="0.0" constant="false" />
    </listOfParameters>
    <listOfReactions>
      <reaction id="step0" reversible="false">
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>k</ci>
              <ci>vol</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="divide" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
              <apply>
                <plus />
                <ci>cycle_start</ci>
                <ci>cycle_period</ci>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="M">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/binomial">binomial</csymbol>
                <ci>M</ci>
                <cn>0.5</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="cycle_start">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>cycle_start</ci>
                <ci>cycle_period</ci>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>

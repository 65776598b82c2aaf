<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true">
  <model name="drawn_start" substanceUnits="item" extentUnits="item">
    <annotation>
      <gillespy2 xmlns="urn:fim-switch:gillespy2" version="1">{"name": "drawn_start", "annotation": "", "times": null, "species": {"M": {"mode": "discrete", "boundary_condition": false, "allow_negative_populations": false, "switch_min": 0, "switch_tol": 0.03}}, "reactions": {"lose": {"law": "(g * M)", "ode_law": "(g * M)"}}}</gillespy2>
    </annotation>
    <listOfCompartments>
      <compartment id="vol" spatialDimensions="3" size="1.0" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" compartment="vol" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="cell" value="1.0" constant="true" />
      <parameter id="g" value="0.1" constant="true" />
      <parameter id="starts_drawn" value="0.0" constant="false" />
    </listOfParameters>
    <listOfReactions>
      <reaction id="lose" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>g</ci>
              <ci>M</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="start_of_M" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <eq />
              <ci>starts_drawn</ci>
              <cn>0.0</cn>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="M">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/poisson">poisson</csymbol>
                <cn type="e-notation">10.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="starts_drawn">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="e-notation">1.0<sep />0</cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>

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
      <parameter id="drawn00" value="0.0" constant="false" />
      <parameter id="drawn01" value="0.0" constant="false" />
      <parameter id="drawn02" value="0.0" constant="false" />
      <parameter id="drawn03" value="0.0" constant="false" />
      <parameter id="drawn04" value="0.0" constant="false" />
      <parameter id="drawn05" value="0.0" constant="false" />
      <parameter id="drawn06" value="0.0" constant="false" />
      <parameter id="drawn07" value="0.0" constant="false" />
      <parameter id="drawn08" value="0.0" constant="false" />
      <parameter id="drawn09" value="0.0" constant="false" />
      <parameter id="drawn10" value="0.0" constant="false" />
      <parameter id="drawn11" value="0.0" constant="false" />
      <parameter id="drawn12" value="0.0" constant="false" />
      <parameter id="drawn13" value="0.0" constant="false" />
      <parameter id="drawn14" value="0.0" constant="false" />
      <parameter id="drawn15" value="0.0" constant="false" />
      <parameter id="drawn16" value="0.0" constant="false" />
      <parameter id="shown_drawn00" value="0.0" constant="false" />
      <parameter id="shown_drawn01" value="0.0" constant="false" />
      <parameter id="shown_drawn02" value="0.0" constant="false" />
      <parameter id="shown_drawn03" value="0.0" constant="false" />
      <parameter id="shown_drawn04" value="0.0" constant="false" />
      <parameter id="shown_drawn05" value="0.0" constant="false" />
      <parameter id="shown_drawn06" value="0.0" constant="false" />
      <parameter id="shown_drawn07" value="0.0" constant="false" />
      <parameter id="shown_drawn08" value="0.0" constant="false" />
      <parameter id="shown_drawn09" value="0.0" constant="false" />
      <parameter id="shown_drawn10" value="0.0" constant="false" />
      <parameter id="shown_drawn11" value="0.0" constant="false" />
      <parameter id="shown_drawn12" value="0.0" constant="false" />
      <parameter id="shown_drawn13" value="0.0" constant="false" />
      <parameter id="shown_drawn14" value="0.0" constant="false" />
      <parameter id="shown_drawn15" value="0.0" constant="false" />
      <parameter id="shown_drawn16" value="0.0" constant="false" />
    </listOfParameters>
    <listOfRules>
      <assignmentRule metaid="shown_drawn00_rule" variable="shown_drawn00">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn00</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn01_rule" variable="shown_drawn01">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn01</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn02_rule" variable="shown_drawn02">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn02</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn03_rule" variable="shown_drawn03">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn03</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn04_rule" variable="shown_drawn04">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn04</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn05_rule" variable="shown_drawn05">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn05</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn06_rule" variable="shown_drawn06">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn06</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn07_rule" variable="shown_drawn07">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn07</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn08_rule" variable="shown_drawn08">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn08</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn09_rule" variable="shown_drawn09">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn09</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn10_rule" variable="shown_drawn10">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn10</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn11_rule" variable="shown_drawn11">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn11</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn12_rule" variable="shown_drawn12">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn12</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn13_rule" variable="shown_drawn13">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn13</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn14_rule" variable="shown_drawn14">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn14</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn15_rule" variable="shown_drawn15">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn15</ci>
        </math>
      </assignmentRule>
      <assignmentRule metaid="shown_drawn16_rule" variable="shown_drawn16">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>drawn16</ci>
        </math>
      </assignmentRule>
    </listOfRules>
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
      <event id="event0" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>
              <cn type="e-notation">1.0<sep />0</cn>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="drawn00">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/uniform">uniform</csymbol>
                <cn type="e-notation">1.0<sep />0</cn>
                <cn type="e-notation">3.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn01">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/bernoulli">bernoulli</csymbol>
                <cn>0.4</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn02">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/binomial">binomial</csymbol>
                <cn type="e-notation">12.0<sep />0</cn>
                <cn>0.3</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn03">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/binomial">binomial</csymbol>
                <cn type="e-notation">5000.0<sep />0</cn>
                <cn>0.7</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn04">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/poisson">poisson</csymbol>
                <cn type="e-notation">3.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn05">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/poisson">poisson</csymbol>
                <cn type="e-notation">400.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn06">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal">normal</csymbol>
                <cn type="e-notation">1.0<sep />0</cn>
                <cn type="e-notation">2.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn07">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/lognormal">lognormal</csymbol>
                <cn>0.0</cn>
                <cn>0.5</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn08">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/exponential">exponential</csymbol>
                <cn type="e-notation">2.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn09">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/gamma">gamma</csymbol>
                <cn>0.4</cn>
                <cn type="e-notation">2.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn10">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/gamma">gamma</csymbol>
                <cn type="e-notation">6.0<sep />0</cn>
                <cn>0.5</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn11">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/chisquare">chisquare</csymbol>
                <cn type="e-notation">3.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn12">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/rayleigh">rayleigh</csymbol>
                <cn type="e-notation">2.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn13">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/cauchy">cauchy</csymbol>
                <cn>0.0</cn>
                <cn type="e-notation">1.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn14">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/laplace">laplace</csymbol>
                <cn type="e-notation">1.0<sep />0</cn>
                <cn type="e-notation">2.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn15">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal">normal</csymbol>
                <cn type="e-notation">1.0<sep />0</cn>
                <cn type="e-notation">2.0<sep />0</cn>
                <cn>0.0</cn>
                <cn>1e+308</cn>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="drawn16">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/poisson">poisson</csymbol>
                <cn type="e-notation">3.0<sep />0</cn>
                <cn type="e-notation">2.0<sep />0</cn>
                <cn type="e-notation">4.0<sep />0</cn>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>

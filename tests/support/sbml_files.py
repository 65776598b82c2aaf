"""SBML as other tools write it, built with libSBML from formulas in its own notation."""

from pathlib import Path

import libsbml

SAVED = Path(__file__).with_name("sbml")


def formula(text):
    tree = libsbml.parseL3Formula(text)
    assert tree is not None, libsbml.getLastParseL3Error()
    return tree


def document(species, parameters, reactions=(), *, size=1.0, amounts=True, reversible=True, level=(3, 1)):
    """``reactions`` holds (reactants, products, law). They are called r0, r1, and so on."""
    sbml = libsbml.SBMLDocument(*level)
    model = sbml.createModel()
    compartment = model.createCompartment()
    compartment.initDefaults()
    compartment.setId("cell")
    compartment.setSize(size)
    for name, amount in species.items():
        item = model.createSpecies()
        item.initDefaults()
        item.setId(name)
        item.setCompartment("cell")
        item.setInitialAmount(amount)
        item.setHasOnlySubstanceUnits(amounts)
    for name, value in parameters.items():
        item = model.createParameter()
        item.setId(name)
        item.setValue(value)
        item.setConstant(False)
    for index, (reactants, products, law) in enumerate(reactions):
        item = model.createReaction()
        item.initDefaults()
        item.setId(f"r{index}")
        item.setReversible(reversible)
        for side, create in ((reactants, item.createReactant), (products, item.createProduct)):
            for name, amount in side.items():
                reference = create()
                reference.setSpecies(name)
                reference.setStoichiometry(amount)
                reference.setConstant(True)
        item.createKineticLaw().setMath(formula(law))
    return sbml


def with_draws(sbml):
    sbml.enablePackage(libsbml.DistribExtension.getXmlnsL3V1V1(), "distrib", True)
    sbml.setPackageRequired("distrib", True)
    return sbml


def add_rule(sbml, variable, text, kind="createAssignmentRule"):
    rule = getattr(sbml.getModel(), kind)()
    rule.setVariable(variable)
    rule.setMath(formula(text))
    return sbml


def assigned(sbml, **formulas):
    for name, text in formulas.items():
        item = sbml.getModel().createInitialAssignment()
        item.setSymbol(name)
        item.setMath(formula(text))
    return sbml


def add_event(sbml, trigger, assignments):
    event = sbml.getModel().createEvent()
    event.setUseValuesFromTriggerTime(True)
    condition = event.createTrigger()
    condition.setMath(formula(trigger))
    condition.setInitialValue(False)
    condition.setPersistent(True)
    for variable, text in assignments.items():
        assignment = event.createEventAssignment()
        assignment.setVariable(variable)
        assignment.setMath(formula(text))
    return sbml


def written(sbml, folder):
    path = folder / "model.xml"
    path.write_text(libsbml.writeSBMLToString(sbml), encoding="utf-8")
    return path

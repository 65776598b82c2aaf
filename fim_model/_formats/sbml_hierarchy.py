"""Hierarchical models (SBML's package ``comp``), which libSBML flattens."""

from collections.abc import Callable
from pathlib import Path

import libsbml

from .._errors import FimModelError

NAMESPACE = "http://www.sbml.org/sbml/level3/version1/comp/version1"
# Models that hold each other can expand without bound.
_MOST_SUBMODELS = 500


def _screen_sources(
    sbml: libsbml.SBMLDocument, path: Path, screen: Callable[[Path], str], seen: set[Path]
) -> None:
    """libSBML opens the files that a model names, so each must be beside it, and pass our own checks."""
    plugin = sbml.getPlugin("comp")
    for item in plugin.getListOfExternalModelDefinitions() if plugin else ():
        source = (path.parent / item.getSource()).resolve()
        if ":" in item.getSource() or not source.is_relative_to(path.parent) or not source.is_file():
            raise FimModelError(f"its submodel {item.getSource()!r} is not a file in the model's folder")
        if source not in seen:
            seen.add(source)
            _screen_sources(libsbml.readSBMLFromString(screen(source)), source, screen, seen)


def _count_submodels(model: libsbml.Model) -> None:
    waiting = [model]
    for _ in range(_MOST_SUBMODELS + 1):
        if not waiting:
            return
        outer = waiting.pop()
        plugin = outer.getPlugin("comp")
        for submodel in plugin.getListOfSubmodels() if plugin else ():
            inner = outer.getSBMLDocument().getPlugin("comp").getModel(submodel.getModelRef())
            inner = (
                inner.getReferencedModel() if isinstance(inner, libsbml.ExternalModelDefinition) else inner
            )
            if inner is None:
                raise FimModelError(f"its submodel {submodel.getModelRef()!r} is not defined")
            waiting.append(inner)
    if waiting:
        raise FimModelError(f"it has more than {_MOST_SUBMODELS} submodels, or one that holds itself")


def flatten(sbml: libsbml.SBMLDocument, path: Path, screen: Callable[[Path], str]) -> bool:
    """Whether libSBML could, in place. ``screen`` checks another file and returns its text."""
    path = path.resolve()
    _screen_sources(sbml, path, screen, {path})
    sbml.setLocationURI(f"file:{path}")
    _count_submodels(sbml.getModel())
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("leavePorts", False)
    sbml.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    return sbml.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS

"""Saving and loading models. A file is read into a checked ``Network``, and a model is built from that.

Every formula is checked as plain arithmetic before GillesPy2, which passes parameters to ``eval``, sees it.
"""

import contextlib
import json
import keyword
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import gillespy2

from .._decoding import model_text
from .._errors import FimModelError
from .._files import write_atomically
from .._guards import as_saved, misread, portable
from .._network import Network, from_model, in_python, parse, require_distinct
from . import gillespy2_json, sbml_read, sbml_write, stochss
from .amounts import LoadOptions, molecules_per_amount, with_rounded_events
from .building import to_model
from .deterministic_laws import with_combinatorial_laws
from .json_object import parsed_json

# More would make the warning too long to read.
_MOST_FAULTS = 20
_FORMATS = {".xml": "SBML", ".sbml": "SBML", ".mdl": "StochSS", ".json": "GillesPy2 JSON"}
_IDENTIFIER = r"[A-Za-z_]\w*"
_WORDS = r"[\w ]+"


def _format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise FimModelError(
            "a model file must end in .xml or .sbml (SBML), .mdl (StochSS) or .json (GillesPy2)"
        )
    return _FORMATS[path.suffix.lower()]


def _check_names(network: Network, kind: str) -> None:
    """GillesPy2 pastes names into Python and C++ source, so only plain ones may reach it."""

    def require_form(name: object, pattern: str) -> None:
        if not isinstance(name, str) or not re.fullmatch(pattern, name, re.ASCII):
            raise FimModelError(f"the name {name!r} must be made of letters, digits and underscores")

    symbols = [*network.species, *network.parameters]
    for name in symbols:
        require_form(name, _IDENTIFIER)
        if keyword.iskeyword(name) or name in ("e", "vol"):
            raise FimModelError(f"the name {name!r} has another meaning in GillesPy2")
    lists = (network.reactions, network.rules, network.rate_rules, network.events)
    labels = [item.name for items in lists for item in items]
    for name in labels:
        require_form(name, _WORDS if kind == "GillesPy2 JSON" else _IDENTIFIER)
    require_distinct(symbols + labels)


def _written(network: Network, kind: str) -> str:
    if kind == "SBML":
        return sbml_write.write(network)
    if kind == "StochSS":
        return stochss.write(network)
    return to_model(network).to_json()


def save(model: gillespy2.Model, path: str | os.PathLike[str]) -> None:
    """Write a model to a file, so that ``load`` gives the same stochastic model back.

    What the format cannot hold raises ``ValueError``, and leaves any existing file as it was. StochSS
    runs a file on GillesPy2's own solvers, so formulas are written in a form that they read correctly, and a
    warning names whatever has no such form.

    Args:
        model: A ``gillespy2.Model``.
        path: Its ending chooses SBML Level 3 (``.xml``, ``.sbml``), StochSS (``.mdl``) or GillesPy2 JSON
            (``.json``).

    >>> from fim_model import FimSwitch, rates_of
    >>> save(FimSwitch(k1=1, k2=5, k3_on=1, k4=0.1), "fim.xml")
    >>> rates_of(load("fim.xml"))["k2"]
    5.0
    """
    path = Path(path)
    try:
        kind = _format(path)
        network = from_model(model)
        _check_names(network, kind)
        if kind == "StochSS" and (draws := network.draws()):
            owner, name = draws[0]
            raise FimModelError(f"StochSS cannot hold the random draw {name} in {owner}: save it as SBML")
        network = portable(network, is_for_stochss=kind == "StochSS")
        text = _written(network, kind)
    except (FimModelError, gillespy2.ModelError) as error:
        raise FimModelError(f"cannot save {path}: {' '.join(str(error).split())}") from None
    write_atomically(path, text)
    if faults := misread(network, kind):
        more = f"; and {len(faults) - _MOST_FAULTS} more" if len(faults) > _MOST_FAULTS else ""
        warnings.warn(
            f"{path} is right, but GillesPy2's own solvers, which StochSS uses, will not run it as written: "
            f"{'; '.join(faults[:_MOST_FAULTS])}{more}",
            stacklevel=2,
        )


def _read(kind: str, path: Path, options: LoadOptions) -> tuple[Network, list[str]]:
    """The network, and notes on how it was read."""
    text = model_text(path)
    if kind == "SBML":
        return sbml_read.read(text, path, options)
    if options.reversible:
        raise FimModelError("only SBML has reversible reactions to choose a reading for")
    if molecules_per_amount(options.amounts) != 1:
        raise FimModelError("only SBML has amounts that can be converted to molecules")
    notes: list[str] = []
    if kind == "StochSS":
        network, notes = stochss.read(parsed_json(text), path.stem)
    else:
        network = gillespy2_json.read(parsed_json(text))
    if options.round_counts:
        network = with_rounded_events(as_saved(network))
    return network, notes


def load(
    path: str | os.PathLike[str],
    *,
    reversible: Mapping[str, bool] | None = None,
    amounts: str | float | None = None,
    combinatorial: bool | None = None,
    round_counts: bool = False,
) -> gillespy2.Model:
    """Read a model from a file. None of the file's text is run as code.

    A model of counts that has events, rules or changing rates then runs on ``NumbaSSASolver`` by default. A
    name that GillesPy2 would misread, such as ``e`` or ``lambda``, gains an underscore, with a warning.

    Args:
        path: SBML (``.xml``, ``.sbml``), StochSS (``.mdl``) or GillesPy2 JSON (``.json``).
        reversible: How to read SBML reactions, by name. True splits a net rate into two reactions, and False
            keeps one.
        amounts: What an SBML amount of 1 means: "molecules", "moles", "mmol", "umol", "nmol", "pmol", "fmol",
            "declared" for the file's own unit, or a number of molecules. The model is converted to whole
            molecules. By default they are molecules, with a warning or an error if they look like moles.
        combinatorial: If true, ``k * A^2`` for a reaction of 2 A is read as ``k * A * (A - 1)``. By default
            it is kept, with a warning, and if false without one.
        round_counts: Round each count that an event sets, or that an SBML model starts with, to a whole one.

    Returns:
        A ``gillespy2.Model``. A damaged file, or one with something unsupported, raises ``ValueError``.
    """
    path = Path(path)
    path.stat()  # a missing file is an OSError, whatever its ending
    try:
        kind = _format(path)
        options = LoadOptions({} if reversible is None else reversible, amounts, combinatorial, round_counts)
        network, notes = _read(kind, path, options)
        _check_names(network, kind)
        network, law_notes = with_combinatorial_laws(as_saved(network), combinatorial)
        model = to_model(network)
    except (FimModelError, gillespy2.ModelError) as error:
        reason = " ".join(str(error).split())
        raise FimModelError(f"cannot load {path}: {reason[:500]}") from None
    for note in notes + law_notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return model


def as_written(model: gillespy2.Model, path: str | os.PathLike[str]) -> gillespy2.Model:
    """The model that was loaded from that file, with its own text for each propensity that means the same.

    Loading writes ``2`` as ``2.0``, which would hide from a test what a C solver makes of the file.
    """
    kind = _format(Path(path))
    if kind == "SBML":
        return model
    document = json.loads(model_text(Path(path)))
    items = document["reactions"] if kind == "StochSS" else document["listOfReactions"].values()
    for item in items:
        text = in_python(item.get("propensity") or item.get("propensity_function"))
        reaction = model.listOfReactions.get(item["name"])
        with contextlib.suppress(FimModelError):
            if reaction and not reaction.marate and parse(text) == parse(reaction.propensity_function):
                reaction.propensity_function = " ".join(text.split())
    return model

"""Saving and loading models. A file is read into a checked ``Network``, and a model is built from that."""

import codecs
import contextlib
import dataclasses
import json
import keyword
import os
import re
from pathlib import Path

import gillespy2

from .._builtin_solvers import GuardedModel
from .._files import write_atomically
from .._network import FUNCTIONS, Network, Tree, from_model, names, substitute, to_text
from . import gillespy2_json, sbml_read, sbml_write, stochss

LARGEST_FILE = 50_000_000
_FORMATS = {".xml": "SBML", ".sbml": "SBML", ".mdl": "StochSS", ".json": "GillesPy2 JSON"}


def _format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError("a model file must end in .xml or .sbml (SBML), .mdl (StochSS) or .json (GillesPy2)")
    return _FORMATS[path.suffix.lower()]


def _check_names(network: Network, spaces_allowed: bool) -> None:
    """GillesPy2 pastes names into Python and C++ source, so only plain ones may reach it."""
    seen = set()
    symbols = [*network.species, *network.parameters]
    for index, name in enumerate([*symbols, *(reaction.name for reaction in network.reactions)]):
        is_symbol = index < len(symbols)
        pattern = r"[\w ]+" if spaces_allowed and not is_symbol else r"[A-Za-z_]\w*"
        if not isinstance(name, str) or not re.fullmatch(pattern, name, re.ASCII):
            raise ValueError(f"the name {name!r} must be made of letters, digits and underscores")
        if is_symbol and (keyword.iskeyword(name) or name in ("e", "vol")):
            raise ValueError(f"the name {name!r} has another meaning in GillesPy2")
        if name in seen:
            raise ValueError(f"the name {name!r} is used twice")
        seen.add(name)


def _parameter_text(network: Network, name: str) -> str:
    """A link to other parameters is kept. Anything else becomes a float: C would read ``1/10`` as zero."""

    def evaluable(tree: Tree) -> bool:
        if not isinstance(tree, tuple):
            return not isinstance(tree, str) or tree in network.parameters
        builtin = tree[0] not in FUNCTIONS or tree[0] in ("pow", "min", "max", "abs")
        return builtin and all(map(evaluable, tree[1:]))

    tree = network.parameters[name]
    return to_text(tree) if names(tree) and evaluable(tree) else repr(network.values[name])


def _to_model(network: Network) -> GuardedModel:
    model = GuardedModel(name=network.name, volume=float(network.volume), annotation=network.annotation)
    for species in network.species.values():
        model.add_species(gillespy2.Species(**dataclasses.asdict(species)))
    for name in network.values:
        if name in network.parameters:
            model.add_parameter(gillespy2.Parameter(name, _parameter_text(network, name)))
    constants = {} if "pi" in network.parameters or "pi" in network.species else {"pi": network.values["pi"]}
    for reaction in network.reactions:
        if reaction.rate:
            law = {"rate": reaction.rate}
        else:
            law = {
                "propensity_function": to_text(substitute(reaction.law, constants)),
                "ode_propensity_function": to_text(substitute(reaction.ode_law, constants)),
            }
        model.add_reaction(gillespy2.Reaction(reaction.name, reaction.reactants, reaction.products, **law))
    if network.times is not None:
        # Uneven times are not a TimeSpan, but this package's solvers take them.
        model.tspan = network.times
        with contextlib.suppress(gillespy2.TimespanError, IndexError):
            model.timespan(network.times)
    return model


def save(model: gillespy2.Model, path: str | os.PathLike[str]) -> None:
    """Write SBML Level 3 (``.xml``, ``.sbml``), StochSS (``.mdl``) or GillesPy2 JSON (``.json``).

    What the format cannot hold raises ``ValueError``, and leaves any existing file as it was.
    """
    path = Path(path)
    try:
        kind = _format(path)
        network = from_model(model)
        if network.events or network.rules:
            raise ValueError("events and rules cannot be saved")
        _check_names(network, kind == "GillesPy2 JSON")
        if kind == "SBML":
            text = sbml_write.write(network)
        elif kind == "StochSS":
            text = stochss.write(
                network, {name: _parameter_text(network, name) for name in network.parameters}
            )
        else:
            text = _to_model(network).to_json()
    except (ValueError, gillespy2.ModelError) as error:
        raise ValueError(f"cannot save {path}: {' '.join(str(error).split())}") from None
    write_atomically(path, text)


def _decoded(data: bytes) -> str:
    encoding: str = json.detect_encoding(data)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = codecs.lookup(declared[1].decode()).name
    try:
        return data.decode(encoding).strip()
    except UnicodeDecodeError:
        # Names and formulas are ASCII, so a legacy code page can affect only titles and annotations.
        return data.decode("cp1252", errors="replace").strip()


def load(path: str | os.PathLike[str]) -> gillespy2.Model:
    """Read a model from SBML, StochSS or GillesPy2 JSON. None of the file's text is run as code.

    A damaged or foreign file, or one with events or rules, raises ``ValueError``.
    """
    path = Path(path)
    with path.open("rb") as file:
        data = file.read(LARGEST_FILE + 1)
    kind = "model"
    try:
        kind = _format(path)
        if len(data) > LARGEST_FILE:
            raise ValueError(f"it is larger than {LARGEST_FILE // 10**6} MB")
        text = _decoded(data)
        if kind == "SBML":
            network = sbml_read.read(text)
        else:
            document = json.loads(text)
            network = (
                stochss.read(document, path.stem) if kind == "StochSS" else gillespy2_json.read(document)
            )
        _check_names(network, kind == "GillesPy2 JSON")
        return _to_model(network)
    except json.JSONDecodeError as error:
        reason = f"it is not a {kind} file: invalid JSON at line {error.lineno}"
    except (ValueError, gillespy2.ModelError) as error:
        reason = str(error)
    except KeyError as error:
        reason = f"it is not a complete {kind} file: {error} is missing"
    except (TypeError, AttributeError, LookupError, RecursionError, OverflowError, SyntaxError) as error:
        reason = f"it is not a well-formed {kind} file ({error})"
    raise ValueError(f"cannot load {path}: {' '.join(reason.split())[:500]}")

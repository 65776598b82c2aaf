"""Saving and loading models. A file is read into a checked ``Network``, and a model is built from that."""

import codecs
import json
import keyword
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import gillespy2

from .._files import write_atomically
from .._guards import as_saved, misread, portable
from .._network import Network, from_model
from . import gillespy2_json, sbml_read, sbml_write, stochss_read, stochss_write
from .building import to_model

LARGEST_FILE = 50_000_000
_MOST_FAULTS = 20
_FORMATS = {".xml": "SBML", ".sbml": "SBML", ".mdl": "StochSS", ".json": "GillesPy2 JSON"}


def _format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError("a model file must end in .xml or .sbml (SBML), .mdl (StochSS) or .json (GillesPy2)")
    return _FORMATS[path.suffix.lower()]


def _check_names(network: Network, spaces_allowed: bool) -> None:
    """GillesPy2 pastes names into Python and C++ source, so only plain ones may reach it."""
    seen = set()
    symbols = [*network.species, *network.parameters]
    labels = [item.name for items in (network.reactions, network.rules, network.events) for item in items]
    for index, name in enumerate(symbols + labels):
        is_symbol = index < len(symbols)
        pattern = r"[\w ]+" if spaces_allowed and not is_symbol else r"[A-Za-z_]\w*"
        if not isinstance(name, str) or not re.fullmatch(pattern, name, re.ASCII):
            raise ValueError(f"the name {name!r} must be made of letters, digits and underscores")
        if is_symbol and (keyword.iskeyword(name) or name in ("e", "vol")):
            raise ValueError(f"the name {name!r} has another meaning in GillesPy2")
        if name in seen:
            raise ValueError(f"the name {name!r} is used twice")
        seen.add(name)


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
        _check_names(network, kind == "GillesPy2 JSON")
        network = portable(network, is_for_stochss=kind == "StochSS")
        if kind == "SBML":
            text = sbml_write.write(network)
        elif kind == "StochSS":
            text = stochss_write.write(network)
        else:
            text = to_model(network).to_json()
    except (ValueError, gillespy2.ModelError) as error:
        raise ValueError(f"cannot save {path}: {' '.join(str(error).split())}") from None
    write_atomically(path, text)
    if faults := misread(network, kind):
        more = f"; and {len(faults) - _MOST_FAULTS} more" if len(faults) > _MOST_FAULTS else ""
        warnings.warn(
            f"{path} is right, but GillesPy2's own solvers, which StochSS uses, will not run it as written: "
            f"{'; '.join(faults[:_MOST_FAULTS])}{more}",
            stacklevel=2,
        )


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


def _read(kind: str, text: str, name: str, reversible: Mapping[str, bool]) -> tuple[Network, list[str]]:
    """The network, and notes on how it was read."""
    if not isinstance(reversible, Mapping) or not all(isinstance(flag, bool) for flag in reversible.values()):
        raise ValueError("reversible must be a dict from the names of reactions to True or False")
    if kind == "SBML":
        return sbml_read.read(text, reversible)
    if reversible:
        raise ValueError("only SBML has reversible reactions to choose a reading for")
    document = json.loads(text)
    return stochss_read.read(document, name) if kind == "StochSS" else (gillespy2_json.read(document), [])


def load(path: str | os.PathLike[str], *, reversible: Mapping[str, bool] | None = None) -> gillespy2.Model:
    """Read a model from a file. None of the file's text is run as code.

    Args:
        path: SBML (``.xml``, ``.sbml``), StochSS (``.mdl``) or GillesPy2 JSON (``.json``).
        reversible: How to read SBML reactions, by name. True splits a net rate into two reactions, and False
            keeps one.

    Returns:
        A ``gillespy2.Model``. A damaged file, or one with something unsupported, raises ``ValueError``.
    """
    path = Path(path)
    with path.open("rb") as file:
        data = file.read(LARGEST_FILE + 1)
    kind = "model"
    try:
        kind = _format(path)
        if len(data) > LARGEST_FILE:
            raise ValueError(f"it is larger than {LARGEST_FILE // 10**6} MB")
        network, notes = _read(kind, _decoded(data), path.stem, {} if reversible is None else reversible)
        _check_names(network, kind == "GillesPy2 JSON")
        model = to_model(as_saved(network))
        for note in notes:
            warnings.warn(f"{path}: {note}", stacklevel=2)
        return model
    except json.JSONDecodeError as error:
        reason = f"it is not a {kind} file: invalid JSON at line {error.lineno}"
    except (ValueError, gillespy2.ModelError) as error:
        reason = str(error)
    except KeyError as error:
        reason = f"it is not a complete {kind} file: {error} is missing"
    except (TypeError, AttributeError, LookupError, RecursionError, OverflowError, SyntaxError) as error:
        reason = f"it is not a well-formed {kind} file ({error})"
    raise ValueError(f"cannot load {path}: {' '.join(reason.split())[:500]}")

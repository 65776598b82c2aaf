"""Who may import whom. Agreement between the packages is evidence only while they share no code."""

import ast
import graphlib
import importlib.util
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {"analytic": {"fim_model", "validation", "gillespy2"}, "fim_model": {"analytic", "validation"}}
# The private modules through which one package may enter another.
ENTRANCES = {"analytic._internal", "fim_model._internal", "fim_model._tables"}

# Each part imports only those after it. Files that are not listed come last, and may import each other.
ORDER = {
    "validation": [
        *("__init__", "_cli", "_for_fits", "_run", "_report", "_worker"),
        *("_check", "_fit", "_solve", "_exact", "_inputs", "plots"),
    ],
    "fim_model": [
        *("__init__", "_internal", "_formats", "_solvers", "_grids", "_model", "_cell_cycle", "_phases"),
        *("_builtin_solvers", "_guards", "_copies", "_network", "_tables"),
    ],
    "analytic": ["__init__", "_internal", "_fitting", "_inference", "_switch", "_master", "_numerics"],
}


@dataclass(frozen=True)
class Import:
    module: str
    name: str | None = None


@cache
def nodes(source):
    """The imports and the classes in a text."""
    kinds = ast.Import | ast.ImportFrom | ast.ClassDef
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, kinds)]


def imports(source, path):
    """What the file at ``path``, relative to the root, imports anywhere in its text."""
    for node in nodes(source):
        if isinstance(node, ast.Import):
            yield from (Import(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name(
                "." * node.level + (node.module or ""), ".".join(path.parent.parts)
            )
            yield from (Import(module, alias.name) for alias in node.names)


def files(package):
    return {
        path.relative_to(ROOT): path.read_text(encoding="utf-8")
        for path in (ROOT / package).rglob("*.py*")
        if path.suffix in (".py", ".pyi")
    }


def breaches(source, path):
    """Imports from a part that is not below this file's, or of a name that its folder does not offer."""
    package, own = path.with_suffix("").parts[:2]
    order = ORDER[package]

    def place(part):
        return order.index(part) if part in order else len(order)

    for item in imports(source, path):
        top, *below = item.module.split(".")
        if top != package:
            is_private = any(part.startswith("_") for part in (*below, item.name or ""))
            if top in ORDER and is_private and item.module not in ENTRANCES:
                yield f"{top} is entered only through _internal"
            continue
        part = below[0] if below else item.name
        if part is None or not any((ROOT / package).glob(f"{part}*")):
            part = "__init__"
        if part == own:
            continue
        if place(part) < place(own):
            yield f"{part} is above {own}"
        elif (ROOT / package / part).is_dir():
            doors = ROOT.joinpath(package, *(below or [part])).glob("__init__.py*")
            offered = {
                item.name for door in doors for item in imports(door.read_text(), door.relative_to(ROOT))
            }
            if item.name not in offered:
                yield f"{part} does not offer {item.name}"


@pytest.mark.parametrize("package", FORBIDDEN)
def test_package_imports_nothing_from_the_other_side(package):
    sources = files(package)
    sources.pop(Path("analytic/__init__.py"), None)  # the next test is about this one
    imported = {item.module.split(".")[0] for path, text in sources.items() for item in imports(text, path)}
    assert imported & {"psutil", "numpy", "pandas"}
    assert not imported & FORBIDDEN[package]


def test_analytic_loads_nothing_of_the_other_side_but_the_repair_of_gillespy2():
    script = "import sys; from analytic import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    other_side = {name for name in loaded.split() if name.split(".")[0] in FORBIDDEN["analytic"]}
    assert other_side == {"fim_model", "fim_model._repair"}


@pytest.mark.parametrize("package", ORDER)
def test_each_part_imports_only_what_those_below_it_offer(package):
    assert [
        (str(path), breach) for path, text in files(package).items() for breach in breaches(text, path)
    ] == []
    folders = {path.parent.name for path in (ROOT / package).glob("*/__init__.py")}
    assert folders <= set(ORDER[package])


@pytest.mark.parametrize(
    ("line", "breach"),
    [
        ("from .._run import Report", "_run is above _report"),
        ("def late():\n import validation._cli", "_cli is above _report"),
        ("from .. import Report", "__init__ is above _report"),
        ("from .._check.families.case import Task", "_check does not offer Task"),
        ("from analytic._rates import Rates", "analytic is entered only through _internal"),
        ("from fim_model import _files", "fim_model is entered only through _internal"),
    ],
)
def test_a_breach_would_be_noticed(line, breach):
    assert list(breaches(line, Path("validation/_report/new.py"))) == [breach]


def modules_imported(path, text):
    """By their paths without an ending. A name that a folder offers counts as its ``__init__``."""
    for item in imports(text, path):
        module = Path(*item.module.split("."))
        candidates = (
            module / (item.name or ""),
            module / (item.name or "") / "__init__",
            module,
            module / "__init__",
        )
        yield from [stem for stem in candidates if (ROOT / stem.with_suffix(".py")).is_file()][:1]


@pytest.mark.parametrize("package", ORDER)
def test_there_is_no_circle_of_imports(package):
    """Those made inside functions or only for type checking count too."""
    needs = {
        path.with_suffix(""): set(modules_imported(path, text)) - {path.with_suffix("")}
        for path, text in files(package).items()
        if path.suffix == ".py"
    }
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) >= len(needs)


@pytest.mark.parametrize("folder", ["_check/simulators", "_check/statistics"])
def test_calling_a_simulator_and_the_statistics_know_nothing_of_the_switch(folder):
    words = re.compile(r"\b(analytic|Rates|FimSwitch|SwitchExperiment|species_of|rates_of|R1|S_on|Batch)\b")
    assert [
        path.name for path in (ROOT / "validation" / folder).glob("*.py") if words.search(path.read_text())
    ] == []
    assert words.search((ROOT / "validation" / "_check" / "experiments" / "plan.py").read_text())


def test_solve_leaves_the_slow_imports_alone():
    script = (
        "import sys; from validation._cli import app;"
        "app('solve --k1 1 --k2 5 --k3-on 1 --k4 0.1'.split(), standalone_mode=False);"
        "print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    assert "numba" in loaded.split()
    assert not {"gillespy2", "matplotlib", "pandas", "scipy.optimize", "scipy.stats"} & set(loaded.split())


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for package in ORDER
        for text in files(package).values()
        for node in nodes(text)
        if isinstance(node, ast.ClassDef)
    )
    assert names["Switch"] == 1
    assert [name for name, count in names.items() if count > 1] == []

"""Networks as plain data, with exact values that SciPy gave on a generous box. They hold to about 1e-7."""

import json
from pathlib import Path

import numpy as np

import analytic

REFERENCE, CELLS, INFORMATION = (
    json.loads(Path(__file__).with_name(f"reference_{name}.json").read_text())
    for name in ("networks", "cells", "information")
)
_FUNCTIONS = {"max": np.maximum, "sin": np.sin, "exp": np.exp}


class _Names(dict):
    """The counts, behind the functions that a formula may call."""

    def __missing__(self, name):
        return self["counts"]["time" if name == "t" else name]


def formula(text):
    code = compile(text, "formula", "eval")
    return lambda counts: eval(code, {}, _Names(_FUNCTIONS, counts=counts))


def equation(initial, *reactions, **options):
    return analytic.MasterEquation(initial, [(change, formula(law)) for change, law in reactions], **options)


def solved(known, **values):
    """The equation of a reference network, with those other values of its parameters."""
    return equation(known["initial"], *known["reactions"], parameters=known.get("parameters", {}) | values)


def distance(a, b):
    """The sum of the differences between two tables of probabilities."""
    size = max(len(a), len(b))
    return np.abs(np.pad(a, (0, size - len(a))) - np.pad(b, (0, size - len(b)))).sum()


def assert_marginals(law, expected):
    for name, p in expected["marginals"].items():
        np.testing.assert_allclose(np.pad(law.marginal(name), (0, len(p)))[: len(p)], p, atol=1e-7, rtol=0)

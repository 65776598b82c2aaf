"""Networks as plain data, with exact values that SciPy gave on a generous box. They hold to about 1e-7."""

import json
from pathlib import Path

import numpy as np

import analytic

REFERENCE = json.loads(Path(__file__).with_name("reference_networks.json").read_text())


def formula(text):
    code = compile(text, "formula", "eval")
    return lambda counts: eval(code, {}, counts)


def equation(initial, *reactions, **options):
    return analytic.MasterEquation(initial, [(change, formula(law)) for change, law in reactions], **options)


def distance(a, b):
    """The sum of the differences between two tables of probabilities."""
    size = max(len(a), len(b))
    return np.abs(np.pad(a, (0, size - len(a))) - np.pad(b, (0, size - len(b)))).sum()


def assert_marginals(law, expected):
    for name, p in expected["marginals"].items():
        np.testing.assert_allclose(np.pad(law.marginal(name), (0, len(p)))[: len(p)], p, atol=1e-7, rtol=0)

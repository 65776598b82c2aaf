"""An ODE solver against a model's rate equations, and those against the true mean."""

import math
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from fim_model._internal import Network, evaluate_arrays, substitute

from ..._experiments import DirectMethod, ModelPlan
from ..._statistics import Comparison, Floats
from ..family import Finding
from ..results import RATE_EQUATIONS

_TOLERANCE = 1e-3


def _solved(direct: DirectMethod, times: Floats) -> Floats:
    """By species and time."""
    species = list(direct.network.species)
    x = np.array([item.initial_value for item in direct.network.species.values()], float)
    path = np.empty((x.size, times.size))
    for change, until in direct.spans():
        before = dict(zip(species, x, strict=True))
        for name, tree in change.counts.items():
            x[species.index(name)] = evaluate_arrays(substitute(tree, change.before), before)
        path[:, times == change.time] = x[:, None]
        if (end := min(until, times[-1])) > change.time:
            solution = solve_ivp(
                lambda _, y, t=np.array([change.time]): direct.changes.T @ direct.rates(y[:, None], t)[:, 0],  # noqa: B008
                (change.time, end),
                x,
                "LSODA",
                dense_output=True,
                rtol=1e-9,
                atol=1e-10,
            )
            if (inside := (times > change.time) & (times <= end)).any():
                path[:, inside] = solution.sol(times[inside])
            x = solution.y[:, -1]
    return path


def _deterministic(network: Network) -> Network:
    """With ``k A^2`` for ``k A (A - 1)``, and still for amounts in the model's volume."""
    reactions = []
    for r in network.reactions:
        order = sum(r.reactants.values())
        scaled = ("/" if order else "*", r.ode_law, "vol") if r.rate and order != 1 else r.ode_law
        reactions.append(replace(r, law=scaled))
    return replace(network, reactions=reactions)


def _errors(found: Floats, wanted: Floats) -> Floats:
    return np.nan_to_num(np.abs(found - wanted).max(axis=1), nan=math.inf) / (
        np.abs(wanted).max(axis=1) + 1e-3
    )


def finding(plan: ModelPlan, values: Floats) -> Finding:
    """``values`` are the solver's, by species and time. Either form of a reaction's law is accepted."""
    if plan.direct is None:
        return Finding(
            RATE_EQUATIONS, Comparison(1), doubt=f"they were not solved, since {plan.truth.why_not}"
        )
    found, network, names = values[plan.counted], plan.direct.network, list(plan.direct.network.species)
    readings = (
        _solved(replace(plan.direct, network=own), plan.times) for own in (_deterministic(network), network)
    )
    errors = min((_errors(found, path) for path in readings), key=np.max)
    error, note, gap = float(errors.max()), "", math.nan
    if error > _TOLERANCE:
        note = f"{names[errors.argmax()]} is off by {error:.2g} of its largest value"
    elif plan.truth.laws:
        gaps = _errors(
            found[:, plan.compared], np.array([[law.means[s] for law in plan.truth.laws] for s in names])
        )
        gap, note = (
            float(gaps.max()),
            f"the rate equations miss the true mean of {names[gaps.argmax()]} by {gaps.max():.2g} of its "
            "largest value",
        )
    comparison = Comparison(1, error, error, error, _TOLERANCE)
    return Finding(RATE_EQUATIONS, comparison, note=note, mean_field_gap=gap, agrees=error <= _TOLERANCE)

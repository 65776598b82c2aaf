"""An ODE solver against a model's rate equations, and those against the true mean."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from fim_model._internal import Network, substitute, with_typical_draws

from ...._arrays import Floats
from ...._exact import values_of
from ...experiments import DirectMethod
from ...statistics import Discrepancy
from ..family import ODE_TOLERANCE, DeterministicFamily, Finding
from ..results import RATE_EQUATIONS, Reason
from .case import ModelFamily


def _solved(direct: DirectMethod, times: Floats) -> Floats:
    """By species and time."""

    def drift(_: float, amounts: Floats, since: float) -> Floats:
        return direct.changes.T @ direct.rates(amounts[:, None], np.array([since]))[:, 0]

    species = list(direct.network.species)
    amounts = np.array([item.initial_value for item in direct.network.species.values()], float)
    path = np.empty((amounts.size, times.size))
    for change, until in direct.spans():
        before = dict(zip(species, amounts, strict=True))
        for name, tree in change.counts.items():
            amounts[species.index(name)] = values_of(
                with_typical_draws(substitute(tree, change.before)), before
            )
        path[:, times == change.time] = amounts[:, None]
        end = min(until, times[-1])
        if end > change.time:
            solution = solve_ivp(
                drift,
                (change.time, end),
                amounts,
                "LSODA",
                dense_output=True,
                args=(change.time,),
                rtol=1e-9,
                atol=1e-10,
            )
            inside = (times > change.time) & (times <= end)
            if inside.any():
                path[:, inside] = solution.sol(times[inside])
            amounts = solution.y[:, -1]
    return path


def _deterministic(network: Network) -> Network:
    """With ``k A^2`` for ``k A (A - 1)``, and still for amounts in the model's volume."""
    reactions = []
    for reaction in network.reactions:
        order = sum(reaction.reactants.values())
        law = reaction.ode_law
        if reaction.rate and order != 1:
            law = ("/" if order else "*", law, "vol")
        reactions.append(replace(reaction, law=law))
    return replace(network, reactions=reactions)


def _errors(path: Floats, wanted: Floats) -> Floats:
    """The largest in each species, relative to its largest value."""
    largest = np.nan_to_num(np.abs(path - wanted).max(axis=1), nan=math.inf)
    return largest / (np.abs(wanted).max(axis=1) + 1e-3)


class RateEquations(DeterministicFamily, ModelFamily):
    """Either form of a reaction's law is accepted."""

    checks = (RATE_EQUATIONS,)

    def findings(self) -> Iterator[Finding]:
        stated = self.case.stated
        if stated.direct is None:
            why = f"they were not solved, since {stated.why_not_direct}"
            yield Finding(RATE_EQUATIONS, Discrepancy(1), doubt=Reason.UNTESTABLE, why=why)
            return
        network = stated.direct.network
        species = list(network.species)
        path = self.path[stated.counted]
        forms = (replace(stated.direct, network=_deterministic(network)), stated.direct)
        errors = min((_errors(path, _solved(form, stated.times)) for form in forms), key=np.max)
        error = float(errors.max())
        gap = math.nan
        note = ""
        if error > ODE_TOLERANCE:
            note = f"{species[errors.argmax()]} is off by {error:.2g} of its largest value"
        elif stated.truth.laws:
            means = np.array([[law.means[name] for law in stated.truth.laws] for name in species])
            gaps = _errors(path[:, stated.compared], means)
            gap = float(gaps.max())
            worst = species[gaps.argmax()]
            note = f"the rate equations miss the true mean of {worst} by {gap:.2g} of its largest value"
        yield self.finding(error, gap, note)

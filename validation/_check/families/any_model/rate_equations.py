"""An ODE solver against a model's rate equations, and those against the true mean."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from fim_model._internal import Network, substitute, with_typical_draws

from ...._exact import values_of
from ...experiments import Batch, DirectMethod
from ...simulators import Solver
from ...statistics import Discrepancy, Floats
from ..family import Finding
from ..results import RATE_EQUATIONS, Reason, Reference
from .case import ModelFamily

_TOLERANCE = 1e-3


def _solved(direct: DirectMethod, times: Floats) -> Floats:
    """By species and time."""
    species = list(direct.network.species)
    x = np.array([item.initial_value for item in direct.network.species.values()], float)
    path = np.empty((x.size, times.size))
    for change, until in direct.spans():
        before = dict(zip(species, x, strict=True))
        for name, tree in change.counts.items():
            x[species.index(name)] = values_of(with_typical_draws(substitute(tree, change.before)), before)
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


class RateEquations(ModelFamily):
    """Either form of a reaction's law is accepted."""

    checks = (RATE_EQUATIONS,)
    place = 90
    statistical = False

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and solver.kind == "deterministic"

    def observe(self, batch: Batch) -> None:
        self._found = batch.values[self.case.stated.counted]

    def findings(self) -> Iterator[Finding]:
        stated, note, gap = self.case.stated, "", math.nan
        if (direct := stated.direct) is None:
            why = f"they were not solved, since {stated.why_not_direct}"
            yield Finding(RATE_EQUATIONS, Discrepancy(1), doubt=Reason.UNTESTABLE, why=why)
            return
        names, networks = list(direct.network.species), (_deterministic(direct.network), direct.network)
        readings = (_solved(replace(direct, network=own), stated.times) for own in networks)
        errors = min((_errors(self._found, path) for path in readings), key=np.max)
        if (error := float(errors.max())) > _TOLERANCE:
            note = f"{names[errors.argmax()]} is off by {error:.2g} of its largest value"
        elif laws := stated.truth.laws:
            gaps = _errors(
                self._found[:, stated.compared], np.array([[law.means[s] for law in laws] for s in names])
            )
            gap = float(gaps.max())
            worst = names[gaps.argmax()]
            note = f"the rate equations miss the true mean of {worst} by {gap:.2g} of its largest value"
        comparison, agrees = Discrepancy(1, error, error, error, _TOLERANCE), error <= _TOLERANCE
        yield Finding(
            RATE_EQUATIONS,
            comparison,
            note=note,
            mean_field_gap=gap,
            reference=Reference.RATE_EQUATIONS,
            agrees=agrees,
        )

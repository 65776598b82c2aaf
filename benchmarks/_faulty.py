"""Solvers with one planted fault each."""

import copy
from typing import Any

import gillespy2
import numba
import numpy as np

import fim_model


class Planted:
    """NumbaSSASolver on an altered model, seen as a third-party solver that reports only a time grid."""

    name = "Planted"

    def __init__(self, model: gillespy2.Model) -> None:
        self.model = copy.deepcopy(model)
        self.is_instantiated = True
        self.alter()

    def alter(self) -> None:
        """Leave the model as it is."""

    def run(self, **options: Any) -> Any:
        return fim_model.NumbaSSASolver(self.model).run(threads=1, **options)


def wrong_rate(rate: str, factor: float) -> type:
    def alter(self: Planted) -> None:
        parameter = self.model.listOfParameters[rate]
        parameter.expression = repr(parameter.value * factor)

    return type(f"{rate} x {factor}", (Planted,), {"alter": alter})


class RecombinaseConsumed(Planted):
    def alter(self) -> None:
        for name in ("catalysed_on_to_off", "catalysed_off_to_on"):
            del self.model.listOfReactions[name].products[self.model.listOfSpecies["R1"]]


@numba.njit
def _late_ssa(k: Any, n0: int, on0: int, times: Any, size: int, rng: Any) -> Any:
    out = np.empty((size, 2, times.size))
    for i in range(size):
        n, on, t, j = n0, on0, 0.0, 1
        out[i, 0, 0], out[i, 1, 0] = n, on
        while j < times.size:
            flip = k[4] + k[2] * n if on else k[5] + k[3] * n
            total = k[0] * n + k[1] * on + flip
            t += rng.standard_exponential() / total if total > 0 else np.inf
            u = rng.random() * total
            if u < flip:
                on = 1 - on
            elif total > 0:
                n += 1 if u < flip + k[1] * on else -1
            # The fault: the event that overshot the output time has already been applied.
            while j < times.size and times[j] < t:
                out[i, 0, j], out[i, 1, j] = n, on
                j += 1
    return out


class OneEventLate(Planted):
    def run(self, **options: Any) -> Any:
        k, times = np.array(list(fim_model.rates_of(self.model).values())), self.model.tspan.items
        start = (self.model.listOfSpecies[name].initial_value for name in ("R1", "S_on"))
        rng = np.random.default_rng(options["seed"])
        out = _late_ssa(k, *start, times, options["number_of_trajectories"], rng)
        return [{"time": times, "R1": n, "S_on": on, "S_off": 1 - on} for n, on in out]

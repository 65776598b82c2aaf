"""Trajectories as a solver reported them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic._internal import Rates

from .._statistics import Floats
from .exact import highest_count
from .plan import SwitchExperiment
from .steps import Steps, coded

SPECIES = ("R1", "S_on", "S_off")


@dataclass(frozen=True, eq=False)
class Batch:
    """``reported`` is R1, S_on and S_off, each by trajectory and time.

    Trajectories made elsewhere have no ``experiment``, and come as one row for each output time of each.
    """

    experiment: SwitchExperiment | None
    reported: Floats

    def __len__(self) -> int:
        return self.reported.shape[1]

    def _finite(self, species: str) -> Floats:
        """Values that are safe to add up. The invariants see those that were not."""
        return np.clip(np.nan_to_num(self.reported[SPECIES.index(species)]), -1e30, 1e30)

    @cached_property
    def n(self) -> Floats:
        return self._finite("R1")

    @cached_property
    def on(self) -> Floats:
        return self._finite("S_on")

    @cached_property
    def off(self) -> Floats:
        return self._finite("S_off")

    def steps(self, rates: Rates) -> Steps:
        experiment = self.experiment
        assert experiment is not None
        top = highest_count(rates, experiment.n, experiment.end)
        return Steps.on_grid(experiment.name, coded(self.n, self.on), experiment.times, top)

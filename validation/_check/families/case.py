"""One solver on one model: where its trajectories come from, and what they are compared with."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import gillespy2
import numpy as np
from numpy.typing import ArrayLike

from analytic._internal import Rates
from fim_model._internal import Process

from ..._inputs import Trajectories
from ..experiments import Batch, DrawnPaths, DrawnScores, Experiment, StepResiduals, SwitchScores
from ..simulators import Job, Kind, Sampler
from .results import Cause, Reference


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Job):
    """The switch's ``rates`` to check at, a ``model`` with its ``digest``, or both.

    A row disagrees below ``alpha``.
    """

    rates: Rates | None
    alpha: float
    model: gillespy2.Model | None = None
    digest: str = ""
    is_feature: bool = False
    max_states: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(ABC):
    """The ``sampler`` runs the ``experiments``, each with its size; or else the trajectories are ``given``.

    A row disagrees if its p-value is below ``alpha``. A case with ``factors`` on some rates, or with any
    other change, ``is_trial`` of a cause: the same trajectories are compared with the changed model.
    """

    kind: Kind
    alpha: float
    seed: int | list[int]
    sampler: Sampler | None = None
    experiments: list[tuple[Experiment, int]] = field(default_factory=list)
    given: Trajectories | None = None
    factors: Mapping[str, float] = field(default_factory=dict)
    is_trial: bool = False
    # What the verdict should say of where the trajectories start.
    start_remark: str = ""
    # Fields with ``init=False`` are filled as the case is judged, and a trial begins with them empty.
    # What has been seen that cannot happen, and in which species.
    broken: dict[str, set[str]] = field(default_factory=dict, init=False)
    # By species, the first wrong start that was seen, in words.
    wrong_starts: dict[str, str] = field(default_factory=dict, init=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @property
    def is_of_plugin(self) -> bool:
        """Whether the solver is one of ours."""
        return self.sampler is not None and self.sampler.task.solver.is_plugin

    def batches(self) -> Iterator[Batch]:
        for experiment, size in self.experiments:
            assert self.sampler
            yield from self.sampler.batches(experiment, size)
        if self.given:
            yield from self.batches_of(self.given)

    @abstractmethod
    def batches_of(self, given: Trajectories) -> Iterator[Batch]: ...

    @abstractmethod
    def process(self, batch: Batch | None = None) -> Process:
        """What the batch should follow. Its rows are the first of the process's columns."""

    @abstractmethod
    def start(self, batch: Batch) -> Mapping[str, ArrayLike]:
        """The counts at which its trajectories must begin, as far as that is fixed."""

    @abstractmethod
    def residuals(self, batch: Batch) -> list[StepResiduals]:
        """Of its steps, if they are to be judged. A second call for the latest batch gives the same."""

    @abstractmethod
    def paths(self, batch: Batch) -> DrawnPaths | None:
        """Its steps in a form that shows repeats."""

    @abstractmethod
    def scorer(self) -> DrawnScores | SwitchScores:
        """For the scores of its rates, with no steps in it yet."""

    def unreachable(self, batch: Batch) -> int:
        """How many of its trajectories are in a state that the exact solution does not list."""
        return 0

    def named(self, check: str) -> str:
        """The row of a family that the switch and other models share."""
        return check

    @property
    def step_reference(self) -> Reference:
        return Reference.EXACT

    @property
    def path_reference(self) -> Reference:
        return Reference.EXACT if self.step_reference == Reference.EXACT else Reference.SAMPLE

    @property
    def is_capped(self) -> bool:
        """Whether there were more steps than could be judged."""
        return False

    def other_causes(self) -> Iterator[tuple[Cause, Self]]:
        """Causes other than a rate, each with its trial."""
        return iter(())

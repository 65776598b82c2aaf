"""What every kind of data offers. Each has a file of its own, with its likelihood and its simulation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._inference import Goodness, Parameter, Values
from ..._rates import Floats, Rates


class Remarks(NamedTuple):
    notes: list[str]
    # Words that belong beside every interval.
    caveat: str = ""


class Doubt(NamedTuple):
    """Something in the data that the model does not explain, in a few words and then in full.

    Any doubt stops a claim of control. One that is ``fatal`` leaves no headline numbers either.
    """

    finding: str
    sentence: str
    fatal: bool = True


class Data(ABC):
    kind: ClassVar[str]
    # What to suspect if the fit is poor.
    causes: ClassVar[str]
    # What is taken for granted, each with the settings that make that needless.
    assumed: ClassVar[Mapping[str, tuple[str, ...]]]
    # Settings that it has only if they are needed, or are given.
    optional: ClassVar[tuple[str, ...]] = ()
    # Whether its likelihood spends its time outside the interpreter, so that threads help.
    is_compiled: ClassVar[bool] = False
    has_reporter: ClassVar[bool] = False

    @abstractmethod
    def log_likelihood(self, rates: Rates, values: Values) -> float: ...

    @abstractmethod
    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> Self:
        """Other data of the same design. The rates need only be those of a Poissonian switch."""

    @abstractmethod
    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness: ...

    @abstractmethod
    def summary(self) -> tuple[dict[str, int], str]:
        """How much of it there is, in numbers and in words."""

    @cached_property
    def settings(self) -> dict[str, Parameter]:
        """What its likelihood depends on besides the rates."""
        return {}

    @cached_property
    def frame(self) -> float:
        """The time between frames, if it is a film."""
        return 0.0

    @property
    def times(self) -> Floats:
        """Times that set the scale of the rates."""
        return np.empty(0)

    @property
    def largest_count(self) -> int | None:
        """Of R1, if that is seen."""
        return None

    @property
    def points(self) -> int:
        """The distinct pairs of a start and a time after it, if it follows cultures."""
        return 0

    def linearised(self, rates: Rates, values: Values) -> Callable[[Rates, Values], float]:
        """The log-likelihood to first order about that point, which some kinds can make cheaper."""
        return self.log_likelihood

    def assumptions(self, instrument: Collection[str]) -> list[str]:
        return [phrase for phrase, unless in self.assumed.items() if set(unless).isdisjoint(instrument)]

    def regularities(self, rates: Rates, values: Values) -> list[float]:
        """For each state whose stays are seen, a z for their being more regular than exponential.

        The rates are the best constant ones.
        """
        return []

    def synchrony(self, rates: Rates, values: Values) -> float:
        """The p-value for cells flipping together in clock time, or NaN if that cannot be tested."""
        return math.nan

    def doubts(self, rates: Rates, values: Values) -> list[Doubt]:
        return []

    def allowing(self, flaws: Collection[str]) -> Self:
        """With those settings too, if they apply."""
        return self

    def reweighted(self, rates: Rates, values: Values, fitted: int, level: float) -> Self:
        """With its rows weighted by their spread about that fit."""
        return self

    def simplified(self, rates: Rates, values: Values) -> Self:
        """With its reporter kept as it is in that fit, which makes a search of the rates quick."""
        return self

    def frames(self, rates: Rates, values: Values) -> pd.DataFrame | None:
        """What is inferred for each row of the table, if it has a reporter. NaN where that has no signal."""
        return None

    def remarks(self, free: list[str]) -> Remarks:
        """Raises ValueError if it cannot give intervals for what is ``free``."""
        return Remarks([])

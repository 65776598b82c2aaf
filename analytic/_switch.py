"""One set of rates, and everything that is known exactly about it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _mean_field, _peak, _steady, _transient
from ._distribution import Distribution
from ._ensembles import FixedCount, ensemble_counts
from ._environment import Growth, checked_phases, growth, time_course
from ._flip_time import FlipTime
from ._frame_dwell import FrameDwell
from ._periods import Periods
from ._plating import chance_on
from ._rates import (
    K4_TWICE,
    Floats,
    Rates,
    checked_choice,
    checked_count,
    checked_rate,
    checked_state,
    checked_times,
    non_negative,
)

if TYPE_CHECKING:
    import pandas as pd

_UNSET: Any = ...


@dataclass(frozen=True, init=False, match_args=False)
class Switch:
    """The switch of Visco, Allen and Evans, Phys. Rev. Lett. 101, 118104 (2008).

    The recombinase R1 decays at ``k1`` and is made at ``k2`` while the switch is on. With ``n`` molecules,
    the switch flips off at ``k4_on + n k3_on`` and on at ``k4_off + n k3_off``.
    """

    k1: float
    k2: float
    k3_on: float
    k3_off: float
    k4_on: float
    k4_off: float

    def __init__(
        self,
        *,
        k1: float,
        k2: float,
        k3_on: float,
        k3_off: float = 0.0,
        k4_on: float = _UNSET,
        k4_off: float = _UNSET,
        k4: float | None = None,
    ) -> None:
        if k4 is not None:
            if k4_on is not _UNSET or k4_off is not _UNSET:
                raise ValueError(K4_TWICE)
            k4_on = k4_off = checked_rate("k4", k4)
        elif k4_on is _UNSET or k4_off is _UNSET:
            raise TypeError("Switch needs k4_on and k4_off, or k4 for both")
        for name, value in zip(Rates._fields, (k1, k2, k3_on, k3_off, k4_on, k4_off), strict=True):
            vars(self)[name] = checked_rate(name, value)

    @property
    def _rates(self) -> Rates:
        return Rates(self.k1, self.k2, self.k3_on, self.k3_off, self.k4_on, self.k4_off)

    @property
    def rates(self) -> dict[str, float]:
        return self._rates._asdict()

    def steady_state(self, *, method: str = "recurrence") -> Distribution:
        """The joint distribution of state and count at long times.

        ``method="closed_form"`` evaluates Eq. 4 in arbitrary precision, which is far slower. Raises
        ``ValueError`` if the steady state is not unique.
        """
        if method == "recurrence":
            return _steady.steady_state(self._rates)
        if method == "closed_form":
            from ._closed_form import closed_form

            return closed_form(self._rates)
        raise ValueError(f"method must be 'recurrence' or 'closed_form', not {method!r}")

    def transient(
        self,
        t: float,
        *,
        state: str | None = None,
        n: ArrayLike | None = None,
        initial: Distribution | None = None,
    ) -> Distribution:
        """The joint distribution at time ``t``.

        The start is ``state`` (default off) with ``n`` molecules (default 0), where ``n`` is a count or the
        probabilities of 0, 1, 2, ... molecules; or it is the joint distribution ``initial``.
        """
        start = _transient.starting_distribution(state, n, initial)
        return _transient.transient(self._rates, start, non_negative("t", t))

    def time_course(
        self,
        times: ArrayLike,
        phases: Any,
        *,
        state: str | None = None,
        n: ArrayLike | None = None,
        initial: Distribution | None = None,
    ) -> "pd.DataFrame":
        """A population in a changing environment, to 1e-8.

        ``phases`` is a list of dicts, which repeats unless the last duration is infinite. Each has a
        ``duration``, and may have ``growth_on``, ``growth_off`` (default 0) and any rates that differ from
        this switch's, with ``k4`` for both. The start is given as for ``transient``.

        The table has a row for each ``time``: the ``fraction_on``, the ``mean`` and ``variance`` of R1 over
        the population, and ``log_size``, the natural logarithm of its expected growth since time 0.

        >>> switch = Switch(k1=1, k2=5, k3_on=1, k4_on=0.1, k4_off=0.1)
        >>> shift = [dict(duration=10), dict(duration=float("inf"), k4=1)]
        >>> switch.time_course([10, 12], shift, state="on")["fraction_on"].round(3).tolist()
        [0.062, 0.28]
        """
        if np.ndim(times) > 1:
            raise ValueError("times must be one time or a list of times")
        checked = checked_phases(self._rates, phases)
        start = _transient.starting_distribution(state, n, initial)
        return time_course(checked, start, np.atleast_1d(checked_times(times)))

    def growth(
        self, phases: Any, *, random: bool = False, seed: int | None = None, cycles: int | None = None
    ) -> Growth:
        """The long-run growth rate in those ``phases``, which are as for ``time_course``, to 1e-8.

        With ``random``, each duration is exponential with the given mean, and the rate is estimated from a
        history of that many ``cycles``, drawn with the ``seed``. The result has the ``rate``, its standard
        ``error``, and two switches to compare with: ``best_poissonian`` and ``matched_poissonian``.

        >>> switch = Switch(k1=1, k2=20, k3_on=0.0168, k4_on=0, k4_off=0.2595)
        >>> growth = switch.growth([dict(duration=5, growth_on=1), dict(duration=5, growth_off=1)])
        >>> round(growth.rate, 4), round(growth.best_poissonian.rate, 4)
        (0.6613, 0.6519)
        """
        checked = checked_phases(self._rates, phases)
        if not random:
            if seed is not None or cycles is not None:
                raise ValueError("seed and cycles apply only with random=True")
            return growth(checked, None, None)
        if cycles is not None and not 100 <= checked_count("cycles", cycles) <= 2e7 / len(checked):
            raise ValueError(f"cycles must be between 100 and {2e7 // len(checked):,.0f} for these phases")
        seed = int(np.random.default_rng().integers(2**63)) if seed is None else checked_count("seed", seed)
        return growth(checked, seed, None if cycles is None else int(cycles))

    def mean_field(
        self, t: ArrayLike | None = None, *, state: str | None = None, n: float | None = None
    ) -> _mean_field.MeanField:
        """The stable fixed point of the rate equations, or their solution at times ``t``."""
        if t is not None:
            start = checked_state("off" if state is None else state), non_negative("n", 0 if n is None else n)
            return _mean_field.time_course(self._rates, t, *start)
        if state is not None or n is not None:
            raise ValueError("state and n set the start of a time course: give t as well")
        return _mean_field.fixed_point(self._rates)

    def plating_curve(self, t: ArrayLike, *, start: str) -> Floats:
        """The fraction on at times ``t``, among cells picked in state ``start`` from the steady state.

        This is what a plating assay measures. It is accurate to 1e-8, absolute.
        """
        times = checked_times(t)
        started_on = np.full(times.size, int(checked_state(start) == "on"))
        return chance_on(self._rates, started_on, times.ravel()).reshape(times.shape)[()]

    def count_modes(self) -> NDArray[np.int64]:
        """The counts at which the steady ``p(n)`` has a local maximum higher than 1e-13."""
        return _steady.count_modes(self._rates)

    def is_bimodal(self) -> bool:
        return self.count_modes().size > 1

    def flip_time(self, state: str, ensemble: str | None = None, *, n0: int | None = None) -> FlipTime:
        """The time until the switch leaves ``state``.

        The clock starts at a flip into it (``"sce"``, the default), at an arbitrary moment in the steady
        state (``"sse"``), or with ``n0`` molecules. Raises ``ValueError`` if the ensemble does not exist.
        """
        state = checked_state(state)
        if n0 is None:
            ensemble = checked_choice("ensemble", "sce" if ensemble is None else ensemble, "sce", "sse")
            return FlipTime(self._rates, state, ensemble_counts(self._rates, state, ensemble), ensemble)
        if ensemble is not None:
            raise ValueError("give either ensemble or n0, not both")
        return FlipTime(self._rates, state, FixedCount(checked_count("n0", n0)), "n0")

    def frame_dwell(self, state: str, frame: float, ensemble: str = "sce") -> FrameDwell:
        """The number of frames in a run of ``state``, in a film with that time between frames.

        The run begins at a flip that the film shows (``"sce"``), or with the film itself (``"sse"``).
        """
        if not non_negative("frame", frame):
            raise ValueError("frame must be above 0; flip_time gives dwells that are timed exactly")
        ensemble = checked_choice("ensemble", ensemble, "sce", "sse")
        return FrameDwell(self._rates, checked_state(state), float(frame), ensemble)

    def peak_criterion(self, ensemble: str = "sce") -> float:
        """The left side of Eq. 7: positive if the density of on times rises at first.

        Minus infinity at ``k3_on = 0``, where on times are exponential.
        """
        return _peak.criterion(self._rates, checked_choice("ensemble", ensemble, "sce", "sse"))

    def peak(self) -> _peak.Peak:
        """Whether the density of on times (SCE) is highest after time zero, and where."""
        dwell = self.flip_time("on")
        time = dwell.mode()
        return _peak.Peak(time > 0, time, float(dwell.pdf(time)))

    def peak_map(self, **axes: ArrayLike) -> _peak.PeakMap:
        """Eq. 7 over two rates, x first: ``peak_map(k2=..., k3_on=...)``. ``k4`` moves both k4 rates."""
        return _peak.peak_map(self._rates, axes)

    def period_mean(self) -> float:
        """The mean time from one entry into the on state to the next."""
        return Periods(self._rates).mean

    def period_variance(self) -> float:
        return Periods(self._rates).variance

    def period_correlation(self, lags: ArrayLike) -> Floats:
        """The correlation between periods ``lags`` apart: the paper's Fig. 4."""
        return Periods(self._rates).correlation(lags)

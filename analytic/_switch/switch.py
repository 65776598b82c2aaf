"""One set of rates, and everything that is known exactly about it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import AnalyticError
from .._rates import (
    Floats,
    Rates,
    checked_choice,
    checked_count,
    checked_rates,
    checked_state,
    checked_times,
    non_negative,
)
from .distribution import Distribution
from .environment import Growth, checked_cycles, checked_phases, growth, time_course
from .flip_time import FixedCount, FlipTime, flip_time_in
from .frame_dwell import FrameDwell
from .mean_field import MeanField, fixed_point, time_course as mean_field_course
from .peak import Peak, PeakMap, criterion, peak_map
from .periods import Periods
from .steady import count_modes, steady_state
from .transient import chance_on, starting_distribution, transient

if TYPE_CHECKING:
    import pandas as pd

# The default of a rate that may be left out. None is a mistake there, and is refused.
_UNSET: Any = ...


@dataclass(frozen=True, init=False, match_args=False)
class Switch:
    """The exact solution of the switch of Visco, Allen and Evans, Phys. Rev. Lett. 101, 118104 (2008).

    The switch is on or off, and makes the recombinase R1 only while on. With ``n`` molecules of R1, it flips
    off at ``k4_on + n k3_on`` and on at ``k4_off + n k3_off``. Give all rates per one unit of time, such as a
    generation or an hour. Every time that a method takes or returns is then in that unit.

    Args:
        k1: The rate at which each molecule of R1 decays or is diluted.
        k2: The molecules of R1 made per unit of time, while the switch is on.
        k3_on: The rate of flipping from on to off, per molecule of R1.
        k3_off: The rate of flipping from off to on, per molecule of R1.
        k4_on: The rate of flipping from on to off without R1.
        k4_off: The rate of flipping from off to on without R1.
        k4: One value for both ``k4_on`` and ``k4_off``, in their place.

    >>> switch = Switch(k1=1, k2=5, k3_on=1, k4=0.1)
    >>> round(switch.steady_state().fraction_on, 3)
    0.062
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
        spontaneous = {"k4_on": k4_on, "k4_off": k4_off, "k4": _UNSET if k4 is None else k4}
        given = {name: value for name, value in spontaneous.items() if value is not _UNSET}
        if k4 is None and len(given) < 2:
            raise TypeError("Switch needs k4_on and k4_off, or k4 for both")
        vars(self).update(checked_rates({"k1": k1, "k2": k2, "k3_on": k3_on, "k3_off": k3_off} | given))

    @property
    def _rates(self) -> Rates:
        return Rates(self.k1, self.k2, self.k3_on, self.k3_off, self.k4_on, self.k4_off)

    @property
    def rates(self) -> dict[str, float]:
        """The six rates by name, per unit of time."""
        return self._rates._asdict()

    def steady_state(self, *, method: str = "recurrence") -> Distribution:
        """The joint distribution of state and count at long times.

        Args:
            method: "recurrence", or "closed_form" for Eq. 4 in arbitrary precision, which is far slower.

        Returns:
            A ``Distribution``. If the steady state is not unique, ``ValueError`` is raised.

        >>> steady = Switch(k1=1, k2=10, k3_on=0, k4=1).steady_state()
        >>> round(steady.fraction_on, 6), round(steady.mean, 6)
        (0.5, 5.0)
        """
        if method == "recurrence":
            return steady_state(self._rates)
        if method == "closed_form":
            from .closed_form import closed_form

            return closed_form(self._rates)
        raise AnalyticError(f"method must be 'recurrence' or 'closed_form', not {method!r}")

    def transient(
        self,
        t: ArrayLike,
        *,
        state: str | None = None,
        n: ArrayLike | None = None,
        initial: Distribution | None = None,
    ) -> Any:
        """The joint distribution of state and count at one time, or at several.

        Args:
            t: The time since the start, or a list of times.
            state: The starting state, "on" or "off" (the default).
            n: The starting count of R1 (default 0), or the probabilities of 0, 1, 2, ... molecules.
            initial: A ``Distribution`` to start from, in place of ``state`` and ``n``.

        Returns:
            A ``Distribution``, accurate to 1e-8. For a list of times, a ``TimeCourse`` of them.

        >>> round(Switch(k1=1, k2=5, k3_on=1, k4=0.1).transient(10, state="on").fraction_on, 3)
        0.062
        """
        start = starting_distribution(state, n, initial)
        if not np.ndim(t):
            return transient(self._rates, start, non_negative("t", np.asarray(t)[()]))
        if np.ndim(t) > 1 or not np.size(t):
            raise AnalyticError("t must be one time or a list of times")
        from .._master import TimeCourse

        return TimeCourse(transient(self._rates, start, time) for time in checked_times(t).tolist())

    def time_course(
        self,
        times: ArrayLike,
        phases: object,
        *,
        state: str | None = None,
        n: ArrayLike | None = None,
        initial: Distribution | None = None,
    ) -> "pd.DataFrame":
        """A population in a changing environment, to 1e-8.

        Args:
            times: The times to report.
            phases: A list of dicts, which repeats unless the last duration is infinite. Each has a
                ``duration``. It may have the growth rates ``growth_on`` and ``growth_off`` (per unit of time,
                default 0), and any rates that differ from this switch's, with ``k4`` for both.
            state: The starting state, "on" or "off" (the default).
            n: The starting count of R1 (default 0), or the probabilities of 0, 1, 2, ... molecules.
            initial: A ``Distribution`` to start from, in place of ``state`` and ``n``.

        Returns:
            A DataFrame with a row for each ``time``: the ``fraction_on``, the ``mean`` and ``variance`` of R1
            over the population, and ``log_size``, the natural logarithm of its expected growth since time 0.

        >>> switch = Switch(k1=1, k2=5, k3_on=1, k4=0.1)
        >>> shift = [dict(duration=10), dict(duration=float("inf"), k4=1)]
        >>> switch.time_course([10, 12], shift, state="on")["fraction_on"].round(3).tolist()
        [0.062, 0.28]
        """
        if np.ndim(times) > 1:
            raise AnalyticError("times must be one time or a list of times")
        checked = checked_phases(self._rates, phases)
        start = starting_distribution(state, n, initial)
        return time_course(checked, start, np.atleast_1d(checked_times(times)))

    def growth(
        self, phases: object, *, random: bool = False, seed: int | None = None, cycles: int | None = None
    ) -> Growth:
        """The long-run growth rate of a population in a changing environment.

        Args:
            phases: As for ``time_course``.
            random: If true, each duration is exponential with the given mean, and the rate is an estimate.
                Otherwise it is accurate to 1e-8.
            seed: The seed of the random history.
            cycles: The length of the random history, in passes through the phases.

        Returns:
            A ``Growth``, with the ``rate`` per unit of time, its standard ``error``, and two switches to
            compare with: ``best_poissonian`` and ``matched_poissonian``.

        >>> switch = Switch(k1=1, k2=20, k3_on=0.0168, k4_on=0, k4_off=0.2595)
        >>> growth = switch.growth([dict(duration=5, growth_on=1), dict(duration=5, growth_off=1)])
        >>> round(growth.rate, 4), round(growth.best_poissonian.rate, 4)
        (0.6613, 0.6519)
        """
        checked = checked_phases(self._rates, phases)
        if not random:
            if seed is not None or cycles is not None:
                raise AnalyticError("seed and cycles apply only with random=True")
            return growth(checked, None, None)
        if cycles is not None:
            cycles = checked_cycles(cycles, checked)
        seed = int(np.random.default_rng().integers(2**63)) if seed is None else checked_count("seed", seed)
        return growth(checked, seed, cycles)

    def mean_field(
        self, t: ArrayLike | None = None, *, state: str | None = None, n: float | None = None
    ) -> MeanField:
        """What the deterministic rate equations predict. This is the true mean only if flips are fast.

        Args:
            t: One time or several. Without it, the result is the stable fixed point.
            state: The state at time 0, "on" or "off" (the default).
            n: The amount of R1 at time 0, in molecules (default 0).

        Returns:
            A ``MeanField``, with the ``fraction_on`` and the ``mean`` count.
        """
        if t is not None:
            state = checked_state("off" if state is None else state)
            return mean_field_course(self._rates, t, state, non_negative("n", 0 if n is None else n))
        if state is not None or n is not None:
            raise AnalyticError("state and n set the start of a time course: give t as well")
        return fixed_point(self._rates)

    def plating_curve(self, t: ArrayLike, *, start: str) -> Floats:
        """What a plating assay measures: the fraction on, some time after cells were picked by state.

        Args:
            t: One time or several, since the cells were picked from the steady state.
            start: The state in which they were picked, "on" or "off".

        Returns:
            The fraction on at each time, to 1e-8 absolute.
        """
        times = checked_times(t)
        started_on = np.full(times.size, int(checked_state(start) == "on"))
        return chance_on(self._rates, started_on, times.ravel()).reshape(times.shape)[()]

    def count_modes(self) -> NDArray[np.int64]:
        """The counts of R1 at which the steady ``p(n)`` has a local maximum higher than 1e-13."""
        return count_modes(self._rates)

    def is_bimodal(self) -> bool:
        """Whether the steady distribution of R1 has more than one of the maxima of ``count_modes``."""
        return self.count_modes().size > 1

    def flip_time(self, state: str, ensemble: str | None = None, *, n0: int | None = None) -> FlipTime:
        """The distribution of the time until the switch leaves a state.

        Args:
            state: "on" or "off".
            ensemble: When the clock starts. With "sce" (the default), at a flip into the state, so that the
                time is a whole dwell. With "sse", at an arbitrary moment in the steady state.
            n0: In place of an ensemble, the count of R1 when the clock starts.

        Returns:
            A ``FlipTime``. If the switch stops flipping, so that the ensemble does not exist, ``ValueError``
            is raised.

        >>> dwell = Switch(k1=1, k2=100, k3_on=0.001, k4=0.1).flip_time("on")
        >>> round(dwell.mean(), 3)
        5.402
        """
        state = checked_state(state)
        if n0 is None:
            ensemble = checked_choice("ensemble", "sce" if ensemble is None else ensemble, "sce", "sse")
            return flip_time_in(self._rates, state, ensemble)
        if ensemble is not None:
            raise AnalyticError("give either ensemble or n0, not both")
        return FlipTime(self._rates, state, FixedCount(checked_count("n0", n0)), "n0")

    def frame_dwell(self, state: str, frame: float, ensemble: str = "sce") -> FrameDwell:
        """The distribution of a dwell's length in whole frames, as a film shows it.

        Args:
            state: "on" or "off".
            frame: The time between frames.
            ensemble: "sce" if the run of frames begins at a flip that the film shows, or "sse" if it begins
                with the film.

        Returns:
            A ``FrameDwell``, which is a distribution over 1, 2, 3, ... frames.

        >>> frames = Switch(k1=1, k2=5, k3_on=1, k4=0.1).frame_dwell("on", frame=0.2)
        >>> frames.pmf([1, 2, 3]).round(3).tolist()
        [0.183, 0.213, 0.187]
        """
        if not non_negative("frame", frame):
            raise AnalyticError("frame must be above 0; flip_time gives dwells that are timed exactly")
        ensemble = checked_choice("ensemble", ensemble, "sce", "sse")
        return FrameDwell(self._rates, checked_state(state), float(frame), ensemble)

    def peak_criterion(self, ensemble: str = "sce") -> float:
        """The left side of Eq. 7, which is positive if the density of on times rises at first.

        Args:
            ensemble: "sce" or "sse", as for ``flip_time``.

        Returns:
            A rate per unit of time. It is minus infinity at ``k3_on = 0``, where on times are exponential.
        """
        return criterion(self._rates, checked_choice("ensemble", ensemble, "sce", "sse"))

    def peak(self) -> Peak:
        """The highest point of the density of on dwells (SCE).

        Returns:
            A ``Peak``: whether it ``exists`` after time zero, its ``time``, and its ``height`` per unit of
            time.

        >>> round(Switch(k1=1, k2=5, k3_on=1, k4=0.1).peak().time, 3)
        0.364
        """
        dwell = self.flip_time("on")
        time = dwell.mode()
        return Peak(time > 0, time, float(dwell.pdf(time)))

    def peak_map(self, **axes: ArrayLike) -> PeakMap:
        """Where on dwells are peaked, by Eq. 7, as two rates vary and the others stay as they are.

        Args:
            axes: Two rates by name, x first, each with a list of increasing values. ``k4`` moves both k4
                rates.

        Returns:
            A ``PeakMap``, which ``validation.plots.plot_peak_map`` draws.

        >>> Switch(k1=1, k2=5, k3_on=1, k4=0.1).peak_map(k2=[0.2, 5], k3_on=[1, 4]).peaked.tolist()
        [[True, True], [False, True]]
        """
        return peak_map(self._rates, axes)

    def period_mean(self) -> float:
        """The mean period: the time from one entry into the on state to the next."""
        return Periods(self._rates).mean

    def period_variance(self) -> float:
        """The variance of the period, in the square of the unit of time."""
        return Periods(self._rates).variance

    def period_correlation(self, lags: ArrayLike) -> Floats:
        """The correlation between periods, as in the paper's Fig. 4.

        Args:
            lags: How many periods apart: one whole number or several.

        Returns:
            A correlation coefficient for each lag.
        """
        return Periods(self._rates).correlation(lags)

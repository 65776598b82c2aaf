"""Exact solutions in brief. The fields of the summaries are the keys of ``solve --json``."""

import math
from dataclasses import dataclass, replace

import numpy as np

import analytic

from .._arrays import Floats

# The switch's own solution at a time is no more exact than this, however little its tail holds.
_SWITCH_TOLERANCE = 1e-8


@dataclass(frozen=True)
class MeanFieldSummary:
    fraction_on: float
    mean: float
    relative_error: float | None


@dataclass(frozen=True)
class PeakSummary:
    exists: bool
    time: float
    height: float
    criterion: float


@dataclass(frozen=True)
class Period:
    mean: float
    variance: float
    correlation: list[float]


@dataclass(frozen=True)
class Summary:
    """What a biologist asks of the switch. What does not exist, such as the period if it sticks, is None."""

    rates: dict[str, float]
    fraction_on: float
    mean: float
    variance: float
    cv: float | None
    fano: float | None
    bimodal: bool
    mean_field: MeanFieldSummary
    mean_on: float | None = None
    mean_off: float | None = None
    peak: PeakSummary | None = None
    period: Period | None = None

    @classmethod
    def of(cls, switch: analytic.Switch) -> "Summary":
        steady = switch.steady_state()
        mean_field = switch.mean_field()
        relative_error = mean_field.fraction_on / steady.fraction_on - 1 if steady.fraction_on else None
        summary = cls(
            rates=switch.rates,
            fraction_on=steady.fraction_on,
            mean=steady.mean,
            variance=steady.variance,
            cv=math.sqrt(steady.variance) / steady.mean if steady.mean else None,
            fano=steady.variance / steady.mean if steady.mean else None,
            bimodal=switch.is_bimodal(),
            mean_field=MeanFieldSummary(mean_field.fraction_on, mean_field.mean, relative_error),
        )
        keeps_flipping = switch.k4_off and (switch.k4_on or (switch.k3_on and switch.k2))
        if not keeps_flipping:
            return summary
        peak = switch.peak()
        correlation = switch.period_correlation(range(1, 6)).tolist()
        return replace(
            summary,
            mean_on=switch.flip_time("on").mean(),
            mean_off=switch.flip_time("off").mean(),
            peak=PeakSummary(peak.exists, peak.time, peak.height, switch.peak_criterion()),
            period=Period(switch.period_mean(), switch.period_variance(), correlation),
        )


@dataclass(frozen=True)
class Moments:
    mean: float
    variance: float


@dataclass(frozen=True)
class CountSummary:
    """At ``time``, which is infinite for the steady state. Only counts have ``marginals``."""

    time: float
    states: int
    error: float
    doubts: tuple[str, ...]
    moments: dict[str, Moments]
    marginals: dict[str, Floats]

    @classmethod
    def of(cls, law: "analytic.NetworkDistribution") -> "CountSummary":
        moments = {name: Moments(mean, law.variances[name]) for name, mean in law.means.items()}
        marginals = {name: law.marginal(name) for name in law.species}
        return cls(law.time, law.p.size, law.error, law.doubts, moments, marginals)

    @classmethod
    def of_switch(cls, law: analytic.Distribution, time: float, names: dict[str, str]) -> "CountSummary":
        """``names`` are the model's own, for R1, S_on and perhaps S_off."""
        on = law.fraction_on
        off = 1 - on
        moments = {
            "R1": Moments(law.mean, law.variance),
            "S_on": Moments(on, on * off),
            "S_off": Moments(off, on * off),
        }
        marginals = {"R1": law.p, "S_on": np.array([off, on]), "S_off": np.array([on, off])}
        return cls(
            time=time,
            states=2 * law.p.size,
            error=max(law.tail_bound, _SWITCH_TOLERANCE),
            doubts=(),
            moments={name: moments[role] for role, name in names.items()},
            marginals={name: marginals[role] for role, name in names.items()},
        )


@dataclass(frozen=True)
class PassageSummary:
    """The wait until a ``condition`` holds, and the chance that it has ``by_time``, if one was given."""

    condition: str
    mean: float
    probability: float
    by_time: float | None
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class Influences:
    """Derivatives in the logarithms of the parameters, by species and then parameter.

    ``relative`` is that of the logarithm of the mean. ``left_out`` has the reason for each parameter with
    none.
    """

    time: float
    means: dict[str, dict[str, float]]
    variances: dict[str, dict[str, float]]
    relative: dict[str, dict[str, float]]
    left_out: dict[str, str]

    @classmethod
    def of(cls, slopes: "analytic.Sensitivities", left_out: dict[str, str]) -> "Influences":
        return cls(
            time=slopes.distribution.time,
            means=slopes.means.to_dict("index"),
            variances=slopes.variances.to_dict("index"),
            relative=slopes.relative.to_dict("index"),
            left_out=left_out,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactSolution:
    """The answer to one question. It has only the parts that were asked for.

    A summary has beside it the result that it was made from, where a table or a figure needs that.
    """

    summary: Summary | None = None
    switch: analytic.Switch | None = None

    counts: CountSummary | None = None
    # For cells that divide, the age at which they have those counts.
    age: float | str | None = None
    # Why a model that holds the switch has only the switch's summary.
    unsolved: str | None = None

    influences: Influences | None = None
    slopes: "analytic.Sensitivities | None" = None

    passage: PassageSummary | None = None
    wait: "analytic.FirstPassage | None" = None
    deadline: float | None = None

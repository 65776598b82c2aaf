"""What a biologist asks of one rate set. The fields of ``Summary`` are the keys of ``solve --json``."""

import math
from dataclasses import dataclass, replace

import analytic

FORMAT = 1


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
    """Quantities that do not exist, such as the period of a switch that sticks, are None."""

    format: int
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
        steady, field = switch.steady_state(), switch.mean_field()
        mean, variance, fraction_on = steady.mean, steady.variance, steady.fraction_on
        field_error = field.fraction_on / fraction_on - 1 if fraction_on else None
        summary = cls(
            format=FORMAT,
            rates=switch.rates,
            fraction_on=fraction_on,
            mean=mean,
            variance=variance,
            cv=math.sqrt(variance) / mean if mean else None,
            fano=variance / mean if mean else None,
            bimodal=switch.is_bimodal(),
            mean_field=MeanFieldSummary(field.fraction_on, field.mean, field_error),
        )
        keeps_flipping = switch.k4_off and (switch.k4_on or (switch.k3_on and switch.k2))
        if not keeps_flipping:
            return summary
        peak, correlation = switch.peak(), switch.period_correlation(range(1, 6)).tolist()
        return replace(
            summary,
            mean_on=switch.flip_time("on").mean(),
            mean_off=switch.flip_time("off").mean(),
            peak=PeakSummary(peak.exists, peak.time, peak.height, switch.peak_criterion()),
            period=Period(switch.period_mean(), switch.period_variance(), correlation),
        )

    def lines(self) -> dict[str, str]:
        """The text to print beside each label."""
        field, peak, period = self.mean_field, self.peak, self.period
        lines = {
            "Rates": ", ".join(f"{name} = {value:g}" for name, value in self.rates.items()),
            "Fraction on": f"{self.fraction_on:.6g}",
            "R1 mean": f"{self.mean:.6g}",
        }
        if self.mean:
            noise = f"variance {self.variance:.6g}, CV {self.cv:.4g}, Fano factor {self.fano:.4g}"
            lines["R1 noise"] = f"{noise}; {'bimodal' if self.bimodal else 'unimodal'}"
        if period is None or peak is None:
            lines["Flips"] = f"none: the switch ends up {'on' if self.fraction_on else 'off'} for ever"
        else:
            where = f"at time {peak.time:.4g}, density {peak.height:.4g}" if peak.exists else "none"
            correlations = ", ".join(f"{value:.3g}" for value in period.correlation[:3])
            lines["Mean time on"] = f"{self.mean_on:.6g}"
            lines["Mean time off"] = f"{self.mean_off:.6g}"
            lines["Peak in on times"] = f"{where} (Eq. 7 gives {peak.criterion:.4g})"
            lines["Period"] = f"mean {period.mean:.6g}, standard deviation {math.sqrt(period.variance):.6g}"
            lines["Period correlation"] = f"{correlations} at lags 1, 2, 3"
        error = "" if field.relative_error is None else f": off by {field.relative_error:+.1%}"
        lines["Mean field"] = f"fraction on {field.fraction_on:.6g}, R1 {field.mean:.6g}{error}"
        return lines

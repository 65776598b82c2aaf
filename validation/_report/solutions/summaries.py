"""What ``solve`` prints and saves: an exact solution as lines, as JSON and as a table.

pandas is imported only where it is needed, so that the switch's summary comes quickly.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Floats
from ..._output import plain
from ..._solve import CountSummary, ExactSolution, Influences, PassageSummary, Summary

if TYPE_CHECKING:
    import pandas as pd

_FORMAT = 1
# No smaller error is claimed, since rounding alone can cause this much.
_ROUNDING = 1e-12
# Of the sensitivities, so that their table fits in a terminal.
_DECIMALS = 4
_MOST_COLUMNS = 8
_TIMES_OF_A_WAIT = 201


def _switch_lines(summary: Summary) -> list[str]:
    texts = {
        "Rates": ", ".join(f"{name} = {value:g}" for name, value in summary.rates.items()),
        "Fraction on": f"{summary.fraction_on:.6g}",
        "R1 mean": f"{summary.mean:.6g}",
    }
    if summary.mean:
        noise = f"variance {summary.variance:.6g}, CV {summary.cv:.4g}, Fano factor {summary.fano:.4g}"
        texts["R1 noise"] = f"{noise}; {'bimodal' if summary.bimodal else 'unimodal'}"
    peak = summary.peak
    period = summary.period
    if period is None or peak is None:
        texts["Flips"] = f"none: the switch ends up {'on' if summary.fraction_on else 'off'} for ever"
    else:
        where = f"at time {peak.time:.4g}, density {peak.height:.4g}" if peak.exists else "none"
        correlations = ", ".join(f"{value:.3g}" for value in period.correlation[:3])
        texts |= {
            "Mean time on": f"{summary.mean_on:.6g}",
            "Mean time off": f"{summary.mean_off:.6g}",
            "Peak in on times": f"{where} (Eq. 7 gives {peak.criterion:.4g})",
            "Period": f"mean {period.mean:.6g}, standard deviation {math.sqrt(period.variance):.6g}",
            "Period correlation": f"{correlations} at lags 1, 2, 3",
        }
    mean_field = summary.mean_field
    error = "" if mean_field.relative_error is None else f": off by {mean_field.relative_error:+.1%}"
    texts["Mean field"] = f"fraction on {mean_field.fraction_on:.6g}, R1 {mean_field.mean:.6g}{error}"
    return [f"{label:<20}{text}" for label, text in texts.items()]


def title_of(counts: CountSummary) -> str:
    return "Steady state" if counts.time == math.inf else f"At time {counts.time:g}"


def _middle_95_percent(marginal: Floats) -> str:
    below = np.cumsum(marginal)
    low, high = np.searchsorted(below, below[-1] * np.array([0.025, 0.975]))
    return f"{low} to {high}"


def _count_lines(counts: CountSummary) -> list[str]:
    rows = [(title_of(counts), "mean", "standard deviation", "middle 95%")]
    for name, moments in counts.moments.items():
        middle = _middle_95_percent(counts.marginals[name]) if name in counts.marginals else ""
        rows.append((name, f"{moments.mean:.6g}", f"{math.sqrt(moments.variance):.6g}", middle))
    width = max(20, 2 + max(len(row[0]) for row in rows))
    table = [f"{name:<{width}}{mean:<14}{spread:<20}{middle}".rstrip() for name, mean, spread, middle in rows]
    bound = "is about" if counts.time == math.inf else "is at most"
    error = max(counts.error, _ROUNDING)
    return [
        *table,
        f"Solved on {counts.states:,} states. The error of any probability {bound} {error:.1e}.",
        *(f"In doubt: {doubt}." for doubt in counts.doubts),
    ]


def _passage_lines(passage: PassageSummary, deadline: float | None) -> list[str]:
    texts = {"First time that": passage.condition, "Mean wait": f"{passage.mean:.6g}"}
    if passage.mean == math.inf:
        texts["Mean wait"] = f"infinite: it happens with a probability of {passage.probability:.6g}"
    if passage.by_time is not None:
        texts[f"Chance by {deadline:g}"] = f"{passage.by_time:.6g}"
    doubts = [f"{doubt[0].upper()}{doubt[1:]}." for doubt in passage.doubts]
    return [f"{label:<19} {text}" for label, text in texts.items()] + doubts


def _influence_lines(influences: Influences) -> list[str]:
    """A row for each parameter that matters, and a column for each of the species that change most."""
    import pandas as pd

    table = pd.DataFrame(influences.relative).fillna(0.0).round(_DECIMALS) + 0.0  # which turns -0 into 0
    by_parameter = table.abs().max(axis=1).sort_values(ascending=False, kind="stable")
    by_species = table.abs().max()
    changed = by_species[by_species > 0]
    most_changed = changed.nlargest(_MOST_COLUMNS).index
    shown = table.loc[by_parameter.index[by_parameter > 0], [name for name in table if name in most_changed]]
    if shown.size:
        lines = [
            "If a parameter rises by 1%, each mean changes by this percentage. Those that matter most "
            "come first.",
            *shown.to_string(float_format=lambda slope: f"{slope:+.{_DECIMALS}f}", col_space=10).splitlines(),
        ]
        idle = by_parameter.index[by_parameter == 0]
        if len(idle):
            lines.append(f"Next to no effect on any mean: {', '.join(idle)}.")
    else:
        lines = ["No parameter changes any mean."]
    if len(changed) > len(most_changed):
        lines.append(f"{len(changed) - len(most_changed)} more species change less; --json has them all.")
    return lines + [f"Left out: {reason}." for reason in influences.left_out.values()]


def solution_text(solution: ExactSolution) -> str:
    paragraphs = []
    if solution.age is not None:
        paragraphs.append([f"The long run of cells that divide, by age: {solution.age}"])
    if solution.summary:
        paragraphs.append(_switch_lines(solution.summary))
    if solution.counts:
        paragraphs.append(_count_lines(solution.counts))
    if solution.influences:
        paragraphs.append(_influence_lines(solution.influences))
    if solution.passage:
        paragraphs.append(_passage_lines(solution.passage, solution.deadline))
    if solution.unsolved is not None:
        paragraphs.append(
            [f"That is the switch alone. The rest of the model was not solved: {solution.unsolved}."]
        )
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


def solution_json(solution: ExactSolution) -> dict[str, object]:
    of_the_switch = plain(solution.summary) or {}
    parts = {
        "counts": solution.counts,
        "age": solution.age,
        "sensitivities": solution.influences,
        "passage": solution.passage,
        "unsolved": solution.unsolved,
    }
    return (
        {"format": _FORMAT} | of_the_switch | {key: part for key, part in parts.items() if part is not None}
    )


def times_until(deadline: float | None) -> Floats | None:
    """Those at which a wait is tabled and drawn. With no deadline, the wait chooses its own."""
    return None if deadline is None else np.linspace(0, deadline, _TIMES_OF_A_WAIT)


def _count_table(counts: CountSummary) -> "pd.DataFrame":
    """A row for each count ``n``, with the probability that each species has that many."""
    import pandas as pd

    columns = {f"p({name})": pd.Series(p) for name, p in counts.marginals.items()}
    return pd.DataFrame(columns).fillna(0.0).rename_axis("n").reset_index()


def _influence_table(influences: Influences) -> "pd.DataFrame":
    """A row for each species and parameter."""
    import pandas as pd

    rows = [
        (species, name, slope, influences.variances[species][name], influences.relative[species][name])
        for species, slopes in influences.means.items()
        for name, slope in slopes.items()
    ]
    return pd.DataFrame(rows, columns=["species", "parameter", "mean", "variance", "relative"])


def solution_table(solution: ExactSolution) -> "pd.DataFrame":
    if solution.wait is not None:
        return solution.wait.to_frame(times_until(solution.deadline))
    if solution.influences:
        return _influence_table(solution.influences)
    if solution.switch is None:
        assert solution.counts
        return _count_table(solution.counts)
    table = solution.switch.steady_state().to_frame()
    if solution.counts:
        return table.merge(_count_table(solution.counts), "outer", on="n").fillna(0.0)
    return table

"""What a fit says beside its numbers: its doubts about the data, its assumptions and its notes."""

import math
from collections.abc import Collection
from typing import NamedTuple

from ..._inference import Goodness, Optimum, Values
from ..._rates import Rates
from . import reporter_checks
from .control import constant_like, synchrony
from .counts import Counts
from .data import Data
from .datasets import SwitchData
from .dwells import MISCALLS, Dwells, FramedDwells
from .fluorescence import Fluorescence
from .plating import FEWEST_SPARE_ROWS, GROWTH, IMPURITIES, Plating
from .problem import SwitchProblem, rates_in
from .tracks import Tracks

# Cells are said to flip together at this p-value.
_SYNCHRONY_LEVEL = 0.01

CALLS = "states that are called with no lag"
NO_TIME_UNIT = (
    "Counts alone do not fix the time unit, so no rate is identified. The rates shown are in units of k1; "
    "fix k1 to get intervals for them."
)
OPEN_INTERVAL = "Where an interval is open, the fitted value is one of many that fit about as well."
CONSTRAINED_NULL = (
    "The k4 rates are tied or fixed in the model with no control too. If that is wrong, the test can reject "
    "constant rates for that reason alone."
)

# What to suspect if the fit is poor.
_CAUSES: dict[type[Data], str] = {
    Counts: "cells that differ in size or stage, two copies of the locus, or no steady state",
    Dwells: "dwells that were missed or miscalled, a reporter that lags, or times that were rounded",
    FramedDwells: "miscalled frames (fit the tracks instead), or a reporter that lags",
    Tracks: "a reporter that lags (fit its signal instead), or miscalls that last several frames",
    Fluorescence: "bleaching, cells that differ in brightness, or noise that grows with the signal",
    Plating: "conditions that changed over time, or sorts that were impure with no row at time 0",
}


class Doubt(NamedTuple):
    """Something in the data that the model does not explain, in a few words and then in full.

    Any doubt stops a claim of control. One that is ``fatal`` leaves no headline numbers either.
    """

    finding: str
    sentence: str
    fatal: bool = True


_ONE_STATE = Doubt(
    "two states are not seen",
    "two states are not seen in this signal. One level with noise that wanders fits it about as well as "
    "this switch, or better, so it gives no stays and no fraction on. It may have no switch in it, or "
    "more than two levels, as two copies of the locus do.",
)
_SLOW_MATURATION = Doubt(
    "the reporter matures slowly",
    "the signal bends slowly into each flip, as that of a reporter that takes time to mature does. The "
    "fit does not allow for that. It makes reporter_decay too low and hides short stays, which can look "
    "like control.",
    fatal=False,
)


def _halving(times: int) -> Doubt:
    return Doubt(
        "the signal halves at division",
        f"the signal falls to about half in one frame {times:,} times, as a cell's total does when it "
        "divides. The fit takes those falls for flips. Divide the signal by the cell's size, or export the "
        "mean intensity.",
    )


def _flipping_together(p_value: float) -> Doubt:
    return Doubt(
        "cells flip together",
        f"the cells flip together in clock time (p = {p_value:.2g}), as they do when they follow an inducer "
        "or a change of conditions. That is not a free switch, so these data give "
        "neither its rates nor a test of control. If the cells were treated or sorted at one time, fit only "
        "the frames well after it. If the signal bleaches, correct it first.",
    )


def _poor_fit(part: Data, test: Goodness, is_explained: bool) -> Doubt:
    sentence = (
        f"even the best fit is a poor one for the {part.kind} (p = {test.p_value:.2g}): {test.where}. "
        "The model does not describe these data, so do not rely on its rates or intervals."
    )
    if not is_explained:
        causes = next(causes for kind, causes in _CAUSES.items() if isinstance(part, kind))
        sentence += (
            f" Likely causes are rates that differ between cells, or that were fixed wrongly; or {causes}."
        )
    return Doubt("poor fit", sentence)


def _doubts_about_signal(signal: Fluorescence, rates: Rates, values: Values) -> list[Doubt]:
    """At most one, since each would also bring about those after it."""
    halvings = reporter_checks.halvings(signal.film)
    if halvings:
        return [_halving(halvings)]
    if not reporter_checks.shows_two_states(signal, rates, values):
        return [_ONE_STATE]
    constant = constant_like(rates)
    if constant is not None and reporter_checks.matures_slowly(signal, constant, values):
        return [_SLOW_MATURATION]
    return []


def doubts_about(data: SwitchData, best: Values, goodness: dict[str, Goodness]) -> tuple[list[Doubt], float]:
    """The gravest first, with the p-value for cells flipping together, or NaN if that was not tested."""
    rates = rates_in(best)
    doubts = _doubts_about_signal(data.signal, rates, best) if data.signal else []
    is_explained = any(doubt.fatal for doubt in doubts)
    for part in data.parts:
        if goodness[part.kind].poor:
            doubts.append(_poor_fit(part, goodness[part.kind], is_explained))
    p_value = math.nan
    # After a fatal doubt about the signal, the flips themselves are in doubt.
    if data.tracks and not is_explained:
        p_value = synchrony(data.tracks.film, *data.tracks.chances_on(rates, best))
        if p_value <= _SYNCHRONY_LEVEL:
            doubts.append(_flipping_together(p_value))
    return sorted(doubts, key=lambda doubt: not doubt.fatal), p_value


def assumptions(data: SwitchData, settings: Collection[str]) -> tuple[str, ...]:
    """What is taken for granted by a fit in which those ``settings`` were fitted or fixed."""
    phrases = ["one copy of the switch", "the same rates in all cells and at all times"]
    if data.counts:
        phrases.append("cells in the steady state")
        if "efficiency" not in settings:
            phrases.append(
                "full detection (else k2 is that of detected molecules, unless you fix the efficiency)"
            )
    if data.signal:
        phrases += [
            "a reporter with one decay rate, the same brightness in all cells, and no bleaching",
            "a reporter that matures at once (if it does not, reporter_decay comes out too low)",
        ]
    elif data.stays:
        phrases.append(CALLS)
        if set(MISCALLS).isdisjoint(settings):
            phrases.append("no miscalled frames")
        if isinstance(data.stays, Tracks) and data.stays.has_miscalls:
            phrases.append("miscalls that are independent from frame to frame")
    if data.plating:
        if GROWTH not in settings:
            phrases.append("that on and off cells grow equally fast")
        if set(IMPURITIES).isdisjoint(settings):
            phrases.append("pure starting cultures")
    return tuple(phrases)


def not_converged(best: Optimum) -> str:
    cause = "was still rising at the edge of the range searched" if best.confined else "kept rising"
    return f"The fit did not converge: the likelihood {cause}. Do not use these rates."


def about_plating(problem: SwitchProblem) -> tuple[list[str], str]:
    """Notes on the spread of the cultures, and any words that belong beside every interval."""
    plating = problem.data.plating
    if plating is None:
        return [], ""
    spare_rows = plating.spare_rows(len(problem.free))
    if spare_rows < FEWEST_SPARE_ROWS:
        note = "Jackpots would make the intervals too narrow, and the test of k3 = 0 too ready to reject."
        return [note], "binomial: too few plating rows to estimate their spread"
    notes = []
    if plating.is_percent:
        notes.append("The rows are percentages, so the intervals and the test come from their scatter alone.")
    elif plating.allowed:
        notes.append(
            f"Plating rows vary {plating.excess(plating.correlation).mean():.2f} times as much as binomial "
            "draws. The intervals and the test allow for that, and the log-likelihood is scaled down by it."
        )
    if GROWTH in problem.free and spare_rows == FEWEST_SPARE_ROWS:
        notes.append(
            "With so few rows, a jackpot can pass for a difference in growth and make the intervals too "
            "narrow. Add cultures, or fix growth_difference."
        )
    return notes, ""

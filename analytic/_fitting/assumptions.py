"""What a fit takes for granted, and what to suspect if it is poor."""

from collections.abc import Iterator

from .counts import Counts
from .dwells import Dwells
from .estimates import Fitted
from .fluorescence import Fluorescence
from .framed_dwells import FramedDwells
from .goodness import Goodness
from .likelihood import Data
from .plating import GROWTH, IMPURITIES, Plating
from .tracks import Tracks

CALLS = "states that are called with no lag"
_CAUSES = {
    Dwells: "dwells that were missed or miscalled, a reporter that lags, or times that were rounded",
    FramedDwells: "miscalled frames (fit the tracks instead), or a reporter that lags",
    Tracks: "a reporter that lags (fit its signal instead), or miscalls that last several frames",
    Fluorescence: "bleaching, cells that differ in brightness, or noise that grows with the signal",
    Counts: "cells that differ in size or stage, two copies of the locus, or no steady state",
    Plating: "conditions that changed over time, or sorts that were impure with no row at time 0",
}


def _assumed(part: Data, instrument: dict[str, Fitted]) -> Iterator[str]:
    match part:
        case Fluorescence():
            yield "a reporter with one decay rate, the same brightness in all cells, and no bleaching"
        case Tracks():
            yield CALLS
            yield (
                "miscalls that are independent from frame to frame"
                if part.has_miscalls
                else "no miscalled frames"
            )
        case Dwells() | FramedDwells():
            yield from (CALLS, "no miscalled frames")
        case Counts() if "efficiency" not in instrument:
            yield "full detection (else k2 is that of detected molecules, unless you fix the efficiency)"
        case Plating():
            if GROWTH not in instrument:
                yield "that on and off cells grow equally fast"
            if not instrument.keys() & IMPURITIES:
                yield "pure starting cultures"


def assumptions_of(data: list[Data], instrument: dict[str, Fitted]) -> tuple[str, ...]:
    always = ("one copy of the switch", "the same rates in all cells and at all times")
    return (*always, *(phrase for part in data for phrase in _assumed(part, instrument)))


def poor_fits(data: list[Data], goodness: dict[str, Goodness]) -> Iterator[str]:
    for part in data:
        if (found := goodness[part.kind]).poor:
            causes = next(causes for kind, causes in _CAUSES.items() if isinstance(part, kind))
            yield (
                f"Warning: even the best fit is a poor one for the {part.kind} (p = {found.p_value:.2g}). "
                "The model "
                "does not describe these data, so do not rely on its rates or intervals. Likely causes are "
                "rates "
                f"that differ between cells, or that were fixed wrongly; or {causes}."
            )

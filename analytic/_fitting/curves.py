"""What a fit expects of the measurements, flaws included, for drawing beside them."""

from typing import Any

import numpy as np

from .._rates import Floats
from .columns import Columns
from .estimates import Estimates
from .plating import GROWTH, Plating
from .tracks import MISCALLS, Tracks


def plating_shares(fit: Estimates, start: str, times: Floats) -> Floats:
    """The share on at those times, in a culture that starts "on" or "off"."""
    rows = Plating.of(
        {"start": start, "time": times, "on": 0 * times + (start == "on"), "total": 1}, fit.instrument
    )
    values = {GROWTH: 0.0} | {name: found.value for name, found in fit.instrument.items()}
    return rows.chance(
        fit.switch._rates, {name: own.held(values[name]) for name, own in rows.settings.items()}
    )


def calls_by_age(fit: Estimates, tracks: Any) -> list[Floats]:
    """For runs called on and then off, by their length: how many ended, and how many should have."""
    columns = Columns("tracks", tracks, ("cell", "time", "state"), ("parent",), quiet=True)
    held = {name: fit.instrument[name].value for name in MISCALLS if name in fit.instrument}
    return [
        np.array(own[:2]) for own in Tracks.of(columns, fit.frame).changes_by_age(fit.switch._rates, held)
    ]

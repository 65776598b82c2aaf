"""From a user's tables to data with likelihoods."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._errors import AnalyticError
from ..._inference import Parameter, Values
from ..._rates import Floats, Rates, non_negative
from ..columns import STATES, Columns
from .counts import Counts
from .data import Data
from .dwells import Dwells, FramedDwells, noticed_frame
from .fluorescence import Fluorescence
from .plating import Plating
from .tracks import Tracks

# By a state's code, of which the last is for one that is not known.
_STATE_WORDS = np.array(["off", "on", ""], object)


def _table_of(stays: Dwells | FramedDwells) -> pd.DataFrame:
    dwells = stays.dwells if isinstance(stays, FramedDwells) else stays
    return pd.DataFrame(
        {
            "state": _STATE_WORDS[dwells.on],
            "duration": stays.times,
            "censored": dwells.censored == 1,
            "ensemble": np.where(dwells.from_flip, "sce", "sse"),
        }
    )


@dataclass(frozen=True, eq=False)
class SwitchData:
    """All the data of one fit, which are taken as independent. ``notes`` say how the tables were read.

    Each kind of ``stays`` has ``times`` that set the scale of the rates, and a ``frame``, which is 0 if they
    are exact. Its ``regularities`` are a z for each state's stays being more regular than exponential ones.
    """

    counts: Counts | None = None
    stays: Dwells | FramedDwells | Tracks | Fluorescence | None = None
    plating: Plating | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def parts(self) -> list[Data]:
        return [part for part in (self.counts, self.stays, self.plating) if part is not None]

    @property
    def tracks(self) -> Tracks | Fluorescence | None:
        """The stays, if they come from following cells through a film."""
        return self.stays if isinstance(self.stays, Tracks | Fluorescence) else None

    @property
    def signal(self) -> Fluorescence | None:
        return self.stays if isinstance(self.stays, Fluorescence) else None

    @property
    def frame(self) -> float:
        """The time between frames, or 0 if there is no film."""
        return self.stays.frame if self.stays else 0.0

    @property
    def times(self) -> Floats:
        """Those that set the scale of the rates."""
        times = np.concatenate([[], *(part.times for part in (self.stays, self.plating) if part)])
        return times[times > 0]

    @cached_property
    def settings(self) -> dict[str, Parameter]:
        """What the likelihood depends on besides the rates."""
        parts = (part for part in (self.tracks, self.plating) if part)
        return {name: setting for part in parts for name, setting in part.settings.items()}

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "SwitchData":
        return SwitchData(
            counts=self.counts.resample(rates, values, rng) if self.counts else None,
            stays=self.stays.resample(rates, values, rng) if self.stays else None,
            plating=self.plating.resample(rates, values, rng) if self.plating else None,
        )

    def tables(self, tracks: object) -> dict[str, pd.DataFrame]:
        """By kind, with the usual headers and words. ``tracks`` is the table that those were read from."""
        tables = {}
        if self.counts:
            tables["counts"] = pd.DataFrame(
                {"count": self.counts.n, "state": _STATE_WORDS[self.counts.state]}
            )
        if isinstance(self.stays, Dwells | FramedDwells):
            tables["dwells"] = _table_of(self.stays)
        if self.tracks:
            rows = pd.DataFrame(tracks).rename(columns=lambda name: str(name).strip().lower())
            if not self.signal:
                codes = Columns("tracks", rows, ("state",)).coded("state", {**STATES, "": -1, "nan": -1})
                rows = rows.assign(state=_STATE_WORDS[codes])
            tables["tracks"] = rows
        if self.plating:
            cultures = self.plating
            shares: dict[str, ArrayLike] = {"on": cultures.on, "total": cultures.total}
            if cultures.is_percent:
                shares = {"percent": 100 * cultures.on / cultures.total}
            tables["plating"] = pd.DataFrame(
                {"start": _STATE_WORDS[cultures.started_on], "time": cultures.time, **shares}
            )
        return tables

    def summary(self) -> tuple[dict[str, int], str]:
        """How much there is of each kind, in numbers and in words."""
        observations = {"dwells": 0, "counts": 0, "plating": 0}
        phrases = []
        for part in (self.stays, self.counts, self.plating):
            if part:
                sizes, words = part.summary()
                observations |= sizes
                phrases.append(words)
        return observations, "; ".join(phrases)


def _dwells_of(table: object, frame: float | None) -> tuple[Dwells | FramedDwells, tuple[str, ...]]:
    """With notes on how they were read."""
    dwells = Dwells.of(table)
    notes = ["Dwells are treated as independent. Successive dwells of one cell are correlated if k3 > 0."]
    if frame is None:
        frame = noticed_frame(dwells)
        if frame:
            notes.append(
                f"Every duration is a multiple of {frame:.6g}, so they are fitted as whole frames of a film. "
                "Give a frame of 0 if they are exact."
            )
    if frame:
        return FramedDwells.of(dwells, frame, pd.DataFrame(table).index), tuple(notes)
    return dwells, tuple(notes)


def tracks_of(table: object, frame: float | None) -> Tracks | Fluorescence:
    columns = Columns("tracks", table, ("cell", "time"), ("state", "signal", "parent"), quiet=True)
    if "state" in columns:
        if "signal" in columns:
            warnings.warn(
                "tracks: the states are fitted; to fit the signal instead, leave them out", stacklevel=4
            )
        return Tracks.of(table, frame)
    if "signal" not in columns:
        raise AnalyticError(
            f"tracks needs one column 'state' or 'signal', but has {list(pd.DataFrame(table))}"
        )
    return Fluorescence.of(columns, frame)


def data_from(
    *,
    dwells: object,
    tracks: object,
    frame: float | None,
    counts: ArrayLike | None,
    states: ArrayLike | None,
    plating: object,
    fixed_settings: Mapping[str, float],
) -> SwitchData:
    """From the arguments of ``fit`` with those names."""
    if states is not None and counts is None:
        raise AnalyticError("states gives the state of each counted cell, but no counts were given")
    if dwells is not None and tracks is not None:
        raise AnalyticError("give either dwells or tracks: the dwells of a track would count twice")
    if frame is not None:
        frame = non_negative("frame", frame)
        if dwells is None and not (tracks is not None and frame):
            raise AnalyticError(
                "a frame can be given only with dwells or tracks, and with tracks it must be above 0"
            )
    if all(table is None for table in (dwells, tracks, counts, plating)):
        raise AnalyticError("give at least one of dwells, tracks, counts and plating")

    counted = None if counts is None else Counts.of(counts, states, fixed_settings.get("efficiency", 1.0))
    stays: Dwells | FramedDwells | Tracks | Fluorescence | None = None
    notes: tuple[str, ...] = ()
    if dwells is not None:
        stays, notes = _dwells_of(dwells, frame)
    elif tracks is not None:
        stays = tracks_of(tracks, frame)
        notes = stays.film.notes
    cultures = None if plating is None else Plating.of(plating, fixed_settings)
    return SwitchData(counted, stays, cultures, notes)


def dwells_of_tracks(tracks: object, frame: float | None) -> pd.DataFrame:
    """The dwells that tracks show, as the table that ``fit`` takes."""
    return _table_of(Tracks.of(tracks, frame).runs)

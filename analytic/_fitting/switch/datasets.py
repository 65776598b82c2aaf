"""From a user's tables to data with likelihoods."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import AnalyticError
from ..._rates import non_negative
from ..columns import Columns
from .counts import Counts
from .data import Data
from .dwells import Dwells
from .fluorescence import Fluorescence
from .framed_dwells import FramedDwells, noticed_frame
from .plating import Plating
from .tracks import Tracks


def _dwells(table: Any, frame: float | None, notes: list[str]) -> Data:
    dwells = Dwells.of(table)
    notes.append("Dwells are treated as independent. Successive dwells of one cell are correlated if k3 > 0.")
    if frame is None and (frame := noticed_frame(dwells)):
        notes.append(
            f"Every duration is a multiple of {frame:.6g}, so they are fitted as whole frames of a film. "
            "Give a frame of 0 if they are exact."
        )
    return FramedDwells.of(dwells, frame, pd.DataFrame(table).index) if frame else dwells


def tracks_of(table: Any, frame: float | None) -> Tracks | Fluorescence:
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


def datasets_from(
    dwells: Any,
    tracks: Any,
    frame: float | None,
    counts: Any,
    states: Any,
    plating: Any,
    known: Mapping[str, float],
) -> tuple[list[Data], list[str]]:
    """With notes on how they were read. ``known`` holds the settings that the user has fixed."""
    if states is not None and counts is None:
        raise AnalyticError("states belong to counts, and there are no counts")
    if dwells is not None and tracks is not None:
        raise AnalyticError("give either dwells or tracks: the dwells of a track would count twice")
    if frame is not None:
        frame = non_negative("frame", frame)
        if dwells is None and not (tracks is not None and frame):
            raise AnalyticError("a frame belongs to dwells, or if it is above 0, to tracks")
    notes: list[str] = []
    data: list[Data] = [] if counts is None else [Counts.of(counts, states, known.get("efficiency", 1.0))]
    if dwells is not None:
        data.append(_dwells(dwells, frame, notes))
    if tracks is not None:
        data.append(film := tracks_of(tracks, frame))
        notes += film.film.notes
    if plating is not None:
        data.append(Plating.of(plating, known))
    if not data:
        raise AnalyticError("give at least one of dwells, tracks, counts and plating")
    return data, notes


def dwells_of_tracks(tracks: Any, frame: float | None) -> pd.DataFrame:
    """The dwells that tracks show, as the table that ``fit`` takes."""
    runs = Tracks.of(tracks, frame).runs
    return pd.DataFrame(
        {
            "state": np.where(runs.dwells.on, "on", "off"),
            "duration": runs.times,
            "censored": runs.dwells.censored == 1,
            "ensemble": np.where(runs.dwells.from_flip, "sce", "sse"),
        }
    )

"""From a user's tables to data with likelihoods, and saying what they hold."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._rates import non_negative
from .columns import Columns
from .counts import Counts
from .dwells import Dwells
from .fluorescence import Fluorescence
from .framed_dwells import FramedDwells, noticed_frame
from .likelihood import Data
from .plating import Plating
from .tracks import Tracks


@dataclass(frozen=True, eq=False)
class Datasets:
    data: list[Data]
    notes: list[str]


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
        return Tracks.of(columns, frame)
    if "signal" not in columns:
        raise ValueError(f"tracks needs one column 'state' or 'signal', but has {list(pd.DataFrame(table))}")
    return Fluorescence.of(columns, frame)


def datasets_from(
    dwells: Any,
    tracks: Any,
    frame: float | None,
    counts: Any,
    states: Any,
    plating: Any,
    known: Mapping[str, float],
) -> Datasets:
    """``known`` holds the settings that the user has fixed."""
    if states is not None and counts is None:
        raise ValueError("states belong to counts, and there are no counts")
    if dwells is not None and tracks is not None:
        raise ValueError("give either dwells or tracks: the dwells of a track would count twice")
    if frame is not None:
        frame = non_negative("frame", frame)
        if dwells is None and not (tracks is not None and frame):
            raise ValueError("a frame belongs to dwells, or if it is above 0, to tracks")
    notes: list[str] = []
    data: list[Data] = [] if counts is None else [Counts.of(counts, states, known.get("efficiency", 1.0))]
    if dwells is not None:
        data.append(_dwells(dwells, frame, notes))
    if tracks is not None:
        data.append(filmed := tracks_of(tracks, frame))
        notes += filmed.film.notes
    if plating is not None:
        data.append(Plating.of(plating, known))
    if not data:
        raise ValueError("give at least one of dwells, tracks, counts and plating")
    return Datasets(data, notes)


def timed_part(data: list[Data]) -> Dwells | FramedDwells | None:
    for part in data:
        if isinstance(part, Dwells | FramedDwells | Tracks):
            return part.runs if isinstance(part, Tracks) else part
    return None


def dwell_rows(data: list[Data]) -> Dwells | None:
    part = timed_part(data)
    return part.dwells if isinstance(part, FramedDwells) else part


def dwells_of_tracks(tracks: Any, frame: float | None) -> pd.DataFrame:
    """The dwells that tracks show, as the table that ``fit`` takes."""
    runs = Tracks.of(
        Columns("tracks", tracks, ("cell", "time", "state"), ("parent",), quiet=True), frame
    ).runs
    return pd.DataFrame(
        {
            "state": np.where(runs.dwells.on, "on", "off"),
            "duration": runs.times,
            "censored": runs.dwells.censored == 1,
            "ensemble": np.where(runs.dwells.from_flip, "sce", "sse"),
        }
    )


def observations(data: list[Data]) -> dict[str, int]:
    dwells = dwell_rows(data)
    frames = sum(int(np.isfinite(part.film.value).sum()) for part in data if isinstance(part, Fluorescence))
    return {
        "dwells": dwells.on.size if dwells else 0,
        "counts": sum(part.n.size for part in data if isinstance(part, Counts)),
        "plating": sum(part.on.size for part in data if isinstance(part, Plating)),
    } | ({"signal": frames} if frames else {})


def description_of(data: list[Data]) -> str:
    sizes, parts = observations(data), []
    if dwells := dwell_rows(data):
        on = int(dwells.on.sum())
        size, censored = dwells.on.size, int(dwells.censored.sum())
        text = f"{size:,} dwells: {on:,} on, {size - on:,} off, {censored:,} censored"
        if isinstance(timed := timed_part(data), FramedDwells):
            text += f", in frames of {timed.frame:.6g}"
        for part in data:
            if isinstance(part, Tracks):
                text += f", from {part.film.value.size:,} frames of {part.film.cells:,} cells"
        parts.append(text)
    for film in (part.film for part in data if isinstance(part, Fluorescence)):
        seen = np.count_nonzero(~np.isnan(film.value))
        parts.append(f"the signal in {seen:,} frames of {film.cells:,} cells, {film.frame:.6g} apart")
    parts += [
        f"{sizes[kind]:,} {noun}"
        for kind, noun in (("counts", "cells"), ("plating", "plating rows"))
        if sizes[kind]
    ]
    return "; ".join(parts)

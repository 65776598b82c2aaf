"""The frames of a film, each once, with the frame that each follows: in its own track, or in its mother's.

Some programs write a track from the root of a lineage to each leaf, so that tracks repeat their ancestors'
frames. Where two of them parted is not known, since sisters agree for a while. So a track counts from just
after its first difference from all earlier ones, given what it showed until then. That is right whether the
shared frames were a repeat or a coincidence.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ..._compile import compiled
from ..._errors import AnalyticError
from ..._rates import Floats, Integers
from ..columns import Columns

MOST_FRAMES = 1_000_000
ROOT = -1
# How far from a whole number of frames a time may be, through rounding or a camera's jitter.
JITTER = 0.2
# Repeats are noticed at this level. A change is taken to coincide by chance this many times as often as it
# happens at all, or in a signal with this probability.
_LEVEL, _CAUTION, _SAME_SIGNAL = 1e-4, 2.0, 0.3


@compiled
def _accumulated(previous: Integers, kept: float, added: Floats) -> Floats:
    found = added.copy()
    for i in range(found.size):
        if previous[i] != ROOT:
            found[i] += kept * found[previous[i]]
    return found


@dataclass(frozen=True, eq=False)
class Lineages:
    """Each frame comes ``since`` frames after the ``previous`` one, which is earlier in these arrays.

    A frame adds to the likelihood only if it is ``counted``. ``of_row`` is the frame of each row, or -1.
    ``clock`` counts frames from the start of the whole film.
    """

    value: Floats
    previous: Integers
    since: Integers
    counted: np.ndarray
    frame: float
    of_row: Integers
    cells: int
    clock: Integers
    notes: tuple[str, ...] = ()

    @cached_property
    def continues(self) -> np.ndarray:
        """Whether a frame follows the one before it in the arrays."""
        return self.previous == np.where(self.since > 0, np.arange(self.value.size) - 1, -2)

    @cached_property
    def links(self) -> Integers:
        """For a filter: the slot that each frame starts from, the slot that it fills, and whether it counts.

        It starts from ``ROOT`` or else -2, which is to carry on, if from no slot. It fills -1 if none.
        """
        is_stored = np.zeros(self.value.size, bool)
        is_stored[self.previous[~self.continues & (self.previous != ROOT)]] = True
        slot = np.where(is_stored, np.cumsum(is_stored) - 1, -1)
        source = np.where(self.continues, -2, np.where(self.previous == ROOT, ROOT, slot[self.previous]))
        return np.column_stack([source, slot, self.counted])

    def accumulated(self, kept: float, added: Floats) -> Floats:
        """In each frame, what is ``added`` there and the share ``kept`` of the previous frame's total."""
        return _accumulated(self.previous, kept, added.astype(float))

    @cached_property
    def is_forked(self) -> bool:
        return bool(
            (~self.continues & (self.previous != ROOT)).any() or (self.continues & ~self.counted).any()
        )

    @cached_property
    def generations(self) -> list[Integers]:
        """The frames in groups, each of which follows only on earlier groups."""
        depth = np.zeros(self.value.size, np.int64)
        firsts = np.flatnonzero(~self.continues)
        for first, end in zip(firsts.tolist(), [*firsts[1:].tolist(), depth.size], strict=True):
            base = 0 if self.previous[first] == ROOT else depth[self.previous[first]] + 1
            depth[first:end] = base + np.arange(end - first)
        return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])


def _frame_numbers(
    columns: Columns, time: Floats, cell: Integers, frame: float | None
) -> tuple[Integers, Integers, float]:
    """The rows in order of cell and time, the frames since the row before or 0, and a frame's length."""
    order = np.lexsort((time, cell))
    gaps = np.where(np.diff(cell[order], prepend=-1) == 0, np.diff(time[order], prepend=0), np.nan)

    def require(valid: np.ndarray, expected: str) -> None:
        columns.require("time", valid[np.argsort(order)], expected)

    require(
        gaps != 0,
        "given once for each cell (if ids start again at each position, make them unique)",
    )
    between = gaps[~np.isnan(gaps)]
    if not between.size:
        raise AnalyticError("tracks: no cell has more than one frame")
    if frame is None:
        shortest = between[between < 1.4 * np.quantile(between, 0.05)]
        frame = float(f"{shortest.mean():.10g}")
    frames = np.nan_to_num(gaps / frame)
    whole = np.rint(frames)
    fits = (np.abs(frames - whole) <= JITTER) & ((whole > 0) | np.isnan(gaps)) & (whole <= MOST_FRAMES)
    require(
        fits, f"a whole number of frames of {frame:g} after the cell's last (give the frame if it is another)"
    )
    return order, whole.astype(np.int64), frame


def _copied_from_mothers(time: Floats, cell: Integers, mother: Integers, value: Floats) -> np.ndarray:
    """The rows of tracks that begin with the whole of their mother's, and then go on."""
    rows = pd.DataFrame({"cell": cell, "time": time, "value": np.nan_to_num(value, nan=math.inf)})
    hers = rows.assign(cell=mother[cell]).merge(rows, "left", ["cell", "time"], suffixes=("", "_hers"))
    is_same, sizes = (hers["value"] == hers["value_hers"]).to_numpy(), np.bincount(cell)
    return (
        is_same
        & ((np.bincount(cell, is_same) == sizes[mother]) & (sizes > sizes[mother]) & (sizes[mother] > 1))[
            cell
        ]
    )


def _with_mothers(film: Lineages, time: Floats, cell: Integers, mother: Integers) -> Lineages:
    """A daughter follows her mother's last frame before her own first. ``time`` and ``cell`` are by frame."""
    firsts = np.flatnonzero(film.previous == ROOT)
    span = dict(
        zip(
            cell[firsts].tolist(),
            zip(firsts.tolist(), [*firsts[1:].tolist(), cell.size], strict=True),
            strict=True,
        )
    )
    previous, since, counted = film.previous.copy(), film.since.copy(), film.counted.copy()
    for first in firsts[np.isin(mother[cell[firsts]], list(span))].tolist():
        start, end = span[mother[cell[first]]]
        earlier = int(np.searchsorted(time[start:end], time[first] - film.frame / 2))
        if earlier:
            previous[first], counted[first] = start + earlier - 1, True
            since[first] = min(round((time[first] - time[previous[first]]) / film.frame), MOST_FRAMES)
    linked = int((previous[firsts] != ROOT).sum())
    note = f"{linked:,} of {film.cells:,} cells carry on from their mothers."
    if not linked and (mother >= 0).any():
        note += " A daughter's times must be those of the film, and not start again at her birth."
    return replace(film, previous=previous, since=since, counted=counted, notes=(*film.notes, note))


def _without_repeats(film: Lineages, time: Floats, is_signal: bool) -> Lineages | None:
    """None unless tracks follow earlier ones through changes far more often than chance allows."""
    values, since, ticks = film.value.tolist(), film.since.tolist(), np.rint(time / film.frame * 2).tolist()
    after: dict[int, dict[tuple[float, float], int]] = {ROOT: {}}
    same, previous, counted = np.arange(len(values)), film.previous.copy(), film.counted.copy()
    firsts = np.flatnonzero(film.previous == ROOT).tolist()
    offered, followed = [], 0
    for first, end in zip(firsts, [*firsts[1:], len(values)], strict=True):
        node = ROOT
        for i in range(first, end):
            if node not in after:  # an earlier track has been alone here so far
                goes_on = node + 1 < len(values) and since[node + 1]
                after[node] = {(since[node + 1], values[node + 1]): node + 1} if goes_on else {}
            options, key = after[node], (ticks[i] if node == ROOT else since[i], values[i])
            if node != ROOT and options and all(value != values[node] for _, value in options):
                offered.append(values[node])
                followed += key in options
            if key not in options:
                options[key], previous[i], counted[i] = i, node, node != ROOT and len(options) == 0
                break
            node = same[i] = options[key]
    steps = np.flatnonzero(film.continues)
    chances = np.full(len(offered), _SAME_SIGNAL)
    for state in () if is_signal else set(offered):
        own = steps[film.value[steps - 1] == state]
        chances[np.array(offered) == state] = _CAUTION * np.mean(film.value[own] != state)
    if not offered or stats.binom.sf(followed - 1, len(offered), min(chances.mean(), 0.9)) > _LEVEL:
        return None
    kept = same == np.arange(same.size)
    note = (
        f"The tracks repeat their ancestors' frames. {(~kept).sum():,} rows are the same as an earlier "
        "track's from "
        "its start, and count once."
    )
    merged = replace(film, previous=previous, counted=counted, notes=(note,))
    return _reordered(
        replace(merged, of_row=np.where(film.of_row < 0, -1, same[film.of_row])), np.flatnonzero(kept)
    )


def _reordered(film: Lineages, order: Integers) -> Lineages:
    place = np.full(film.value.size + 1, -1)
    place[order] = np.arange(order.size)
    return replace(
        film,
        value=film.value[order],
        previous=place[film.previous[order]],
        since=film.since[order],
        counted=film.counted[order],
        of_row=place[film.of_row],
        clock=film.clock[order],
    )


def lineages_of(columns: Columns, value: Floats, frame: float | None, is_signal: bool) -> Lineages:
    """``value`` is by row, and NaN where the frame shows nothing."""
    time, cell = columns.numbers("time", signed=True), columns.labels("cell")
    order, whole, frame = _frame_numbers(columns, time, cell, frame)
    mother, notes = np.full(cell.max() + 1, -1), tuple[str, ...]()
    if "parent" in columns:
        mother[cell] = columns.references("parent", "cell")
        if (copied := _copied_from_mothers(time, cell, mother, value)).any():
            value = np.where(copied, np.nan, value)
            notes = (f"{copied.sum():,} rows repeat their mothers' frames, and count once.",)
    seen = ~np.isnan(value[order])
    rows, number = order[seen], np.cumsum(whole)[seen]
    since = np.where(np.diff(cell[rows], prepend=-1) == 0, np.diff(number, prepend=0), 0)
    if not since.any():
        raise AnalyticError(
            f"tracks: no cell has a {'signal' if is_signal else 'state'} in more than one frame"
        )
    of_row = np.full(value.size, -1)
    of_row[rows] = np.arange(rows.size)
    previous = np.where(since > 0, np.arange(rows.size) - 1, ROOT)
    clock = np.rint((time[rows] - time[rows].min()) / frame).astype(np.int64)
    film = Lineages(
        value[rows], previous, since, since > 0, frame, of_row, int((since == 0).sum()), clock, notes
    )
    if merged := _without_repeats(film, time[rows], is_signal):
        return merged
    if "parent" not in columns:
        return film
    film = _with_mothers(film, time[rows], cell[rows], mother)
    firsts = np.flatnonzero(since == 0)
    born = np.repeat(time[rows][firsts], np.diff(firsts, append=rows.size))
    return _reordered(film, np.argsort(born, kind="stable"))


def simulated_states(
    film: Lineages, first: Integers, k_on: float, k_off: float, rng: np.random.Generator
) -> Integers:
    """A Poissonian switch in the same frames. A track with no mother starts in its state in ``first``."""
    total = k_on + k_off
    forgets, u = -np.expm1(-total * film.frame * film.since), rng.random(film.value.size)
    fresh, on = u < forgets * (k_off / total if total else math.nan), first.copy()
    for frames in film.generations[1:]:
        on[frames] = np.where(u[frames] < forgets[frames], fresh[frames], on[film.previous[frames]])
    return on

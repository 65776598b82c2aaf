"""The frames of a film, each once, with the frame that each follows: in its own track, or in its mother's.

Some programs write a track from the root of a lineage to each leaf, so that tracks repeat their ancestors'
frames. Where two of them parted is not known, since sisters agree for a while. So a track counts from just
after its first difference from all earlier ones, given what it showed until then. That is right whether the
shared frames were a repeat or a coincidence.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ..._compile import compiled
from ..._errors import AnalyticError
from ..._rates import Flags, Floats, Integers
from ..columns import Columns

MOST_FRAMES = 1_000_000
# What a frame follows if it is the first of its lineage.
ROOT = -1
# The columns of ``Lineages.links``.
SOURCE, TARGET, COUNTED = range(3)
# In place of a slot: the source of a frame that follows the one before it, and the target of one that is
# not needed again.
CARRY_ON = -2
NO_SLOT = -1
# How far from a whole number of frames a time may be, through rounding or a camera's jitter.
JITTER = 0.2
# Repeats are noticed at this level.
_LEVEL = 1e-4
# A change of state is taken to coincide by chance this many times as often as it happens at all.
_CAUTION = 2.0
# A change of signal is taken to coincide with this probability.
_SAME_SIGNAL = 0.3


@compiled
def _accumulated(previous: Integers, kept: float, added: Floats) -> Floats:
    totals = added.copy()
    for i in range(totals.size):
        if previous[i] != ROOT:
            totals[i] += kept * totals[previous[i]]
    return totals


def _spans(firsts: Integers, size: int) -> list[tuple[int, int]]:
    """The start and end of each stretch of an array of that ``size``, from where they start."""
    return list(itertools.pairwise([*firsts.tolist(), size]))


@dataclass(frozen=True, eq=False)
class Lineages:
    """Each frame comes ``since`` frames after the ``previous`` one, which is earlier in these arrays.

    A frame adds to the likelihood only if it is ``counted``. ``of_row`` is the frame of each row, or -1.
    ``clock`` counts frames from the start of the whole film.
    """

    value: Floats
    previous: Integers
    since: Integers
    counted: Flags
    frame: float
    of_row: Integers
    cells: int
    clock: Integers
    notes: tuple[str, ...] = ()

    @cached_property
    def continues(self) -> Flags:
        """Whether a frame follows the one before it in the arrays."""
        return (self.since > 0) & (self.previous == np.arange(self.value.size) - 1)

    @property
    def track(self) -> Integers:
        """For each frame, the number of the unbroken stretch of the arrays that it is in, from 0."""
        return np.cumsum(~self.continues, dtype=np.int64) - 1

    @cached_property
    def links(self) -> Integers:
        """For a filter: the slot that each frame starts from, the slot that it fills, and whether it counts.

        A slot keeps the filter's vector at a frame from which another track branches off.
        """
        is_stored = np.zeros(self.value.size, bool)
        is_stored[self.previous[self._branches_off]] = True
        target = np.where(is_stored, np.cumsum(is_stored) - 1, NO_SLOT)
        source = np.select([self.continues, self._branches_off], [CARRY_ON, target[self.previous]], ROOT)
        return np.column_stack([source, target, self.counted])

    @property
    def _branches_off(self) -> Flags:
        return ~self.continues & (self.previous != ROOT)

    def accumulated(self, kept: float, added: Floats) -> Floats:
        """In each frame, what is ``added`` there and the share ``kept`` of the previous frame's total."""
        return _accumulated(self.previous, kept, added.astype(float))

    @cached_property
    def is_forked(self) -> bool:
        return bool(self._branches_off.any() or (self.continues & ~self.counted).any())

    @cached_property
    def generations(self) -> list[Integers]:
        """The frames in groups, each of which follows only on earlier groups."""
        depth = np.zeros(self.value.size, np.int64)
        for first, end in _spans(np.flatnonzero(~self.continues), depth.size):
            base = 0 if self.previous[first] == ROOT else depth[self.previous[first]] + 1
            depth[first:end] = base + np.arange(end - first)
        return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])


def _frame_numbers(
    columns: Columns, time: Floats, cell: Integers, frame: float | None
) -> tuple[Integers, Integers, float]:
    """The rows in order of cell and time, the frames since the row before or 0, and a frame's length."""
    order = np.lexsort((time, cell))
    # The time since the cell's last row, or NaN in its first.
    gaps = np.where(np.diff(cell[order], prepend=-1) == 0, np.diff(time[order], prepend=0), np.nan)

    def require(valid: Flags, expected: str) -> None:
        columns.require("time", valid[np.argsort(order)], expected)

    require(gaps != 0, "given once for each cell (if ids start again at each position, make them unique)")
    between = gaps[~np.isnan(gaps)]
    if not between.size:
        raise AnalyticError("tracks: no cell has more than one frame")
    if frame is None:
        # The mean of the gaps that are about as short as any, so that missing frames and jitter do not count.
        shortest = between[between < 1.4 * np.quantile(between, 0.05)]
        frame = float(f"{shortest.mean():.10g}")
    frames = np.nan_to_num(gaps / frame)
    whole = np.rint(frames)
    fits = (np.abs(frames - whole) <= JITTER) & ((whole > 0) | np.isnan(gaps)) & (whole <= MOST_FRAMES)
    require(
        fits, f"a whole number of frames of {frame:g} after the cell's last (give the frame if it is another)"
    )
    return order, whole.astype(np.int64), frame


def _copied_from_mothers(time: Floats, cell: Integers, mother: Integers, value: Floats) -> Flags:
    """The rows of tracks that begin with the whole of their mother's, and then go on."""
    rows = pd.DataFrame({"cell": cell, "time": time, "value": np.nan_to_num(value, nan=math.inf)})
    hers = rows.assign(cell=mother[cell]).merge(rows, "left", ["cell", "time"], suffixes=("", "_hers"))
    is_same = (hers["value"] == hers["value_hers"]).to_numpy()
    sizes = np.bincount(cell)
    has_all_of_hers = np.bincount(cell, is_same) == sizes[mother]
    repeats_mother = has_all_of_hers & (sizes > sizes[mother]) & (sizes[mother] > 1)
    return is_same & repeats_mother[cell]


def _with_mothers(film: Lineages, time: Floats, cell: Integers, mother: Integers) -> Lineages:
    """A daughter follows her mother's last frame before her own first. ``time`` and ``cell`` are by frame."""
    firsts = np.flatnonzero(film.previous == ROOT)
    span = {int(cell[start]): (start, end) for start, end in _spans(firsts, cell.size)}
    previous = film.previous.copy()
    since = film.since.copy()
    counted = film.counted.copy()
    for first in firsts[np.isin(mother[cell[firsts]], list(span))].tolist():
        start, end = span[mother[cell[first]]]
        earlier = int(np.searchsorted(time[start:end], time[first] - film.frame / 2))
        if earlier:
            previous[first] = start + earlier - 1
            counted[first] = True
            since[first] = min(round((time[first] - time[previous[first]]) / film.frame), MOST_FRAMES)
    linked = int((previous[firsts] != ROOT).sum())
    note = f"{linked:,} of {film.cells:,} cells carry on from their mothers."
    if not linked and (mother >= 0).any():
        note += " A daughter's times must be those of the film, and not start again at her birth."
    return replace(film, previous=previous, since=since, counted=counted, notes=(*film.notes, note))


class _Overlay:
    """The tracks laid over each other from their starts, as a tree in which each distinct frame is a node.

    Frame ``i`` is the ``same`` as a node, which is itself unless it repeats an earlier track. ``previous``
    and ``counted`` are those of the tree. ``offered`` has the value before each change that a track could
    have shared with an earlier one, and it ``followed`` so many of them.
    """

    def __init__(self, film: Lineages, time: Floats) -> None:
        self.same = np.arange(film.value.size)
        self.previous = film.previous.copy()
        self.counted = film.counted.copy()
        self.offered: list[float] = []
        self.followed = 0
        self._values = film.value.tolist()
        self._since = film.since.tolist()
        self._half_frames = np.rint(time / film.frame * 2).tolist()
        self._branches: dict[int, dict[tuple[float, float], int]] = {ROOT: {}}
        for first, end in _spans(np.flatnonzero(film.previous == ROOT), film.value.size):
            self._lay(first, end)

    def _branches_from(self, node: int) -> dict[tuple[float, float], int]:
        """The nodes that come next, by when they come and what they show."""
        if node not in self._branches:  # an earlier track has been alone here so far
            after = node + 1
            goes_on = after < len(self._values) and self._since[after]
            self._branches[node] = {(self._since[after], self._values[after]): after} if goes_on else {}
        return self._branches[node]

    def _lay(self, first: int, end: int) -> None:
        """Follow the tree with one track, until that differs from all earlier ones."""
        node = ROOT
        for i in range(first, end):
            branches = self._branches_from(node)
            when = self._half_frames[i] if node == ROOT else self._since[i]
            key = (when, self._values[i])
            if node != ROOT and branches and all(value != self._values[node] for _, value in branches):
                self.offered.append(self._values[node])
                self.followed += key in branches
            if key not in branches:
                self.previous[i] = node
                self.counted[i] = node != ROOT and not branches
                branches[key] = i
                return
            node = self.same[i] = branches[key]


def _chance_of_following(film: Lineages, offered: list[float]) -> float:
    """The mean chance that an unrelated track would share a change of state, after those states."""
    steps = np.flatnonzero(film.continues)
    chance_after = {}
    for state in set(offered):
        following = steps[film.value[steps - 1] == state]
        chance_after[state] = _CAUTION * np.mean(film.value[following] != state)
    return float(np.mean([chance_after[state] for state in offered]))


def _without_repeats(film: Lineages, time: Floats, is_signal: bool) -> Lineages | None:
    """None unless tracks follow earlier ones through changes far more often than chance allows."""
    overlay = _Overlay(film, time)
    if not overlay.offered:
        return None
    chance = _SAME_SIGNAL if is_signal else min(_chance_of_following(film, overlay.offered), 0.9)
    if stats.binom.sf(overlay.followed - 1, len(overlay.offered), chance) > _LEVEL:
        return None
    kept = overlay.same == np.arange(film.value.size)
    note = (
        f"The tracks repeat their ancestors' frames. {(~kept).sum():,} rows are the same as an earlier "
        "track's from its start, and count once."
    )
    of_row = np.where(film.of_row < 0, -1, overlay.same[film.of_row])
    merged = replace(film, previous=overlay.previous, counted=overlay.counted, of_row=of_row, notes=(note,))
    return _reordered(merged, np.flatnonzero(kept))


def _reordered(film: Lineages, order: Integers) -> Lineages:
    """With only those frames, in that order."""
    # The extra entry at the end takes -1 to -1.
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
    time = columns.numbers("time", signed=True)
    cell = columns.labels("cell")
    order, whole, frame = _frame_numbers(columns, time, cell, frame)
    mother = np.full(cell.max() + 1, -1)
    notes: tuple[str, ...] = ()
    if "parent" in columns:
        mother[cell] = columns.references("parent", "cell")
        copied = _copied_from_mothers(time, cell, mother, value)
        if copied.any():
            value = np.where(copied, np.nan, value)
            notes = (f"{copied.sum():,} rows repeat their mothers' frames, and count once.",)
    seen = ~np.isnan(value[order])
    rows = order[seen]
    frame_number = np.cumsum(whole)[seen]
    since = np.where(np.diff(cell[rows], prepend=-1) == 0, np.diff(frame_number, prepend=0), 0)
    if not since.any():
        raise AnalyticError(
            f"tracks: no cell has a {'signal' if is_signal else 'state'} in more than one frame"
        )
    of_row = np.full(value.size, -1)
    of_row[rows] = np.arange(rows.size)
    film = Lineages(
        value=value[rows],
        previous=np.where(since > 0, np.arange(rows.size) - 1, ROOT),
        since=since,
        counted=since > 0,
        frame=frame,
        of_row=of_row,
        cells=int((since == 0).sum()),
        clock=np.rint((time[rows] - time[rows].min()) / frame).astype(np.int64),
        notes=notes,
    )
    merged = _without_repeats(film, time[rows], is_signal)
    if merged is not None:
        return merged
    if "parent" not in columns:
        return film
    film = _with_mothers(film, time[rows], cell[rows], mother)
    # In order of birth, so that each mother comes before her daughters.
    firsts = np.flatnonzero(since == 0)
    born = np.repeat(time[rows][firsts], np.diff(firsts, append=rows.size))
    return _reordered(film, np.argsort(born, kind="stable"))


def simulated_states(
    film: Lineages, first: Integers, k_on: float, k_off: float, rng: np.random.Generator
) -> Integers:
    """A Poissonian switch in the same frames. A track with no mother starts in its state in ``first``."""
    total = k_on + k_off
    # With the chance ``forgets``, a frame's state is drawn afresh from the steady state.
    forgets = -np.expm1(-total * film.frame * film.since)
    uniform = rng.random(film.value.size)
    fresh = uniform < forgets * (k_off / total if total else math.nan)
    on = first.copy()
    for frames in film.generations[1:]:
        on[frames] = np.where(uniform[frames] < forgets[frames], fresh[frames], on[film.previous[frames]])
    return on

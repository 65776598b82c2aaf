"""Output times as other programs write them: rounded, repeated, or one for every event."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Integers
from .._errors import InputError

# An event record is read at one output time for every so many of its rows.
_EVENTS_PER_OUTPUT = 4
# With this many changes and never two at once, the rows are as good as events.
_FEWEST_SINGLE_CHANGES = 100
# Waits between events vary about as much as their mean, and the steps of a grid hardly at all. This spread,
# over the mean, lies between the two. It needs some steps to be judged.
_LEAST_SPREAD_OF_WAITS = 0.3
_FEWEST_WAITS = 10
# An event record is cut at its shortest trajectory, and refused if that leaves less than this share of it.
_LEAST_SHARE_KEPT = 0.2


def counted_from(first: NDArray[np.bool_]) -> Integers:
    """0, 1, 2, ..., starting again wherever ``first`` is true."""
    place = np.arange(first.size)
    return place - np.maximum.accumulate(np.where(first, place, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectories:
    """One entry per output time, in order of trajectory and time. ``index`` counts from 0 in each trajectory.

    ``counts`` has a row for each species. Those are R1, S_on and S_off, unless there are ``changes``: a row
    for each reaction, with NaN for what is not a count.

    ``notes`` say what was done to get there from what was given. If that had a row for every event, those
    rows are ``events``, whose times may each be out by ``time_rounding``.
    """

    index: Integers
    time: Floats
    counts: Floats
    changes: Floats | None = None
    notes: tuple[str, ...] = ()
    events: "Trajectories | None" = None
    time_rounding: float = 0.0

    @property
    def n(self) -> Floats:
        return self.counts[0]

    @property
    def on(self) -> Floats:
        return self.counts[1]

    @property
    def reactions_since(self) -> Floats:
        """For each entry: 0 if it is as the one before, 1 if one reaction would do, and otherwise more."""
        moves = np.diff(self.counts, prepend=np.nan)
        if self.changes is None:
            return np.abs(moves[:2]).sum(axis=0)
        is_count = np.isfinite(self.changes).all(axis=0)
        moves = moves[is_count]
        is_single = np.zeros(self.index.size, bool)
        for change in np.unique(self.changes[:, is_count], axis=0):
            is_single |= (moves == change[:, None]).all(axis=0)
        return np.where(is_single, 1.0, 2.0 * moves.any(axis=0))

    @property
    def firsts(self) -> Integers:
        return np.flatnonzero(self.index == 0)

    @property
    def lasts(self) -> Integers:
        return np.flatnonzero(np.append(self.index[1:] == 0, True))

    @property
    def start_time(self) -> Floats:
        """For each entry, when its trajectory began."""
        return self.time[np.arange(self.index.size) - self.index]

    @property
    def digest(self) -> str:
        if self.events:
            return self.events.digest
        values = np.array([self.index, self.time, *self.counts])
        return hashlib.sha256(values.tobytes()).hexdigest()[:16]

    def at(self, rows: Integers, index: Integers, time: Floats) -> "Trajectories":
        return replace(self, index=index, time=time, counts=self.counts[:, rows])

    def noting(self, note: str) -> "Trajectories":
        return replace(self, notes=(*self.notes, note))


def _is_event_record(given: Trajectories) -> bool:
    """Whether nearly every row is one reaction after the last, which on a grid under half of them can be."""
    # A trajectory's last row may be the end of the run, and Julia writes a row before each event as well.
    is_inner = given.index > 0
    is_inner[given.lasts] = False
    inner = np.flatnonzero(is_inner)
    lengths = given.time[inner] - given.time[inner - 1]
    lengths = lengths[lengths > 0]
    if lengths.size < _FEWEST_WAITS or np.std(lengths) < _LEAST_SPREAD_OF_WAITS * np.mean(lengths):
        return False
    change = given.reactions_since[inner]
    # The other reactions of a larger model give rows in which the switch does not change.
    has_own_times = np.unique(given.time).size > given.time.size / 2
    if has_own_times and (change == 1).sum() >= _FEWEST_SINGLE_CHANGES and not (change > 1).any():
        return True
    nearly_all_single = (change == 1).sum() > 0.9 * lengths.size
    hardly_any_skipped = (change > 1).mean() < 0.05
    return bool(nearly_all_single and hardly_any_skipped)


def _whole_path(given: Trajectories, span: float) -> Trajectories | None:
    """The events up to an end that does not depend on what came after it; or None if some are missing.

    A run that stops at its last event before the end time has lost a stay in which nothing happened. Over
    many runs that looks like faster rates, so such runs are all cut at the ``span`` of the shortest.
    """
    later = given.index > 0
    change = given.reactions_since
    if not np.isin(change[later], (0, 1)).all():
        return None
    path = replace(given, time_rounding=_rounding(given.time))
    lasts = given.lasts
    if (change[lasts] == 0).all() or np.ptp(given.index[lasts]) == 0:
        return path
    end = given.start_time + span
    is_past = given.time > end
    # The first row past the end becomes the end itself, with the counts of the row before.
    rows = np.flatnonzero(~(is_past & np.roll(is_past, 1)))
    return path.at(rows - is_past[rows], given.index[rows], np.minimum(given.time, end)[rows])


def _sampled(given: Trajectories, source: str) -> Trajectories:
    """An event record at even times. Its own times depend on its path, so its rows are not steps."""
    firsts = given.firsts
    lasts = given.lasts
    span = float((given.time[lasts] - given.time[firsts]).min())
    within = given.time - given.start_time <= span
    if within.mean() < _LEAST_SHARE_KEPT or span == 0:
        raise InputError(
            f"{source} has a row for every event, and one trajectory ends after only {span:g}: "
            "add a last row at the end time to each, or save them on a grid of times"
        )
    steps = int(np.clip(within.sum() / firsts.size / _EVENTS_PER_OUTPUT, 10, 1e6))
    # The grid stops short of the shortest trajectory's end, which is an event and so no arbitrary moment.
    grid = span * np.arange(steps + 1) / (steps + 0.01)
    rows = [
        first + np.searchsorted(given.time[first : last + 1], given.time[first] + grid, "right") - 1
        for first, last in zip(firsts, lasts, strict=True)
    ]
    index = np.tile(np.arange(steps + 1), firsts.size)
    path = _whole_path(given, span)
    reading = f"each trajectory was read every {grid[1]:.4g} for {span:.4g}"
    if path is None:
        note = f"Most rows are single events, but some are not, so {reading}, which is a weaker test."
    else:
        note = "The rows are single events, so the rates were tested on the exact path. "
        note += f"For the other checks, {reading}."
    later = int((~within).sum())
    if later:
        which = "by those" if path is not None and path.index.size == given.index.size else "at all"
        note += f" The shortest ends there, and {later:,} later rows of the others were not used {which}."
    return replace(given.at(np.concatenate(rows), index, grid[index]), events=path).noting(note)


def _without_ties(given: Trajectories, source: str) -> Trajectories:
    """A row that repeats the one before, as where a run was resumed, is left out with a note."""
    tied = (given.index > 0) & (np.diff(given.time, prepend=np.nan) == 0)
    if not tied.any():
        return given
    same = given.reactions_since == 0
    if not same[tied].all():
        time = given.time[np.argmax(tied & ~same)]
        raise InputError(
            f"{source} has two different states at the time {time:g} of one trajectory: "
            "write the times with more digits, or give each trajectory its own label"
        )
    rows = np.flatnonzero(~tied)
    kept = given.at(rows, counted_from(given.index[rows] == 0), given.time[rows])
    return kept.noting(f"{tied.sum():,} row(s) that repeat the row before were left out.")


def _rounding(times: Floats) -> float:
    """Half a unit in the last place written of the largest time, or its error in single precision."""
    largest = np.abs(times).max()
    leading = 10 ** np.floor(np.log10(largest))
    large = times[np.abs(times) >= leading]
    for digits in range(1, 12):
        unit = leading * 10.0 ** (1 - digits)
        if np.abs(large / unit - np.rint(large / unit)).max() < 1e-3:
            return float(unit / 2)
    return float(largest * (2.0**-24 if (times.astype(np.float32) == times).all() else 1e-11))


def _unrounded(given: Trajectories) -> Trajectories:
    """Times that are even but for the digits they were written with, made even."""
    last = np.argmax(given.index)
    step = (given.time[last] - given.start_time[last]) / given.index[last]
    even = given.start_time + step * given.index
    error = np.abs(even - given.time).max()
    # Whole numbers such as 0, 1, 3, 4 are more likely meant than rounded.
    if error > min(2.01 * _rounding(given.time), 1e-3 * np.abs(given.time).max(), 0.4 * step):
        return given
    given = replace(given, time=even)
    if error < 1e-7 * step:
        return given
    return given.noting(f"The times are taken as steps of {step:.8g}, rounded.")


def on_a_grid(given: Trajectories, source: str) -> Trajectories:
    """With output times that do not depend on the path, as the checks need."""
    if _is_event_record(given):
        return _sampled(given, source)
    given = _without_ties(given, source)
    if not given.index.any():
        raise InputError(f"{source} has only one time for each trajectory: include the start, to make a step")
    alone = int((given.index[given.lasts] == 0).sum())
    if alone:
        given = given.noting(f"{alone:,} of the trajectories have one row, and so no step to check.")
    return _unrounded(given)

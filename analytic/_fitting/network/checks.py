"""How well a fitted network describes the cells, and the rows that it describes worst.

Each value is ranked in the distribution that the model expects for it, given the earlier columns of its row
and the earlier frames of its track. A count is given a random rank among those that it covers. If the model
is right, all the ranks are independent and uniform, whatever the kind of data.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._inference import Goodness, Values
from ..._rates import Floats, Integers
from .cells import Cells, Effort, Evaluation
from .observation import Observation, Readings
from .snapshots import Snapshots
from .tracks import CellTracks

_MOST_PANELS, _TRACK_PANELS, _CELLS_IN_A_BIN, _MOST_BINS, _SHOWN_BINS = 12, 4, 20, 12, 36
# The model gives a value as far out as an outlier in fewer experiments than this.
_OUTLYING = 1e-4
_NUMBERS_AT_ONCE = 2_000_000


class Outlier(NamedTuple):
    """``chance`` is that of a value so far out or further, and ``cost`` is minus its row's log-likelihood."""

    kind: str
    row: Any
    column: str
    value: float
    chance: float
    cost: float


class _Ranks(NamedTuple):
    """By row and column, the chances of a value that is lower, no higher, and no lower."""

    lower: Floats
    at_most: Floats
    at_least: Floats


def _just_below(observation: Observation, values: Floats) -> Floats:
    return values - (0.5 if observation.is_whole else 0.0 if observation.noise else 1e-9 * (1 + abs(values)))


def _ranks(cells: Cells, found: Evaluation) -> _Ranks:
    ranks, readings = np.full((3, *cells.seen.shape), np.nan), found.instrument.readings(found.constants)
    rows = np.arange(len(cells.seen))
    for part in np.array_split(rows, 1 + rows.size * found.instrument.size // _NUMBERS_AT_ONCE):
        chances = found.result.expected(part).clip(0)
        for c, (observation, own) in enumerate(zip(cells.observations, readings, strict=True)):
            given = ~np.isnan(cells.seen[part, c])
            y, index = np.unique(cells.seen[part[given], c], return_inverse=True)
            below, known = (
                _just_below(observation, y),
                chances[given] / chances[given].sum(axis=1, keepdims=True),
            )
            with np.errstate(all="ignore"):
                for rank, table in zip(
                    ranks, (own.at_most(below), own.at_most(y), own.above(below)), strict=True
                ):
                    rank[part[given], c] = (known * table[index]).sum(axis=1)
                logs = own.log_density(y)[index] + np.log(known)
                chances[given] = np.exp(logs - logs.max(axis=1, keepdims=True))
    return _Ranks(*ranks)


def _panels(all_cells: Sequence[Cells], most: int) -> tuple[list[Integers], list[str]]:
    """Each row's panel, and their titles. Neighbouring times and conditions are pooled if there are many."""
    times = [np.unique(cells.time, return_inverse=True) for cells in all_cells]
    pooled = min(most, len(all_cells))
    each, panels, members = most // pooled, [], defaultdict(list)
    for k, (cells, (distinct, index)) in enumerate(zip(all_cells, times, strict=True)):
        own = (
            k * pooled // len(all_cells) * each
            + np.arange(distinct.size) * min(each, distinct.size) // distinct.size
        )
        panels.append(own[index])
        for panel, time in zip(own.tolist(), distinct.tolist(), strict=True):
            members[panel].append({**cells.history.conditions, "t": time})
    titles = [""] * most
    for panel, rows in members.items():
        words = []
        for name in dict.fromkeys(name for row in rows for name in row):
            values = [row[name] for row in rows if name in row]
            span = f" to {max(values):.4g}" if min(values) < max(values) else ""
            words.append(f"{name} = {min(values):.4g}{span}")
        titles[panel] = (
            ", ".join(words).replace("t = inf", "steady state").replace("to inf", "to the steady state")
        )
    return panels, titles


def _tallied(ranks: _Ranks, weight: Floats, rows: Any, c: int, rng: np.random.Generator) -> Floats:
    """The cells in each of ``_MOST_BINS`` equal bins of rank."""
    low, high = ranks.lower[rows, c, None].clip(0, 1 - 1e-12), ranks.at_most[rows, c, None].clip(0, 1)
    covered = ((np.linspace(0, 1, _MOST_BINS + 1) - low) / np.maximum(high - low, 1e-13)).clip(0, 1)
    shares = np.diff(covered, axis=1)
    return rng.multinomial(weight[rows].astype(int), shares / shares.sum(axis=1, keepdims=True)).sum(axis=0)


def _memory(cells: CellTracks, ranks: _Ranks, c: int, rng: np.random.Generator) -> Floats:
    """For the previous frame and for the cell's whole past: the sum of rank times guide, and its variance."""
    u = ranks.lower[:, c] + rng.random(len(cells.seen)) * (ranks.at_most - ranks.lower)[:, c]
    z = np.nan_to_num(special.ndtri(u.clip(1e-4, 1 - 1e-4)))
    first = np.flatnonzero(cells.is_first)[np.cumsum(cells.is_first) - 1]
    before = np.cumsum(z) - z
    guides = (
        np.roll(z, 1) * ~cells.is_first,
        (before - before[first]) / np.sqrt(np.arange(z.size) - first + 1),
    )
    return np.array([[z @ guide, np.isfinite(u) @ guide**2] for guide in guides])


def _goodness(all_cells: Sequence[Cells], all_ranks: Sequence[_Ranks], fitted: int) -> Goodness:
    # The same data always get the same random ranks, and other data get others.
    rng = np.random.default_rng(
        [zlib.crc32(own.tobytes()) for cells in all_cells for own in (cells.seen, cells.weight)]
    )
    is_tracks = all_cells[0].kind == "tracks"
    panels, titles = _panels(all_cells, _TRACK_PANELS if is_tracks else _MOST_PANELS)
    tallies: dict[str, Any] = defaultdict(float)
    memories: dict[str, Any] = defaultdict(float)
    for cells, ranks, panel_of in zip(all_cells, all_ranks, panels, strict=True):
        for c, column in enumerate(own.column for own in cells.observations):
            for panel in np.unique(panel_of):
                rows = (panel_of == panel) & np.isfinite(ranks.lower[:, c] + ranks.at_most[:, c])
                tallies[f"{column}, low to high ({titles[panel]})"] += _tallied(
                    ranks, cells.weight, rows, c, rng
                )
            if isinstance(cells, CellTracks):
                memories[column] += _memory(cells, ranks, c, rng)
    groups = {}
    for label, tally in tallies.items():
        if bins := max(
            (n for n in (2, 3, 4, 6, 12) if tally.sum() >= n * min(_CELLS_IN_A_BIN, 3 * n)), default=0
        ):
            expected = tally.sum() / bins
            groups[label] = (tally.reshape(bins, -1).sum(axis=1) - expected) / math.sqrt(expected)
    totals = len(groups)
    for column, (frame, past) in memories.items():
        groups[f"{column}, next frame"] = frame[:1] / math.sqrt(frame[1] + 1e-12)
        groups[f"{column}, whole cells"] = past[:1] / math.sqrt(past[1] + 1e-12)
    return Goodness.of(groups, totals + fitted)


def checked(
    all_cells: Sequence[Cells], values: Values, effort: Effort, fitted: int
) -> tuple[dict[str, Goodness], list[Outlier]]:
    """The goodness of fit by kind of data, and the outliers, the furthest first."""
    found = [cells.evaluate(values, effort) for cells in all_cells]
    ranks, outliers = list(map(_ranks, all_cells, found)), []
    size = sum(cells.weight @ np.isfinite(cells.seen).sum(axis=1) for cells in all_cells)
    for cells, own, evaluation in zip(all_cells, ranks, found, strict=True):
        chances = np.minimum(own.at_most, own.at_least)
        for row, c in np.argwhere(2 * size * chances < _OUTLYING).tolist():
            where = cells.kind, cells.label[row : row + 1].tolist()[0], cells.observations[c].column
            outliers.append(
                Outlier(
                    *where, float(cells.seen[row, c]), float(chances[row, c]), -float(evaluation.logs[row])
                )
            )
    kinds, goodness = dict.fromkeys(cells.kind for cells in all_cells), {}
    for kind in kinds:
        pairs = [pair for pair in zip(all_cells, ranks, strict=True) if pair[0].kind == kind]
        # Where two kinds share the parameters, it is safer to charge them to neither than to each.
        goodness[kind] = _goodness([x for x, _ in pairs], [x for _, x in pairs], fitted * (len(kinds) == 1))
    return goodness, sorted(outliers, key=lambda outlier: outlier.chance)


def _edges(values: Floats, weight: Floats) -> Floats:
    low, high = np.quantile(values, [0.001, 0.999], weights=weight, method="inverted_cdf")
    if (values % 1 == 0).all():
        width = math.ceil((high - (low := 0.0 if 0 < low < high / 2 else low) + 1) / _SHOWN_BINS)
        return np.arange(low, high + width + 1, width) - 0.5
    return np.linspace(low, high, _SHOWN_BINS) if low < high else low + np.array([-0.5, 0.5])


def _expected(cells: Snapshots, found: Evaluation, readings: Readings, rows: Any, edges: Floats) -> Floats:
    """The cells that those rows should put in each bin."""
    _, first, index = np.unique(cells.time[rows], return_index=True, return_inverse=True)
    by_class = np.bincount(index, cells.weight[rows]) @ found.result.expected(np.flatnonzero(rows)[first])
    return np.diff(readings.at_most(edges) @ by_class)


def predictions(all_cells: Sequence[Cells], values: Values, effort: Effort) -> pd.DataFrame:
    """Histograms of each column, with what the model expects. The frames of tracks are taken one by one."""
    parts = []
    for kind in dict.fromkeys(cells.kind for cells in all_cells):
        own = [cells.as_snapshots() for cells in all_cells if cells.kind == kind]
        found = [cells.evaluate(values, effort) for cells in own]
        panels, titles = _panels(
            own, _MOST_PANELS if kind == "snapshots" else max(_TRACK_PANELS, min(len(own), _MOST_PANELS))
        )
        for c, column in enumerate(observation.column for observation in own[0].observations):
            for panel in np.unique(np.concatenate(panels)):
                chosen = [
                    (x == panel) & np.isfinite(cells.seen[:, c]) for cells, x in zip(own, panels, strict=True)
                ]
                y = np.concatenate([cells.seen[rows, c] for cells, rows in zip(own, chosen, strict=True)])
                weight = np.concatenate([cells.weight[rows] for cells, rows in zip(own, chosen, strict=True)])
                if not y.size:
                    continue
                edges = _edges(y, weight)
                expected = sum(
                    _expected(cells, x, x.instrument.readings(x.constants)[c], rows, edges)
                    for cells, x, rows in zip(own, found, chosen, strict=True)
                    if rows.any()
                )
                bins = {
                    "low": edges[:-1],
                    "high": edges[1:],
                    "observed": np.histogram(y, edges, weights=weight)[0],
                }
                parts.append(
                    pd.DataFrame(
                        {"kind": kind, "column": column, "panel": titles[panel], **bins, "expected": expected}
                    )
                )
    return pd.concat(parts, ignore_index=True)

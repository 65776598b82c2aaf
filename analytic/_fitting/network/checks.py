"""How well a fitted network describes the cells, and the rows that it describes worst.

Each column is tallied at each time and condition, and over all of them together. Each pair of columns is
tallied jointly. For a film, so are the steps from frame to frame and each two moves in a row, and its frames
are tested for a memory that the model lacks. Nothing is drawn at random, and nothing depends on the order of
the rows or the columns.

A column with covariates is tallied by the rank of each value in its own row's distribution. It has no tallies
of pairs, steps or moves.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inference import Goodness, Part, Residuals, Tally, Values, tally_of_ranks
from ..._rates import Integers
from .binning import Binning, ValueBins, panels_of
from .cells import Cells, Effort
from .expectations import Chosen, Expectation, chosen_among
from .tracks import CellTracks

# A time and condition is tested by itself if it has this many cells, up to the most. Others join neighbours.
_FEWEST_IN_A_PANEL = 20
_MOST_PANELS = 400
# The frames of a film at one time are few, and the next time has the same cells.
_FEWEST_FRAMES_IN_A_PANEL = 400
# The model gives a value as far out as an outlier in fewer experiments than this.
_OUTLYING = 1e-4
_MOVES = ("fell", "stayed level", "rose")


class Outlier(NamedTuple):
    """``chance`` is that of a value so far out or further, and ``cost`` is minus its row's log-likelihood."""

    kind: str
    row: Hashable
    column: str
    value: float
    chance: float
    cost: float


def _noun(expectation: Expectation) -> str:
    return "frames" if isinstance(expectation.cells, CellTracks) else "cells"


def _by_value(selection: list[Chosen], bins: ValueBins, setting: str, family: str) -> Tally:
    observed, expected, variance = np.zeros((3, bins.size))
    for chosen in selection:
        chances = chosen.expectation.bins_by_row(chosen.rows, bins.edges)
        observed += np.bincount(bins.bin_of(chosen.values), chosen.weight, bins.size)
        expected += chosen.weight @ chances
        variance += chosen.weight @ (chances * (1 - chances))

    def place(first: int, last: int) -> str:
        return f"with {bins.in_words(first, last)}{setting}"

    return Tally(_noun(selection[0].expectation), observed, expected, variance, place, family=family)


def _by_rank(selection: list[Chosen], setting: str, family: str) -> Tally:
    """For a column with covariates, whose values mean something only beside what each row expects."""
    first = selection[0].expectation
    lower, at_most = np.hstack([np.array(expectation.ranks)[:, rows] for expectation, rows in selection])
    weight = np.concatenate([chosen.weight for chosen in selection])
    subject = f"with {first.observation.column}{setting}"
    return replace(tally_of_ranks(_noun(first), lower, at_most, weight, subject), family=family)


def _by_covariate(everything: list[Chosen]) -> dict[str, Part]:
    """The cells in which each is low, and those in which it is high, show whether it acts as stated."""
    observation = everything[0].expectation.observation
    parts: dict[str, Part] = {}
    for name in sorted(observation.covariates):
        values = [expectation.cells.covariates[name][rows] for expectation, rows in everything]
        low, high = np.quantile(np.concatenate(values), [1 / 3, 2 / 3], method="lower")
        for words, least, most in ((f"up to {low:.4g}", -np.inf, low), (f"from {high:.4g}", high, np.inf)):
            selection = [
                Chosen(expectation, rows[(least <= x) & (x <= most)])
                for (expectation, rows), x in zip(everything, values, strict=True)
            ]
            label = f"{observation.column}, low to high ({name} {words})"
            parts[label] = _by_rank(selection, f" ({name} {words})", family=label)
    return parts


def _jointly(
    firsts: list[Expectation], seconds: list[Expectation], across: ValueBins, up: ValueBins
) -> Tally:
    """Given the counts, two columns are independent."""
    observed, expected = np.zeros((2, across.size, up.size))
    for first, second in zip(firsts, seconds, strict=True):
        rows = np.intersect1d(first.given, second.given)
        bins = across.bin_of(first.values[rows]), up.bin_of(second.values[rows])
        np.add.at(observed, bins, first.cells.weight[rows])
        by_bin_and_class = first.bins_by_class(across.edges).T * first.cells_by_class(rows)
        expected += by_bin_and_class @ second.bins_by_class(up.edges)

    def place(pair: int, _: int) -> str:
        left, right = divmod(pair, up.size)
        return f"with {across.in_words(left, left)} and {up.in_words(right, right)}"

    return Tally(
        _noun(firsts[0]),
        observed.ravel(),
        expected.ravel(),
        variance=expected.ravel(),
        place=place,
        in_order=False,
        family=f"{across.column} with {up.column}",
    )


def _cell_of(chosen: Chosen) -> Integers:
    cells = chosen.expectation.cells
    assert isinstance(cells, CellTracks)
    return cells.cell[chosen.rows]


def _steps(selection: list[Chosen], bins: ValueBins) -> Tally:
    """By the number of bins that a value moves from one frame to the next, from the longest fall."""
    no_step = bins.size - 1
    observed, expected, variance = np.zeros((3, 2 * bins.size - 1))
    for chosen in selection:
        seconds = 1 + np.flatnonzero(np.diff(_cell_of(chosen)) == 0)  # the frames that have one before them
        bin_of = bins.bin_of(chosen.values)
        step_to_bin = no_step + np.arange(bins.size) - bin_of[seconds - 1, None]
        chances = chosen.expectation.bins_by_row(chosen.rows[seconds], bins.edges)
        np.add.at(observed, no_step + bin_of[seconds] - bin_of[seconds - 1], 1)
        np.add.at(expected, step_to_bin, chances)
        np.add.at(variance, step_to_bin, chances * (1 - chances))

    def place(first: int, last: int) -> str:
        steps = " to ".join(dict.fromkeys(f"{end - no_step:+d}" for end in (first, last)))
        return f"in which {bins.column} moved by {steps} of its {bins.size} levels"

    tally = Tally("frames", observed, expected, variance, place, family=f"steps of {bins.column}")
    return tally.pooled(is_count=True)


def _moves(selection: list[Chosen], bins: ValueBins) -> Tally:
    """By one move from bin to bin, and the next. A wrong call shows as a move that is undone at once."""
    observed, expected, variance = np.zeros((3, len(_MOVES), len(_MOVES)))
    for chosen in selection:
        cell = _cell_of(chosen)
        thirds = 2 + np.flatnonzero(cell[2:] == cell[:-2])  # the frames that have two before them
        bin_of = bins.bin_of(chosen.values)
        last_move = 1 + np.sign(bin_of[thirds - 1] - bin_of[thirds - 2])
        this_move = 1 + np.sign(bin_of[thirds] - bin_of[thirds - 1])
        move_to_bin = 1 + np.sign(np.arange(bins.size) - bin_of[thirds - 1, None])
        by_bin = chosen.expectation.bins_by_row(chosen.rows[thirds], bins.edges)
        by_move = np.column_stack(
            [(by_bin * (move_to_bin == move)).sum(axis=1) for move in range(len(_MOVES))]
        )
        np.add.at(observed, (last_move, this_move), 1)
        np.add.at(expected, last_move, by_move)
        np.add.at(variance, last_move, by_move * (1 - by_move))

    def place(pair: int, _: int) -> str:
        last_move, move = divmod(pair, len(_MOVES))
        return f"in which {bins.column} {_MOVES[move]} just after it {_MOVES[last_move]}"

    family = f"moves of {bins.column}"
    return Tally(
        "frames", observed.ravel(), expected.ravel(), variance.ravel(), place, in_order=False, family=family
    )


def _memory(selection: list[Chosen]) -> dict[str, Part]:
    """Whether a frame's rank follows a guide: the rank in the frame before, or in all those of its cell."""
    totals, variances, squares = np.zeros((3, 2))
    for chosen in selection:
        lower, at_most = np.array(chosen.expectation.ranks)[:, chosen.rows]
        ranks = (lower + at_most) / 2 - 0.5
        frames = np.arange(chosen.rows.size)
        is_first = np.diff(_cell_of(chosen), prepend=-1) != 0
        first_of_track = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
        total_before = np.cumsum(ranks) - ranks
        past = (total_before - total_before[first_of_track]) / np.sqrt(frames - first_of_track + 1)
        guides = np.array([np.roll(ranks, 1) * ~is_first, past])
        totals += guides @ ranks
        variances += guides**2 @ (1 - (at_most - lower) ** 2) / 12
        squares += guides**2 @ ranks**2
    # Rare flips give a sum heavy tails, and then its own squares are the safer measure.
    scores = totals / np.sqrt(np.maximum(variances, squares) + 1e-12)
    column = selection[0].expectation.observation.column
    parts: dict[str, Part] = {}
    for score, guide in zip(scores, ("next frame", "whole cells"), strict=True):
        source = "the frame before" if guide == "next frame" else "the cell's whole past"
        meaning = f"{column} follows {source} {'more' if score > 0 else 'less'} than the model says"
        label = f"{column}, {guide}"
        parts[label] = Residuals(np.array([score]), [meaning], family=label)
    return parts


def _by_panel(
    expectations: list[Expectation], panels: dict[str, list[Integers]], binning: Binning | None, family: str
) -> dict[str, Part]:
    """With all of them together too. With no ``binning``, the cells are tallied by rank."""

    def tally(selection: list[Chosen], setting: str, family: str) -> Tally:
        if binning is None:
            return _by_rank(selection, setting, family)
        return _by_value(selection, binning.fine(selection), setting, family)

    column = expectations[0].observation.column
    parts: dict[str, Part] = {}
    for title, rows_by_group in panels.items():
        selection = chosen_among(expectations, rows_by_group)
        if selection:
            setting = f" ({title})" if len(panels) > 1 else ""
            parts[f"{column}, low to high ({title})"] = tally(selection, setting, family)
    if len(panels) > 1:
        label = f"{column}, low to high (all)"
        parts[label] = tally(chosen_among(expectations), setting="", family=label)
    return parts


def _parts(all_cells: Sequence[Cells], columns: dict[str, list[Expectation]]) -> dict[str, Part]:
    is_film = isinstance(all_cells[0], CellTracks)
    panels = panels_of(all_cells, _MOST_PANELS, _FEWEST_FRAMES_IN_A_PANEL if is_film else _FEWEST_IN_A_PANEL)
    # Only tallies that hold all that the fit has seen lose degrees of freedom to it.
    is_all_there_is = len(columns) == 1 and not is_film
    parts: dict[str, Part] = {}
    coarse = {}
    for column, expectations in sorted(columns.items()):
        everything = chosen_among(expectations)
        if not everything:
            continue
        binning = None if expectations[0].observation.covariates else Binning(everything)
        parts |= _by_panel(expectations, panels, binning, family="" if is_all_there_is else column)
        parts |= _by_covariate(everything)
        if binning and not is_all_there_is:
            coarse[column] = binning.coarse(everything)
        if binning and is_film:
            parts[f"steps of {column}, down to up"] = _steps(everything, binning.fine(everything))
            parts[f"pairs of moves of {column}"] = _moves(everything, coarse[column])
        if is_film:
            parts |= _memory(everything)
    for first, second in itertools.combinations(coarse, 2):
        tally = _jointly(columns[first], columns[second], coarse[first], coarse[second])
        parts[tally.family] = tally
    return {label: part for label, part in parts.items() if part.size}


def _outliers(expectation: Expectation, values_in_all: float) -> list[Outlier]:
    cells = expectation.cells
    lower, at_most = expectation.ranks
    rows = np.flatnonzero(2 * values_in_all * np.minimum(at_most, 1 - lower) < _OUTLYING)
    chances = expectation.chances_so_far_out(rows)
    return [
        Outlier(
            cells.kind,
            row=label,
            column=expectation.observation.column,
            value=float(expectation.values[row]),
            chance=float(chance),
            cost=-float(expectation.evaluation.logs[row]),
        )
        for row, label, chance in zip(rows, cells.label[rows].tolist(), chances, strict=True)
    ]


def checked(
    all_cells: Sequence[Cells], values: Values, effort: Effort, fitted: Collection[str]
) -> tuple[dict[str, Goodness], list[Outlier]]:
    """The goodness of fit by kind of data, and the outliers, the furthest first."""
    kinds = dict.fromkeys(cells.kind for cells in all_cells)
    # Where two kinds share the parameters, it is safer to charge them to neither than to each.
    charged = len(fitted) if len(kinds) == 1 else 0
    values_in_all = sum(cells.weight @ np.isfinite(cells.seen).sum(axis=1) for cells in all_cells)
    goodness = {}
    outliers = []
    for kind in kinds:
        of_kind = [cells for cells in all_cells if cells.kind == kind]
        columns = defaultdict(list)
        for cells in of_kind:
            evaluation = cells.evaluator.evaluate(values, effort)
            for place, observation in enumerate(cells.observations):
                expectation = Expectation(cells, evaluation, place, fitted)
                columns[observation.column].append(expectation)
                outliers += _outliers(expectation, values_in_all)
        goodness[kind] = Goodness.of(_parts(of_kind, columns), charged)
    return goodness, sorted(outliers, key=lambda outlier: outlier.chance)

"""What no trajectory may ever do."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy

from fim_model._internal import TIME, Process, names

from ...._arrays import Floats
from ...._exact import values_of
from ...experiments import Batch, changes_of
from ...statistics import Discrepancy, share
from ..family import Family, Finding
from ..results import Reference

# An approximate solver keeps its conservation laws only to rounding, and the C solvers print six digits.
_SLACK = 1e-4
_PRINTED_WHOLE = 1e6
# The exact solution leaves out states that are merely rare. This many in the sample are not that.
_MOST_UNLISTED = 3

# The words for a fault, the rows that have it, and the species in it.
Fault = tuple[str, np.ndarray, list[str]]


def _in_values(process: Process, values: dict[str, Floats], time: Floats, is_exact: bool) -> Iterator[Fault]:
    network = process.network
    for name, reported in values.items():
        yield f"{name} is not finite", ~np.isfinite(reported), [name]
        if name in network.species:
            if not network.species[name].allow_negative_populations:
                yield f"{name} is negative", reported < (0 if is_exact else -_SLACK), [name]
            if is_exact:
                yield f"{name} is not whole", np.floor(reported) < reported, [name]
        elif names(process.columns[name]).isdisjoint(process.variables):
            wanted = values_of(process.columns[name], network.values | values | {TIME: time})
            differs = ~np.isclose(reported, wanted, rtol=_SLACK, atol=_SLACK * np.abs(wanted).mean())
            yield f"{name} does not follow its rule", differs, [name]


def _slack(counts: Floats, is_exact: bool) -> Floats:
    """How far each count may have been rounded. Usually none was, and one column of zeros stands for all."""
    sizes = np.abs(counts)
    if not is_exact:
        return _SLACK * np.maximum(sizes, 1)
    if sizes.max(initial=0) >= _PRINTED_WHOLE:
        return np.where(sizes >= _PRINTED_WHOLE, _SLACK * sizes, 0)
    return np.zeros((len(counts), 1))


def _in_moves(process: Process, values: dict[str, Floats], batch: Batch, is_exact: bool) -> Iterator[Fault]:
    """Of the counts that only reactions change."""
    network = process.network
    free = [s for s, name in enumerate(network.species) if name not in network.times_assigned]
    species = np.array(list(network.species), object)[free]
    changes = np.array(list(changes_of(network).values()), int).reshape(-1, len(network.species))[:, free]
    counts = np.array([values[name] for name in species]).reshape(-1, batch.index.size)
    moves = np.diff(counts, prepend=0)
    moves[:, batch.firsts] = 0
    slack = _slack(counts, is_exact)

    for name, possible, move, margin in zip(species, changes.T, moves, slack, strict=True):
        if not possible.any():
            yield f"{name} changes, though nothing changes it", np.abs(move) > margin, [name]
        elif is_exact:
            if possible.min() >= 0 or possible.max() <= 0:
                yield f"{name} changes as no reaction can", move * np.sign(possible.sum()) < -margin, [name]
            if (divisor := np.gcd.reduce(possible)) > 1:
                yield f"{name} changes as no reaction can", (move % divisor > 0) & (margin == 0), [name]

    varying = changes.any(axis=0)
    if varying.any() and (laws := scipy.linalg.null_space(changes[:, varying].astype(float))).size:
        drift = np.abs(laws @ (laws.T @ moves[varying])) > 1e-6 + slack[varying].sum(axis=0)
        involved = list(species[varying][drift.any(axis=1)])
        yield f"a conservation law among {', '.join(involved[:6])} is broken", drift.any(axis=0), involved


class Invariants(Family):
    checks = ("invariants",)
    place = 10
    statistical = decisive = False
    required = True
    # Numbers of trajectories.
    _seen = _broken = _unlisted = 0

    def _at_the_start(self, values: dict[str, Floats], batch: Batch) -> Iterator[Fault]:
        for name, count in self.case.start(batch).items():
            reported = values[name][batch.firsts]
            is_wrong = ~np.isclose(reported, count, rtol=1e-5, atol=1e-9)
            if is_wrong.any():
                wanted = np.broadcast_to(count, reported.shape)[is_wrong][0]
                where = f", in the run '{batch.series}'" if batch.experiment else ""
                words = f"{reported[is_wrong][0]:g} where the model has {wanted:g}{where}"
                first_words = self.case.wrong_starts.setdefault(name, words)
                rows = np.isin(np.arange(batch.index.size), batch.firsts[is_wrong])
                yield f"{name} has the wrong start: {first_words}", rows, [name]

    def _add(self, batch: Batch) -> None:
        process = self.case.process(batch)
        is_exact = self.case.kind == "exact"
        values = dict(zip(process.columns, batch.values, strict=False))
        is_broken = np.zeros(batch.index.size, bool)
        with np.errstate(invalid="ignore"):
            for fault, rows, species in chain(
                self._at_the_start(values, batch),
                _in_values(process, values, batch.time, is_exact),
                _in_moves(process, values, batch, is_exact),
            ):
                if rows.any():
                    self.case.broken.setdefault(fault, set()).update(species)
                    is_broken |= rows
        self._seen += len(batch)
        self._broken += int(np.logical_or.reduceat(is_broken, batch.firsts).sum())

    def observe(self, batch: Batch) -> None:
        self._unlisted += self.case.unreachable(batch)
        if not (self.case.given and self.case.given.events):
            self._add(batch)

    def findings(self) -> Iterator[Finding]:
        case = self.case
        if case.given and case.given.events:
            for batch in case.batches_of(case.given.events):
                self._add(batch)
        if self._unlisted >= _MOST_UNLISTED + 1e-6 * self._seen and not case.broken:
            case.broken["it has states that cannot be reached, or all but never are"] = set()
            self._broken = self._unlisted
        yield Finding(
            "invariants",
            share(self._broken, self._seen, 0.0, case.alpha) if self._seen else Discrepancy(0),
            fault="; ".join(list(case.broken)[:5]),
            remark=case.start_remark,
            is_certain=True,
            reference=Reference.MODEL,
        )

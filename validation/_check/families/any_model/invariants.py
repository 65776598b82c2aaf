"""What no trajectory may ever do."""

from collections.abc import Iterator

import numpy as np
import scipy

from fim_model._internal import TIME, Process, names

from ...._exact import values_of
from ...experiments import Batch, changes_of
from ...statistics import Discrepancy, Floats, share
from ..family import Family, Finding
from ..results import Reference

# An approximate solver keeps its conservation laws only to rounding, and the C solvers print six digits.
_SLACK, _PRINTED_WHOLE = 1e-4, 1e6
# The exact solution leaves out states that are merely rare. This many in the sample are not that.
_MOST_UNLISTED = 3

# The words for a fault, the rows that have it, and the species in it.
Fault = tuple[str, np.ndarray, list[str]]


def _in_values(process: Process, values: dict[str, Floats], time: Floats, is_exact: bool) -> Iterator[Fault]:
    network = process.network
    for name, own in values.items():
        yield f"{name} is not finite", ~np.isfinite(own), [name]
        if name in network.species:
            if not network.species[name].allow_negative_populations:
                yield f"{name} is negative", own < (0 if is_exact else -_SLACK), [name]
            if is_exact:
                yield f"{name} is not whole", np.floor(own) < own, [name]
        elif names(rule := process.columns[name]).isdisjoint(process.variables):
            wanted = values_of(rule, network.values | values | {TIME: time})
            differs = ~np.isclose(own, wanted, rtol=_SLACK, atol=_SLACK * np.abs(wanted).mean())
            yield f"{name} does not follow its rule", differs, [name]


def _in_moves(process: Process, values: dict[str, Floats], batch: Batch, is_exact: bool) -> Iterator[Fault]:
    """Of the counts that only reactions change."""
    network = process.network
    free = [s for s, name in enumerate(network.species) if name not in network.times_assigned]
    species = np.array(list(network.species), object)[free]
    changes = np.array(list(changes_of(network).values()), int).reshape(-1, len(network.species))[:, free]
    counts = np.array([values[name] for name in species]).reshape(-1, batch.index.size)
    moves, slack = np.diff(counts, prepend=0), np.zeros((len(free), 1))
    moves[:, batch.firsts] = 0
    if not is_exact or np.abs(counts).max(initial=0) >= _PRINTED_WHOLE:
        slack = _SLACK * np.maximum(np.abs(counts), 1) * ((np.abs(counts) >= _PRINTED_WHOLE) | (not is_exact))
    for name, own, move, margin in zip(species, changes.T, moves, slack, strict=True):
        if not own.any():
            yield f"{name} changes, though nothing changes it", np.abs(move) > margin, [name]
        elif is_exact:
            if own.min() >= 0 or own.max() <= 0:
                yield f"{name} changes as no reaction can", move * np.sign(own.sum()) < -margin, [name]
            if (step := np.gcd.reduce(own)) > 1:
                yield f"{name} changes as no reaction can", (move % step > 0) & (margin == 0), [name]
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
    _seen = _broken = _unlisted = 0

    def _at_the_start(self, values: dict[str, Floats], batch: Batch) -> Iterator[Fault]:
        for name, count in self.case.start(batch).items():
            found, rows = values[name][batch.firsts], np.zeros(batch.index.size, bool)
            rows[batch.firsts] = is_wrong = ~np.isclose(found, count, rtol=1e-5, atol=1e-9)
            if is_wrong.any() and name not in self.case.wrong_starts:
                wanted = np.broadcast_to(count, found.shape)[is_wrong][0]
                where = f", in the run '{batch.series}'" if batch.experiment else ""
                self.case.wrong_starts[name] = f"{found[is_wrong][0]:g} where the model has {wanted:g}{where}"
            yield f"{name} has the wrong start: {self.case.wrong_starts.get(name)}", rows, [name]

    def _add(self, batch: Batch) -> None:
        process, is_exact = self.case.process(batch), self.case.kind == "exact"
        values, broken = (
            dict(zip(process.columns, batch.values, strict=False)),
            np.zeros(batch.index.size, bool),
        )
        with np.errstate(invalid="ignore"):
            for faults in (
                self._at_the_start(values, batch),
                _in_values(process, values, batch.time, is_exact),
                _in_moves(process, values, batch, is_exact),
            ):
                for fault, rows, species in faults:
                    if rows.any():
                        self.case.broken.setdefault(fault, set()).update(species)
                        broken |= rows
        self._seen += len(batch)
        self._broken += int(np.logical_or.reduceat(broken, batch.firsts).sum())

    def observe(self, batch: Batch) -> None:
        self._unlisted += self.case.unreachable(batch)
        if not (self.case.given and self.case.given.events):
            self._add(batch)

    def findings(self) -> Iterator[Finding]:
        case = self.case
        for batch in case.batches_of(case.given.events) if case.given and case.given.events else ():
            self._add(batch)
        if self._unlisted >= _MOST_UNLISTED + 1e-6 * self._seen and not case.broken:
            case.broken["it has states that cannot be reached, or all but never are"] = set()
            self._broken = self._unlisted
        comparison = share(self._broken, self._seen, 0.0, case.alpha) if self._seen else Discrepancy(0)
        fault, remark = "; ".join(list(case.broken)[:5]), case.start_remark
        yield Finding(
            "invariants", comparison, fault=fault, remark=remark, is_certain=True, reference=Reference.MODEL
        )

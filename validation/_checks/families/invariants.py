"""What no trajectory may ever do."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._experiments import Batch
from ..._statistics import Comparison, share
from ..family import Case, Family, Finding

# An approximate solver keeps its conservation laws only to rounding.
_SLACK = 1e-4


def _faults(batch: Batch, exact: bool) -> dict[str, NDArray[np.bool_]]:
    """Where each fault occurs, by trajectory and time."""
    experiment, slack = batch.experiment, 0 if exact else _SLACK
    n, on, off = batch.reported
    finite = np.isfinite(batch.reported).all(axis=0)
    faults = {
        "a value that is not finite": ~finite,
        "S_on + S_off is not 1": np.abs(on + off - 1) > slack,
        "a negative count": (batch.reported < -slack).any(axis=0),
    }
    if exact:
        faults["a fractional count"] = (batch.reported != np.floor(batch.reported)).any(axis=0) & finite
    if experiment is not None:
        starts_on = experiment.state == "on"
        faults["a wrong initial state"] = (n[:, :1] != experiment.n) | (on[:, :1] != starts_on)
        if exact and experiment.trapped:
            faults["a flip whose rate is zero"] = np.diff(on if starts_on else off) > 0
    return faults


class Invariants(Family):
    checks = ("invariants",)
    place = 10
    statistical = decisive = False
    required = True

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._seen = self._broken = 0
        self._found: set[str] = set()

    def observe(self, batch: Batch) -> None:
        with np.errstate(invalid="ignore"):
            faults = _faults(batch, self.case.kind == "exact")
        broken = np.zeros(len(batch), dtype=bool)
        for name, where in faults.items():
            if where.any():
                self._found.add(name)
                broken |= where.any(axis=1)
        self._broken += int(broken.sum())
        self._seen += len(batch)

    def findings(self) -> Iterator[Finding]:
        if not self._seen:
            yield Finding("invariants", Comparison(0))
            return
        comparison = share(self._broken, self._seen, 0.0, self.case.alpha)
        yield Finding("invariants", comparison, fault="; ".join(sorted(self._found)))

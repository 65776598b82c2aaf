"""An ODE solver against the rate equations, and those against the true mean."""

import math
from collections.abc import Iterator

import numpy as np

from ...experiments import SwitchBatch, fractions_on
from ...simulators import Solver
from ...statistics import Discrepancy, Floats
from ..family import Finding
from ..results import MeanFieldPanel, Reference
from .case import PlannedFamily

_TOLERANCE = 1e-3


def _largest_error(found: Floats, wanted: Floats) -> float:
    return float(np.abs(found - wanted).max() / (wanted.max() or 1.0))


class MeanFieldChecks(PlannedFamily):
    checks = ("mean_field",)
    place = 90
    required = True
    statistical = False

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and solver.kind == "deterministic"

    def observe(self, batch: SwitchBatch) -> None:
        self._n, self._on, _ = batch.grid[:, 0]

    def findings(self) -> Iterator[Finding]:
        main, switch = self.case.plan.main, self.case.plan.switch
        field = switch.mean_field(main.times, state=main.state, n=main.n)
        exact = fractions_on(self.case.rates, main.state, main.n, main.times)
        error = float(
            np.maximum(_largest_error(self._on, field.fraction_on), _largest_error(self._n, field.mean))
        )
        field_on, exact_on = field.fraction_on[-1], exact[-1]
        yield Finding(
            "mean_field",
            Discrepancy(
                samples=1,
                effect=error,
                low=error,
                high=error,
                detectable=_TOLERANCE,
                observed=self._on[-1],
                expected=field_on,
            ),
            main.end,
            note=f"the mean field has {field_on:.4g} on; the exact value is {exact_on:.4g}",
            panel=MeanFieldPanel(
                "mean_field", main.times.tolist(), self._on.tolist(), field.fraction_on.tolist(), exact
            ),
            mean_field_gap=field_on / exact_on - 1 if exact_on else math.nan,
            reference=Reference.RATE_EQUATIONS,
            agrees=error <= _TOLERANCE,
        )

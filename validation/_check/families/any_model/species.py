"""Each species, and each pair: at the output times against their distribution, and from step to step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...experiments import Batch, CountTally, DrawnResiduals, changes_of
from ...statistics import Sums, largest
from ..family import FEWEST_SAMPLES, FEWEST_STEPS, Finding
from ..results import SPECIES, Reason, Reference, SpeciesPanel
from .case import ModelCase, ModelFamily

_STEP_FEATURES = ("change", "spread")


class SpeciesChecks(ModelFamily):
    checks = (SPECIES, "covariances")
    place = 20

    def __init__(self, case: ModelCase) -> None:
        super().__init__(case)
        self._counts: CountTally | None = None
        self._reference = case.step_reference
        # By series: the change in each count, and then the spread of each.
        self._moves: dict[str, Sums] = {}
        self._steps = 0

    def observe(self, batch: Batch) -> None:
        if self.case.is_ensemble(batch):
            reference = self.case.reference(batch)
            if reference.truth.laws:
                self._counts, self._reference = self._counts or CountTally(reference), Reference.EXACT
                self._counts.add(batch.grid, None)
            elif runs := self.case.runs(batch):
                self._counts, self._reference = (
                    self._counts or CountTally(reference),
                    self.case.runs_reference(batch),
                )
                self._counts.add(batch.grid[:, : runs.ends.shape[2]], runs.ends)

    def observe_steps(self, residuals: DrawnResiduals) -> None:
        if self.case.stated.direct or (residuals.are_fresh and not self._counts):
            rows = slice(len(_STEP_FEATURES) * len(self.case.stated.counted))
            sums = Sums.of(residuals.values[rows], residuals.variances[rows])
            self._moves.setdefault(residuals.steps.series, Sums.zeros(rows.stop)).add(sums)
            self._steps += residuals.judged

    def _with_means(self, finding: Finding, counts: CountTally, s: int) -> Finding:
        """At the time at which it is furthest from its distribution."""
        z = np.abs(counts.of_species(s).z).reshape(counts.times.size, -1)
        (found, wanted), spreads = np.round(counts.means(s), 10) + 0.0, counts.spreads(s)
        is_off = z[:, 0].max() > 4
        k = int(
            np.argmax(np.abs(found - wanted) * (z[:, 0] >= z[:, 0].max() / 2) if is_off else z.max(axis=1))
        )
        x, seen, expected = counts.histogram(s, k)
        panel = SpeciesPanel(
            check="species",
            species=counts.reference.species[s],
            is_exact=self._reference == Reference.EXACT,
            times=counts.times.tolist(),
            means=[found.tolist(), wanted.tolist()],
            spreads=spreads.tolist(),
            x=x.tolist(),
            counts=seen.tolist(),
            p=expected.tolist(),
            time=counts.times[k],
            events=tuple(counts.reference.event_times[:50]),
        )
        fault = f"its mean at t = {panel.time:.4g} is {found[k]:.4g}, and should be {wanted[k]:.4g}"
        comparison = finding.comparison._replace(observed=found[k], expected=wanted[k])
        return replace(
            finding,
            comparison=comparison,
            time=panel.time,
            panel=panel,
            fault=fault if is_off else finding.fault,
        )

    def _species(self, s: int) -> Finding:
        stated, counts, name = self.case.stated, self._counts, self.case.stated.species[s]
        parts = [counts.of_species(s) if counts else Sums.zeros(0)]
        if s in stated.counted:
            parts += [sums[stated.counted.index(s) :: len(stated.counted)] for sums in self._moves.values()]
        worst = largest(Sums.joined(parts).as_row(), counts.size if counts else self._steps, self.case.alpha)
        if counts and worst.column < parts[0].total.size:
            fault = f"worst in {counts.describe(s, worst.column)}"
        else:
            feature = _STEP_FEATURES[(worst.column - parts[0].total.size) % len(_STEP_FEATURES)]
            fault = f"worst in its {feature} from one output to the next"
        fewest = FEWEST_SAMPLES if counts else FEWEST_STEPS
        finding = Finding(
            SPECIES + name, worst.comparison, fault=fault, fewest=fewest, reference=self._reference
        )
        if counts:
            why_not = counts.reference.truth.why_not
            remark = why_not and f"there is no exact solution, since {why_not}"
            finding = replace(
                self._with_means(finding, counts, s),
                remark=remark,
                is_capped=self._reference == Reference.DIRECT,
            )
        if broken := [fault for fault, species in self.case.broken.items() if name in species]:
            comparison = finding.comparison._replace(p_value=0.0)
            return replace(finding, comparison=comparison, fault="; ".join(broken), is_certain=True)
        if not counts and not self._steps and not stated.direct:
            why = f"{stated.why_not_direct}; so give many trajectories, all with the same output times from 0"
            return replace(finding, doubt=Reason.UNTESTABLE, why=why)
        changes = changes_of(stated.process.network).values()
        is_random = s in stated.counted and any(change[stated.counted.index(s)] for change in changes)
        if (
            np.isnan(worst.comparison.p_value)
            and not is_random
            and (counts or s in stated.counted or self._steps)
        ):
            return replace(finding, agrees=True, note="it is not random")
        return finding

    def findings(self) -> Iterator[Finding]:
        yield from map(self._species, range(len(self.case.stated.species)))
        if (counts := self._counts) and counts.pairs[0].size:
            worst = largest(counts.of_pairs().as_row(), counts.size, self.case.alpha)
            when, pair = divmod(worst.column, counts.pairs[0].size)
            first, second = (counts.reference.species[side[pair]] for side in counts.pairs)
            time, fault = counts.times[counts.paired_at[when]], f"worst in {first} with {second}"
            yield Finding("covariances", worst.comparison, time, fault=fault, reference=self._reference)

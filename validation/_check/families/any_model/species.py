"""Each species, and each pair: at the output times against their distribution, and from step to step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...experiments import Batch, CountTally, DrawnResiduals, changes_of
from ...statistics import Sums, largest
from ..family import FEWEST_STEPS, Finding
from ..results import SPECIES, Reason, Reference, SpeciesPanel
from .case import ModelCase, ModelFamily

_STEP_FEATURES = ("change", "spread")
# A mean that is off by this many standard errors is what a row's note describes.
_PLAINLY_OFF = 4
# More marks than this would hide a plot.
_MOST_EVENTS_SHOWN = 50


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
        if not self.case.is_ensemble(batch):
            return
        reference = self.case.reference(batch)
        if reference.truth.laws:
            self._reference = Reference.EXACT
            self._counts = self._counts or CountTally(reference)
            self._counts.add(batch.grid, None)
        elif runs := self.case.runs(batch):
            self._reference = self.case.runs_reference(batch)
            self._counts = self._counts or CountTally(reference)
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
        z_of_means = z[:, 0]
        # Adding zero turns -0.0 into 0.0.
        means, wanted = np.round(counts.means(s), 10) + 0.0
        if z_of_means.max() > _PLAINLY_OFF:
            k = int(np.argmax(np.abs(means - wanted) * (z_of_means >= z_of_means.max() / 2)))
            fault = f"its mean at t = {counts.times[k]:.4g} is {means[k]:.4g}, and should be {wanted[k]:.4g}"
        else:
            k = int(np.argmax(z.max(axis=1)))
            fault = finding.fault
        x, seen, expected = counts.histogram(s, k)
        panel = SpeciesPanel(
            check="species",
            species=counts.reference.species[s],
            is_exact=self._reference == Reference.EXACT,
            times=counts.times.tolist(),
            means=[means.tolist(), wanted.tolist()],
            spreads=counts.spreads(s).tolist(),
            x=x.tolist(),
            counts=seen.tolist(),
            p=expected.tolist(),
            time=counts.times[k],
            events=tuple(counts.reference.event_times[:_MOST_EVENTS_SHOWN]),
        )
        why_not = counts.reference.truth.why_not
        return replace(
            finding,
            comparison=finding.comparison._replace(observed=means[k], expected=wanted[k]),
            time=panel.time,
            panel=panel,
            fault=fault,
            remark=f"there is no exact solution, since {why_not}" if why_not else "",
            is_capped=self._reference == Reference.DIRECT,
        )

    def _compared(self, s: int) -> Finding:
        """By the worst of its features at the output times, and of those of its steps."""
        stated = self.case.stated
        counts = self._counts
        parts = [counts.of_species(s) if counts else Sums.zeros(0)]
        if s in stated.counted:
            parts += [sums[stated.counted.index(s) :: len(stated.counted)] for sums in self._moves.values()]
        worst = largest(Sums.joined(parts).as_row(), counts.size if counts else self._steps, self.case.alpha)
        place_in_steps = worst.column - parts[0].total.size
        if counts and place_in_steps < 0:
            fault = f"worst in {counts.describe(s, worst.column)}"
        else:
            feature = _STEP_FEATURES[place_in_steps % len(_STEP_FEATURES)]
            fault = f"worst in its {feature} from one output to the next"
        finding = Finding(
            SPECIES + stated.species[s], worst.comparison, fault=fault, reference=self._reference
        )
        return self._with_means(finding, counts, s) if counts else replace(finding, fewest=FEWEST_STEPS)

    def _species(self, s: int) -> Finding:
        stated = self.case.stated
        finding = self._compared(s)
        broken = [fault for fault, species in self.case.broken.items() if stated.species[s] in species]
        if broken:
            comparison = finding.comparison._replace(p_value=0.0)
            return replace(finding, comparison=comparison, fault="; ".join(broken), is_certain=True)
        was_compared = self._counts or self._steps
        if not was_compared and not stated.direct:
            why = f"{stated.why_not_direct}; so give many trajectories, all with the same output times from 0"
            return replace(finding, doubt=Reason.UNTESTABLE, why=why)
        changes = changes_of(stated.process.network).values()
        is_random = s in stated.counted and any(change[stated.counted.index(s)] for change in changes)
        if np.isnan(finding.p_value) and not is_random and (was_compared or s in stated.counted):
            return replace(finding, agrees=True, note="it is not random")
        return finding

    def findings(self) -> Iterator[Finding]:
        yield from map(self._species, range(len(self.case.stated.species)))
        counts = self._counts
        if counts and counts.pairs[0].size:
            worst = largest(counts.of_pairs().as_row(), counts.size, self.case.alpha)
            when, pair = divmod(worst.column, counts.pairs[0].size)
            first, second = (counts.reference.species[side[pair]] for side in counts.pairs)
            yield Finding(
                "covariances",
                worst.comparison,
                time=counts.times[counts.paired_at[when]],
                fault=f"worst in {first} with {second}",
                reference=self._reference,
            )

"""The findings on a model: one for each species, and those on invariants, covariances and reactions."""

import functools
import operator
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ..._experiments import Ensemble, ModelPlan, OutputSteps, changes_of
from ..._simulators import Kind
from ..._statistics import Comparison, Floats, Scores, Sums, largest, share
from ..apparent_rates import apparent_rates, rate_finding
from ..family import FEWEST_SAMPLES, FEWEST_STEPS, Finding
from ..results import COVARIANCES, MODEL_INVARIANTS, REACTIONS, SPECIES, Evidence
from .counts import FEATURES, CountTally
from .invariants import Invariants
from .reactions import evidence
from .steps import DRAWS, STEP_FEATURES, StepTally, TrajectoryTally, path_scores

OWN_WORD = "NumbaSSASolver is itself the reference here, and cannot vouch for itself"


def _as_row(sums: Sums) -> Sums:
    return Sums(sums.total[None], sums.observed[None], sums.predicted[None])


class Judge:
    """Is shown a solver's output in parts, and keeps only sums."""

    def __init__(
        self, plan: ModelPlan, kind: Kind, alpha: float, rng: np.random.Generator, is_reference: bool = False
    ) -> None:
        self._plan, self._alpha, self._rng, self._is_reference = plan, alpha, rng, is_reference
        self._reactions = list(changes_of(plan.process.network))
        self.invariants = Invariants(plan, kind == "exact")
        self._counts: CountTally | None = None
        self._steps: list[StepTally] = []
        self._whole: TrajectoryTally | None = None
        self.events: OutputSteps | None = None

    def step_tally(self, seconds: float) -> StepTally | None:
        """For the steps of one more experiment, if steps can be judged."""
        if self._plan.direct is None or not self._reactions:
            return None
        self._steps.append(StepTally(self._plan.direct, seconds, self._rng))
        return self._steps[-1]

    def add_rows(self, values: Floats, time: Floats, index: np.ndarray, tally: StepTally | None) -> None:
        """``values`` are by species and output, and ``index`` counts each trajectory's outputs from 0."""
        earlier, ends = np.arange(index.size) - (index > 0), np.flatnonzero(index > 0)
        with np.errstate(invalid="ignore"):
            self.invariants.add(values, values[:, earlier], time, np.cumsum(index == 0))
        if tally:
            counts = values[self._plan.counted]
            tally.add(OutputSteps(time[ends - 1], time[ends], counts[:, ends - 1], counts[:, ends]))

    def add_ensemble(self, ensemble: Ensemble, tally: StepTally | None) -> None:
        species, size, outputs = ensemble.values.shape
        times, index = np.tile(ensemble.times, size), np.tile(np.arange(outputs), size)
        self.add_rows(ensemble.values.reshape(species, -1), times, index, tally)

    def add_counts(self, values: Floats) -> None:
        """By species, trajectory and output time, from the plan's own start and at its own times."""
        plan, values, references = self._plan, values[:, :, self._plan.compared], None
        self._counts = self._counts or CountTally(plan)
        if plan.direct is None and self._reactions:
            self._whole = self._whole or TrajectoryTally(plan, len(self._reactions), self._rng, {})
            references = self._whole.add(values)
        elif not plan.truth.laws:
            drawn = plan.reference(DRAWS * values.shape[1], int(self._rng.integers(2**62)))
            references = np.array(np.split(drawn, DRAWS, axis=1))
        self.invariants.add_compared(values)
        self._counts.add(values, references)

    @property
    def _doubt(self) -> str:
        return OWN_WORD if self._is_reference and not self._plan.truth.laws else ""

    def _species(self, s: int) -> Finding:
        plan, name, counts = self._plan, self._plan.species[s], self._counts
        parts, steps = [counts.of_species(s)] if counts else [], sum(tally.steps for tally in self._steps)
        if s in plan.counted:
            parts += [tally.by_species[plan.counted.index(s)] for tally in self._steps]
        sums = Sums.joined([Sums.zeros(0), *parts])
        worst = largest(_as_row(sums), counts.size if counts else steps, self._alpha)
        finding = Finding(
            SPECIES + name,
            worst.comparison,
            doubt=self._doubt,
            fewest=FEWEST_SAMPLES if counts else FEWEST_STEPS,
        )
        at_times = parts[0].total.size if counts else 0
        if worst.column >= at_times:
            feature = STEP_FEATURES[(worst.column - at_times) % len(STEP_FEATURES)]
            fault = f"worst in its {feature} from one output to the next"
        else:
            fault = f"worst in {counts and counts.describe(s, worst.column)}"
        if counts:
            panel = counts.panel(s)
            (found, wanted), z = np.round(panel.means, 10) + 0.0, np.abs(parts[0].z[::FEATURES])
            k = int(np.argmax(np.abs(found - wanted) * (z >= z.max() / 2)))
            if z[k] > 4:
                fault = (
                    f"its mean at t = {panel.times[k]:.4g} is {found[k]:.4g}, and should be {wanted[k]:.4g}"
                )
            comparison = finding.comparison._replace(observed=found[k], expected=wanted[k])
            finding = replace(finding, comparison=comparison, time=panel.times[k], panel=panel)
        if broken := [fault for fault, species in self.invariants.found.items() if name in species]:
            return replace(
                finding, comparison=finding.comparison._replace(p_value=0.0), fault="; ".join(broken)
            )
        is_certain = (
            not any(changes[plan.counted.index(s)] for changes in changes_of(plan.process.network).values())
            if s in plan.counted
            else True
        )
        if np.isnan(worst.comparison.p_value) and is_certain and self.invariants.seen:
            return replace(finding, agrees=True, note="it is not random")
        if (
            not finding.doubt
            and finding.comparison.samples >= finding.fewest
            and not worst.comparison.detectable <= finding.tolerance
        ):
            finding = replace(finding, doubt="it varies too seldom in this sample to tell")
        return replace(finding, fault=fault)

    def _covariances(self, counts: CountTally) -> Finding:
        worst = largest(_as_row(counts.of_pairs()), counts.size, self._alpha)
        when, pair = divmod(worst.column, counts.pairs[0].size)
        first, second = (self._plan.species[side[pair]] for side in counts.pairs)
        time = counts.times[counts.paired_at[when]]
        return Finding(COVARIANCES, worst.comparison, time, self._doubt, f"worst in {first} with {second}")

    def _evidence(self) -> tuple[list[Evidence], int]:
        direct, events = self._plan.direct, self.events
        tallies: list[StepTally | TrajectoryTally] = (
            [self._whole] if self._whole else [t for t in self._steps if t.steps]
        )
        if events and direct:
            scores = path_scores(direct, events, {})
            firings = direct.rates(events.start, events.time) @ (events.later - events.time)
            return evidence(
                self._reactions, firings, scores, self._alpha, functools.partial(path_scores, direct, events)
            ), len(events)
        if not tallies:
            return [], 0

        def rescored(factors: Mapping[str, float]) -> Scores:
            return functools.reduce(operator.add, (tally.rescored(factors) for tally in tallies))

        scores = functools.reduce(operator.add, (tally.scores() for tally in tallies))
        firings = np.sum([tally.firings for tally in tallies], axis=0)
        return evidence(self._reactions, firings, scores, self._alpha, rescored), sum(
            t.steps for t in tallies
        )

    def findings(self) -> Iterator[Finding]:
        seen = self.invariants.seen
        comparison = share(self.invariants.broken, seen, 0.0, self._alpha) if seen else Comparison(0)
        yield Finding(MODEL_INVARIANTS, comparison, fault="; ".join(list(self.invariants.found)[:5]))
        yield from map(self._species, range(len(self._plan.species)))
        if self._counts and self._counts.pairs[0].size:
            yield self._covariances(self._counts)
        found, samples = self._evidence()
        if found:
            finding = rate_finding(
                REACTIONS, apparent_rates(pd.DataFrame(map(asdict, found))), samples, self._alpha
            )
            yield replace(finding, doubt=self._doubt if self._whole else "", reactions=tuple(found))
        elif self._reactions:
            yield Finding(REACTIONS, Comparison(0), doubt="no step was short enough to be judged")

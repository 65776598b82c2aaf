"""Whether the trajectories are independent: not repeated, not moving together, and not fixed by the seed."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import fft, special

from ...._arrays import Floats
from ...experiments import FRAMES, Batch, StepResiduals
from ...simulators import Solver
from ...statistics import Discrepancy, PathHashes, Sums, chance_of_repeats, largest, worst_of
from ..case import Case
from ..family import FEWEST_STEPS, Family, Finding
from ..results import Reason, Reference

# The most paths that are kept, and the most steps if fresh runs have to be made for them.
_MOST_PATHS = 2_000_000
_MOST_DRAWN = 150_000
# Fewer trajectories than this are cut into pieces of this many steps, so that one long run can repeat itself.
_FEW = 100
_PIECE = 50

# Pairs that share random numbers do so from the start and then drift apart, so early steps are enough.
_MOST_RESIDUALS = 900_000
_FIRST_STEPS = 10
# Residuals are also summed over this many first steps.
_SUMMED = (3, 8, 30)
# Each distance between trajectories has its own sums, so this bounds the memory.
_MOST_APART = 100_000

# The trajectories for each seed. A few are enough to show that a seed is ignored.
_FEWEST_PER_SEED = 4
_MOST_PER_SEED = 100


class Repeats(Family):
    """Trajectories, or halves of them, that come out equal more often than chance allows."""

    checks = ("repeats",)
    place = 60
    decisive = False

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        # By series, and by the part of a trajectory.
        self._paths: dict[tuple[str, str], list[PathHashes]] = defaultdict(list)
        self._trajectories: dict[str, int] = defaultdict(int)
        self._full_series: set[str] = set()

    def observe(self, batch: Batch) -> None:
        series = batch.series
        seen = self._trajectories[series]
        if seen >= _MOST_PATHS or series in self._full_series:
            return
        paths = self.case.paths(batch)
        if paths is None:
            return
        steps = paths.steps
        self._trajectories[series] += steps.trajectories
        is_drawn = len(paths.codes) > 1
        if is_drawn and seen and self._trajectories[series] * steps.longest >= _MOST_DRAWN:
            self._full_series.add(series)

        length = min(steps.longest, _PIECE) if steps.trajectories < _FEW and not is_drawn else steps.longest
        position = steps.index % length
        self._paths[series, "whole trajectories"].append(paths.hashes(position))
        half = length // 2
        if half:
            self._paths[series, "first halves"].append(paths.hashes(position, position < half))
            self._paths[series, "second halves"].append(paths.hashes(position - half, position >= half))

    def findings(self) -> Iterator[Finding]:
        if not self._paths:
            why = "it needs trajectories that share their output times from 0" if self.case.given else ""
            yield Finding("repeats", doubt=Reason.UNTESTABLE if self.case.given else Reason.TOO_SLOW, why=why)
            return
        parts = {
            f"{part} of the run '{series}'": chance_of_repeats(
                PathHashes.joined(hashes), self._trajectories[series], self.case.alpha / len(self._paths)
            )
            for (series, part), hashes in self._paths.items()
        }
        worst = worst_of(parts, self.case.alpha)
        repeats = worst.comparison
        yield Finding(
            "repeats",
            repeats,
            fault=f"{repeats.observed:,.0f} repeats among the {worst.label}, "
            f"where chance gives {repeats.expected:.2g}",
            reference=self.case.path_reference,
            is_capped=bool(self._full_series),
        )


def _lagged(earlier: Floats, later: Floats) -> Floats:
    """For each distance from 1 up, the sum of ``earlier[i] * later[i + d]``.

    That is for the first column, for all the steps' columns together, and for each sum's.
    """
    size = fft.next_fast_len(2 * len(earlier), real=True)
    spectra = fft.rfft(earlier, size, axis=0).conj() * fft.rfft(later, size, axis=0)
    pooled = np.column_stack(
        [spectra[:, 0], spectra[:, : -len(_SUMMED)].sum(axis=1), spectra[:, -len(_SUMMED) :]]
    )
    return np.asarray(fft.irfft(pooled, size, axis=0)[1 : len(earlier)])


class _PairProducts:
    """The ``sums`` of one series: by distance between trajectories, kind of residual, and way of pooling."""

    def __init__(self, first: StepResiduals) -> None:
        self.names = first.names
        self.steps = 0
        self.trajectories = min(first.steps.trajectories, _MOST_APART)
        self.sums = Sums.zeros(self.trajectories - 1, len(self.names), 2 + len(_SUMMED))

    def add(self, residuals: StepResiduals, first_steps: int) -> None:
        steps = residuals.steps
        trajectories = min(steps.trajectories, self.trajectories)
        chosen = (steps.index < first_steps) & (steps.trajectory < trajectories)
        self.steps += int(chosen.sum())
        cells = (steps.trajectory[chosen], steps.index[chosen])
        lengths = np.minimum(_SUMMED, first_steps)

        def table(values: Floats, power: float) -> Floats:
            """By trajectory: a column for each step, and then for each sum over its length to that power."""
            by_step = np.zeros((trajectories, first_steps))
            by_step[cells] = values[chosen]
            summed = by_step[:, : lengths[-1]].cumsum(axis=1)[:, lengths - 1]
            return np.hstack([by_step, summed / lengths**power])

        sums = self.sums[: trajectories - 1]
        for kind, (values, variances) in enumerate(zip(residuals.values, residuals.variances, strict=True)):
            residual = table(values, 0.5)
            sums.total[:, kind] += _lagged(residual, residual)
            sums.observed[:, kind] += _lagged(residual**2, table(values**2, 1)).clip(0)
            sums.predicted[:, kind] += _lagged(residual**2, table(variances, 1)).clip(0)


class Independence(Family):
    """Whether trajectories move together, as they do if they share or mirror their random numbers.

    Residuals at the same step are multiplied for trajectories at every distance apart within a batch. So are
    their sums over the first steps, since what one does in one step the other may mirror in the next.
    """

    checks = ("independence",)
    place = 62
    decisive = False

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._series: dict[str, _PairProducts] = {}

    def observe_steps(self, residuals: StepResiduals) -> None:
        steps = residuals.steps
        if steps.trajectories < 2:
            return
        if steps.series not in self._series:
            self._series[steps.series] = _PairProducts(residuals)
        products = self._series[steps.series]
        most_steps = _MOST_RESIDUALS // len(residuals.names)
        if products.steps >= most_steps:
            return
        if not residuals.are_fresh:
            first_steps = 1
        elif steps.longest <= FRAMES:
            first_steps = _FIRST_STEPS
        elif self.case.given:
            first_steps = max(_FIRST_STEPS, most_steps // min(steps.trajectories, products.trajectories))
        else:
            first_steps = 3 * _FIRST_STEPS
        products.add(residuals, min(first_steps, steps.longest))

    def _fault(self, place: int) -> str:
        """For that place among the sums of all the series."""
        for series in self._series.values():
            if place < series.sums.total.size:
                break
            place -= series.sums.total.size
        row, kind, _ = np.unravel_index(place, series.sums.total.shape)
        return f"worst in the {series.names[kind]} of trajectories {row + 1:,} apart"

    def findings(self) -> Iterator[Finding]:
        if not self._series:
            yield Finding(
                "independence", doubt=Reason.UNTESTABLE, why="no steps of several trajectories were judged"
            )
            return
        # One row, so that the sensitivity is that for neighbours, which have the most pairs.
        row = Sums.joined([series.sums.as_row()[0] for series in self._series.values()]).as_row()
        worst = largest(row, sum(series.steps for series in self._series.values()), self.case.alpha)
        yield Finding("independence", worst.comparison, fault=self._fault(worst.column), fewest=FEWEST_STEPS)


def _chance_of_one_order(paths: PathHashes) -> float:
    """That a shuffle leaves those paths as they are. It settles the matter if they have little variety."""
    counts = np.unique(paths.keys[0], return_counts=True)[1]
    return float(np.exp(special.gammaln(counts + 1).sum() - special.gammaln(len(paths) + 1)))


class Seeds(Family):
    """Whether another seed gives other trajectories. That one seed does not repeat them is only noted."""

    checks = ("seeds",)
    place = 64
    decisive = False
    _paths: tuple[PathHashes, ...] = ()

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and super().applies(solver)

    def own_batches(self) -> Iterator[Batch]:
        """With one seed twice, with an unrelated one, and with the next one."""
        sampler = self.case.sampler
        run, planned = self.case.experiments[-1]
        if not (planned and sampler):
            return
        # The size of a run with close outputs may be set by our own work, and not by the solver's.
        planned = max(planned, sampler.size(run.work, run.steps, run.weight))
        one_in = 20 if self.case.path_reference == Reference.EXACT else 4
        most = min(_MOST_PER_SEED, sampler.batch_size(run.work, run.steps))
        size = min(planned, max(planned // one_in, _FEWEST_PER_SEED), most)
        self._is_capped = size == most
        first_seed = sampler.seed("seeds") // 2 + 1
        for seed in (first_seed, first_seed, sampler.seed("other seed"), first_seed + 1):
            batch = sampler.batch(run, size, seed)
            yield batch
            if paths := self.case.paths(batch):
                self._paths += (paths.hashes(paths.steps.index),)

    def _shared(self, first: PathHashes, second: PathHashes) -> Discrepancy:
        both = PathHashes.joined([first, second])
        repeats = chance_of_repeats(both, len(both), self.case.alpha, earlier=len(first))
        chance = _chance_of_one_order(first)
        if np.array_equal(first.keys[0], second.keys[0]) and chance < self.case.alpha:
            return repeats._replace(p_value=min(chance, repeats.p_value), observed=len(first))
        return repeats

    def findings(self) -> Iterator[Finding]:
        if len(self._paths) < 4:
            yield Finding("seeds", doubt=Reason.TOO_SLOW)
            return
        first, again, unrelated, following = self._paths
        shared = self._shared(first, unrelated)
        remarks = []
        if not np.array_equal(first.keys[0], again.keys[0]):
            remarks.append("the same seed does not give the same trajectories")
        if shared.p_value >= self.case.alpha > self._shared(first, following).p_value:
            remarks.append(
                "consecutive seeds share trajectories, so runs with seeds 1, 2, ... are not independent"
            )
        yield Finding(
            "seeds",
            shared,
            fault=f"two different seeds gave {shared.observed:.0f} of the same {len(first)} trajectories",
            remark="; ".join(remarks),
            reference=self.case.path_reference,
            is_capped=self._is_capped,
        )

"""Whether another seed gives other trajectories. That the same seed does not repeat them is only noted."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...experiments import Batch
from ...simulators import Solver
from ...statistics import Discrepancy, PathHashes, chance_of_repeats
from ..family import Family, Finding
from ..results import Reason, Reference

_FEWEST, _MOST = 4, 100


def _chance_of_one_order(paths: PathHashes) -> float:
    """That a shuffle leaves those paths as they are. It settles the matter if they have little variety."""
    counts = np.unique(paths.keys[0], return_counts=True)[1]
    return float(np.exp(special.gammaln(counts + 1).sum() - special.gammaln(len(paths) + 1)))


class Seeds(Family):
    checks = ("seeds",)
    place = 64
    decisive = False

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and super().applies(solver)

    def own_batches(self) -> Iterator[Batch]:
        """With one seed twice, with an unrelated one, and with the next one."""
        (run, planned), sampler, self._paths = (
            self.case.experiments[-1],
            self.case.sampler,
            list[PathHashes](),
        )
        if not (planned and sampler):
            return
        # The size of a run with close outputs may be set by our own work, and not by the solver's.
        planned = max(planned, sampler.size(run.work, run.steps, run.weight))
        share = 20 if self.case.path_reference == Reference.EXACT else 4
        most = min(_MOST, sampler.batch_size(run.work, run.steps))
        size, seed = min(planned, max(planned // share, _FEWEST), most), sampler.seed("seeds") // 2 + 1
        self._is_capped = size == most
        for own in (seed, seed, sampler.seed("other seed"), seed + 1):
            yield (batch := sampler.batch(run, size, own))
            if paths := self.case.paths(batch):
                self._paths.append(paths.hashes(paths.steps.index))

    def _shared(self, first: PathHashes, second: PathHashes) -> Discrepancy:
        both = PathHashes.joined([first, second])
        found = chance_of_repeats(both, len(both), self.case.alpha, earlier=len(first))
        if (
            np.array_equal(first.keys[0], second.keys[0])
            and (p := _chance_of_one_order(first)) < self.case.alpha
        ):
            return found._replace(p_value=min(p, found.p_value), observed=len(first))
        return found

    def findings(self) -> Iterator[Finding]:
        if len(self._paths) < 4:
            yield Finding("seeds", Discrepancy(0), doubt=Reason.TOO_SLOW)
            return
        (first, again, other, following), remarks = self._paths, []
        found = self._shared(first, other)
        if not np.array_equal(first.keys[0], again.keys[0]):
            remarks.append("the same seed does not give the same trajectories")
        if found.p_value >= self.case.alpha > self._shared(first, following).p_value:
            remarks.append(
                "consecutive seeds share trajectories, so runs with seeds 1, 2, ... are not independent"
            )
        fault = f"two different seeds gave {found.observed:.0f} of the same {len(first)} trajectories"
        reference, remark = self.case.path_reference, "; ".join(remarks)
        yield Finding(
            "seeds", found, fault=fault, remark=remark, reference=reference, is_capped=self._is_capped
        )

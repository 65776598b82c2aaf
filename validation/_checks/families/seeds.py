"""Whether another seed gives other trajectories. That the same seed does not repeat them is only noted."""

from collections.abc import Iterator

import numpy as np

from ..._experiments import residuals_of
from ..._statistics import Comparison, PathHashes, chance_of_repeats
from ..family import Finding, PlannedFamily

_FEWEST, _MOST = 4, 100


class Seeds(PlannedFamily):
    checks = ("seeds",)
    place = 64
    decisive = False

    def _paths(self, seed: int, size: int) -> PathHashes:
        steps = self.case.sampler.batch(self.case.plan.film, size, seed).steps(self.case.rates)
        return residuals_of(steps, self.case.rates, np.random.default_rng(seed)).paths(steps.index)

    def findings(self) -> Iterator[Finding]:
        film, sampler, alpha = self.case.plan.film, self.case.sampler, self.case.alpha
        planned = sampler.size(film.work, film.steps, film.weight)
        if not planned:
            yield Finding("seeds", Comparison(0))
            return
        size = min(
            planned, int(np.clip(planned // 20, _FEWEST, _MOST)), sampler.batch_size(film.work, film.steps)
        )
        seed = sampler.seed("seeds") // 2 + 1
        first, again = self._paths(seed, size), self._paths(seed, size)

        def shared_with(other: int) -> Comparison:
            both = PathHashes.joined([first, self._paths(other, size)])
            return chance_of_repeats(both, 2 * size, alpha, earlier=size)

        found, notes = shared_with(sampler.seed("other seed")), []
        if (first.key != again.key).any():
            notes.append("the same seed does not give the same trajectories")
        if found.p_value >= alpha and shared_with(seed + 1).p_value < alpha:
            notes.append(
                "consecutive seeds share trajectories, so runs with seeds 1, 2, ... are not independent"
            )
        fault = f"two different seeds gave {found.observed:.0f} of the same {size} trajectories"
        yield Finding("seeds", found, fault=fault, note="; ".join(notes))

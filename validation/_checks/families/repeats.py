"""Trajectories, or halves of them, that come out equal more often than chance allows."""

from collections.abc import Iterator

from ..._experiments import StepResiduals
from ..._statistics import Comparison, PathHashes, chance_of_repeats, worst_of
from ..family import Case, Family, Finding

_MOST_PATHS = 2_000_000
# Fewer trajectories than this are cut into pieces, so that one long run can repeat itself.
_FEW = 100
_PIECE = 50


class Repeats(Family):
    checks = ("repeats",)
    place = 60
    decisive = False

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._paths: dict[str, dict[str, list[PathHashes]]] = {}
        self._trajectories: dict[str, int] = {}

    def observe_steps(self, residuals: StepResiduals) -> None:
        steps = residuals.steps
        seen, new = self._trajectories.get(steps.series, 0), int(steps.trajectory[-1]) + 1
        if seen >= _MOST_PATHS:
            return
        self._trajectories[steps.series] = seen + new
        length = min(steps.longest, _PIECE) if new < _FEW else steps.longest
        position, half = steps.index % length, length // 2
        windows = {"whole trajectories": residuals.paths(position)}
        if half and position.max() >= half:
            windows["first halves"] = residuals.paths(position, position < half)
            windows["second halves"] = residuals.paths(position - half, position >= half)
        for name, paths in windows.items():
            self._paths.setdefault(steps.series, {}).setdefault(name, []).append(paths)

    def findings(self) -> Iterator[Finding]:
        alpha, tests = self.case.alpha, sum(map(len, self._paths.values()))
        parts = {
            f"{name} of the {series} run": chance_of_repeats(
                PathHashes.joined(chunks), self._trajectories[series], alpha / tests
            )
            for series, windows in self._paths.items()
            for name, chunks in windows.items()
        }
        if not parts:
            yield Finding("repeats", Comparison(0))
            return
        worst = worst_of(parts, alpha)
        found = worst.comparison
        fault = (
            f"{found.observed:,.0f} repeats among the {worst.label}, where chance gives {found.expected:.2g}"
        )
        yield Finding("repeats", found, fault=fault)

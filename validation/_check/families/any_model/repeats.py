"""Trajectories, or halves of them, that come out equal more often than chance allows."""

from collections.abc import Iterator

from ...experiments import Batch
from ...statistics import Discrepancy, PathHashes, chance_of_repeats, worst_of
from ..case import Case
from ..family import Family, Finding
from ..results import Reason

# The most paths that are kept, and the most steps if fresh runs have to be made for them.
_MOST_PATHS, _MOST_DRAWN = 2_000_000, 150_000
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
        self._full: set[str] = set()

    def observe(self, batch: Batch) -> None:
        seen = self._trajectories.get(batch.series, 0)
        if seen >= _MOST_PATHS or batch.series in self._full or (paths := self.case.paths(batch)) is None:
            return
        steps, is_drawn = paths.steps, len(paths.codes) > 1
        self._trajectories[batch.series] = seen + (new := int(steps.trajectory[-1]) + 1)
        if is_drawn and seen and (seen + new) * steps.longest >= _MOST_DRAWN:
            self._full.add(batch.series)
        length = min(steps.longest, _PIECE) if new < _FEW and not is_drawn else steps.longest
        position, half = steps.index % length, length // 2
        windows = {"whole trajectories": paths.hashes(position)}
        if half and position.max() >= half:
            windows["first halves"] = paths.hashes(position, position < half)
            windows["second halves"] = paths.hashes(position - half, position >= half)
        for name, hashes in windows.items():
            self._paths.setdefault(batch.series, {}).setdefault(name, []).append(hashes)

    def findings(self) -> Iterator[Finding]:
        alpha, tests = self.case.alpha, sum(map(len, self._paths.values()))
        parts = {
            f"{name} of the run '{series}'": chance_of_repeats(
                PathHashes.joined(chunks), self._trajectories[series], alpha / tests
            )
            for series, windows in self._paths.items()
            for name, chunks in windows.items()
        }
        if not parts:
            why = "it needs trajectories that share their output times from 0"
            yield Finding(
                "repeats",
                Discrepancy(0),
                doubt=Reason.UNTESTABLE if self.case.given else Reason.TOO_SLOW,
                why=why * bool(self.case.given),
            )
            return
        worst = worst_of(parts, alpha)
        found = worst.comparison
        fault = (
            f"{found.observed:,.0f} repeats among the {worst.label}, where chance gives {found.expected:.2g}"
        )
        yield Finding(
            "repeats", found, fault=fault, reference=self.case.path_reference, is_capped=bool(self._full)
        )

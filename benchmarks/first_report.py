"""The default ``fim-switch validate`` with empty caches, in turns with another version.

Give the folder of that version, as ``git worktree add FOLDER COMMIT`` makes it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from _timing import once, sized

TINY = ["--grid", "peaked", "--solver", "NumPySSASolver", "--trajectories", "20"]
COMMAND = [sys.executable, "-c", "from validation._cli import main; main()", "validate", *sized([], TINY)]


def cold(source: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        caches = {"FIM_SWITCH_CACHE": f"{folder}/kernels", "NUMBA_CACHE_DIR": f"{folder}/numba"}
        environment = os.environ | caches | {"PYTHONPATH": str(source.resolve())}
        return once(
            lambda: subprocess.run(COMMAND, cwd=folder, env=environment, check=True, capture_output=True)
        )


if __name__ == "__main__":
    sources = [Path(__file__).parents[1], *map(Path, sys.argv[1:])]
    turns = np.array([[cold(source) for source in sources] for _ in range(sized(3, 1))])
    for source, seconds in zip(sources, turns.T, strict=True):
        ratios = (turns[:, 0] / seconds).round(2)
        print(f"{source}: {seconds.round(1)} s; this version takes {ratios} of that")

"""How long a command takes from the shell, against a Python that only imports NumPy and Numba."""

import subprocess
import sys
import sysconfig
from pathlib import Path

from _timing import best

PROGRAM = str(Path(sysconfig.get_path("scripts"), "fim-switch"))
COMMANDS = ("--help", "solve --k1 1 --k2 5 --k3-on 1 --k4 0.1")


def seconds(*command: str) -> float:
    return best(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL), seconds=8)


if __name__ == "__main__":
    bare = seconds(sys.executable, "-c", "import numpy, numba")
    print(f"importing NumPy and Numba: {bare:.2f} s")
    for line in COMMANDS:
        taken = seconds(PROGRAM, *line.split())
        print(f"fim-switch {line}: {taken:.2f} s, or {taken / bare:.1f} times that")

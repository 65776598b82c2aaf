"""Print each dependency that users can install, pinned to the lowest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["simulators"]):
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} has no floor")
    print(requirement.replace(">=", "=="))

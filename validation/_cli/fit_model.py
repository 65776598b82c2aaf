"""What ``fit`` does with ``--model``."""

import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import REFUSALS, InputError
from .._model_file import ModelFile
from . import options as o
from .destinations import check_files
from .model_options import model_options

if TYPE_CHECKING:
    from .._inputs import Measurements

EXAMPLES = Path(__file__).parents[1] / "examples"
# The flags that --model-example stands for.
_EXAMPLE = {
    "model": EXAMPLES / "two_copies.xml",
    "tracks": EXAMPLES / "two_copies_film.csv",
    "free": ["k3_on", "k4_on", "k4_off"],
    "observe": ["signal=normal(100 + 60 * GFP, 40)"],
    "steady": True,
    "starts": 1,
}
EXAMPLE_NOTE = "These data are simulated: two copies with no control, at k4_on = 0.2 and k4_off = 0.1."


def with_example(flags: Mapping[str, Any]) -> dict[str, Any]:
    if flags["model"] or flags["tracks"] or flags["snapshots"]:
        raise InputError("--model-example is simulated, and cannot be mixed with your own model or tables")
    return {**flags, **{name: flags[name] or value for name, value in _EXAMPLE.items()}}


def copy_example(folder: Path) -> list[str]:
    return [Path(shutil.copy(str(_EXAMPLE[name]), folder)).name for name in ("model", "tracks")]


def _bounds(items: list[str] | None) -> dict[str, tuple[float, float]]:
    bounds = {}
    for name, text in o.assignments("--bounds", items).items():
        low, _, high = text.partition(":")
        try:
            bounds[name] = (float(low), float(high))
        except ValueError:
            raise InputError(f"--bounds takes NAME=LOW:HIGH, such as kr=5:80, not '{name}={text}'") from None
    return bounds


class ModelFitter:
    """It checks the flags at once. ``tests`` are those against a simpler model, group by group."""

    def __init__(self, flags: Mapping[str, Any]) -> None:
        self._flags, self._options, self._bounds = flags, model_options(flags), _bounds(flags["bounds"])
        self._against = o.numbers("--against", flags["against"])
        if not self._against.keys() < self._options["free"].keys():
            raise InputError("--against must fix some of the free parameters, and leave at least one")
        if flags["bootstrap"] is not None and not self._against:
            raise InputError(
                "with --model, --bootstrap needs a simpler model to test: give --against NAME=VALUE"
            )
        if flags["save"] and flags["by"]:
            raise InputError("--save writes one model: choose a group with --where, and not --by")
        check_files({"model": flags["save"]}, flags["model"])
        from .._fit import FitSetup
        from .._inputs import ModelNames

        file, options = ModelFile.from_flags(flags), self._options
        assert file
        self._model, self.tests = file.load(), list[Any]()
        setup = FitSetup(
            self._model, *(options[name] for name in ("free", "observe", "before", "fixed", "age"))
        )
        self.names = ModelNames(setup.visible, setup.settable, flags["ignore"] or (), list(setup.observe))
        self.simpler = " and ".join(f"{name} = {value:g}" for name, value in self._against.items())

    def __call__(self, data: "Measurements", is_whole: bool, progress: Any) -> Any:
        from .._fit import compare, fit

        flags = self._flags
        where = {
            "seed": flags["seed"],
            "workers": flags["workers"],
            "client": flags["scheduler"],
            "progress": progress,
        }
        options = {**data.tables, **self._options, **where, "weights": data.weights, "level": flags["level"]}
        options |= {} if flags["starts"] is None else {"starts": flags["starts"]}
        result = fit(self._model, **options, bounds=self._bounds, intervals=is_whole)
        if is_whole and self._against:
            options["free"] = {name: x for name, x in options["free"].items() if name not in self._against}
            options["fixed"] = options["fixed"] | self._against
            bounds = {name: own for name, own in self._bounds.items() if name not in self._against}
            simpler = fit(self._model, **options, bounds=bounds, intervals=False)
            try:
                self.tests.append(
                    compare(result, simpler, bootstrap=flags["bootstrap"], nested=True, **where)
                )
            except REFUSALS as error:  # the fit itself is still worth having
                warnings.warn(f"the simpler model was not tested: {error}", stacklevel=1)
                self.tests.append(None)
        return result

"""The two things that ``fit`` can fit: the switch, or the user's own model.

Each fitter checks its flags when it is made, before anything heavy is imported. It can then say what columns
to expect, fit a set of measurements, and make the report. A fit that is not ``is_whole`` is the pooled one,
of which only the likelihood is wanted, so it has no tests.
"""

import re
import warnings
from collections.abc import Collection, Iterable
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .._errors import REFUSALS, InputError
from .._model_file import ModelFile
from .destinations import check_files
from .fit_flags import ModelExperiment, OwnModelFlags, SearchFlags
from .flags import command_line, numbers

if TYPE_CHECKING:
    import gillespy2

    import analytic

    from .._fit import Comparison, GroupFits, ModelFit
    from .._inputs import Measurements, ModelNames
    from .._progress import Update
    from .._report.fits import FitReport


def _if_given(**options: object) -> dict[str, Any]:
    """Keyword arguments, without those that are left to the default of the function that takes them."""
    return {name: value for name, value in options.items() if value is not None}


def _words_in(formulas: Iterable[str]) -> set[str]:
    return set(re.findall(r"\w+", " ".join(formulas)))


class SwitchFitter:
    # The columns whose values are text in a prediction's conditions.
    labelled: Collection[str] = ("start",)

    def __init__(self, search: SearchFlags, frame: float | None) -> None:
        self._search = search
        self._frame = frame
        self._fixed = search.fixed_rates()

    def column_names(self) -> None:
        """The reader of tables knows the switch's own."""

    def fit(self, data: "Measurements", is_whole: bool) -> "analytic.Fit":
        from .._fit import fit_switch
        from .._progress import showing_progress

        search = self._search
        with showing_progress(quiet_seconds=2) as update:
            return fit_switch(
                data,
                fixed=self._fixed,
                tie_k4=search.tie_k4,
                level=search.level,
                bootstrap=search.control_replicates() if is_whole else 0,
                seed=search.seed,
                progress=update,
                **_if_given(frame=self._frame, starts=search.starts),
            )

    def report(self, groups: "GroupFits", data: "Measurements", warned: list[str]) -> "FitReport":
        from .._report.fits import FitReport

        return FitReport(groups, data, warned, command_line())


class ModelFitter:
    def __init__(self, file: ModelFile, flags: OwnModelFlags, search: SearchFlags, by: str | None) -> None:
        self._file = file
        self._flags = flags
        self._search = search
        self._experiment = flags.experiment.parsed(search.fix)
        self.labelled: Collection[str] = list(self._experiment.per.values())
        self._bounds = flags.parsed_bounds()
        items = flags.against or []
        self._against = numbers("--against", [item for item in items if "=" in item])
        self._alike = [item.strip() for item in items if "=" not in item]
        # Of each fit against the simpler model. One that could not be made is None.
        self._tests: dict[ModelFit, Comparison | None] = {}
        if not self._against.keys() < self._experiment.free.keys():
            raise InputError("--against must fix some of the free parameters, and leave at least one")
        for name in self._alike:
            if name not in (*self._experiment.per, *self._experiment.varies):
                raise InputError(
                    f"--against takes NAME=VALUE, or a name from --per or --varies; not {name!r}"
                )
        if search.bootstrap is not None and not items:
            raise InputError(
                "with --model, --bootstrap needs a simpler model to test: give --against NAME=VALUE"
            )
        if flags.save and by:
            raise InputError("--save writes one model: choose a group with --where, and not --by")
        check_files({"model": flags.save}, flags.model)

    @cached_property
    def _model(self) -> "gillespy2.Model":
        return self._file.load()

    def column_names(self) -> "ModelNames":
        from .._fit import FitSetup

        names = FitSetup(self._model, **asdict(self._experiment)).column_names
        return replace(names, ignored=self._flags.ignore or ())

    def _fit(
        self, data: "Measurements", experiment: ModelExperiment, update: "Update", *, intervals: bool
    ) -> "ModelFit":
        from analytic._internal import unlabelled

        from .._fit import fit

        held = self._experiment.free.keys() - experiment.free.keys()
        return fit(
            self._model,
            **data.tables,
            **asdict(experiment),
            **_if_given(starts=self._search.starts),
            weights=data.weights,
            max_states=self._flags.max_states,
            bounds={name: limits for name, limits in self._bounds.items() if unlabelled(name) not in held},
            level=self._search.level,
            intervals=intervals,
            seed=self._search.seed,
            workers=self._flags.workers,
            client=self._flags.scheduler,
            progress=update,
        )

    def _simpler(self) -> ModelExperiment:
        """In which the parameters of ``--against`` are fixed, or are the same in all cells."""
        experiment = self._experiment
        settled = {*self._against, *self._alike}
        per = {name: column for name, column in experiment.per.items() if name not in settled}
        varies = {name: draw for name, draw in experiment.varies.items() if name not in self._alike}
        # What only said how such a parameter varies has no use now.
        unused = _words_in(experiment.varies.values()) - _words_in(
            [*varies.values(), *experiment.observe.values()]
        )
        unused -= self._model.listOfParameters.keys()

        def is_kept(name: str) -> bool:
            parameter, is_labelled, _ = name.partition("[")
            return parameter in per if is_labelled else name not in unused

        free = {name: x for name, x in experiment.free.items() if is_kept(name) and name not in self._against}
        fixed = {name: x for name, x in experiment.fixed.items() if is_kept(name)} | self._against
        return replace(experiment, free=free, fixed=fixed, per=per, varies=varies)

    def _test(self, data: "Measurements", full: "ModelFit", update: "Update") -> "Comparison | None":
        from .._fit import compare

        experiment = self._simpler()
        unread = set(self.labelled).difference(experiment.per.values(), self._model.listOfParameters)
        simpler = self._fit(data.without_labels(unread), experiment, update, intervals=False)
        try:
            return compare(
                full,
                simpler,
                bootstrap=self._search.bootstrap,
                nested=True,
                seed=self._search.seed,
                workers=self._flags.workers,
                client=self._flags.scheduler,
                progress=update,
            )
        except REFUSALS as error:  # the fit itself is still worth having
            warnings.warn(f"the simpler model was not tested: {error}", stacklevel=1)
            return None

    def fit(self, data: "Measurements", is_whole: bool) -> "ModelFit":
        from .._progress import showing_progress

        with showing_progress(quiet_seconds=2) as update:
            result = self._fit(data, self._experiment, update, intervals=is_whole)
            if is_whole and self._flags.against:
                self._tests[result] = self._test(data, result, update)
        return result

    def report(self, groups: "GroupFits", data: "Measurements", warned: list[str]) -> "FitReport":
        from .._report.fits import FitReport

        fixed = [f"{name} = {value:g}" for name, value in self._against.items()]
        simpler = " and ".join([*fixed, *(f"the same {name} in all cells" for name in self._alike)])
        tests = {name: test for name, fit in groups.fits.items() if (test := self._tests.get(fit))}
        return FitReport(groups, data, warned, command_line(), simpler, tests)

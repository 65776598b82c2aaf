"""The solve command."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from analytic._internal import AnalyticError
from fim_model._internal import FimModelError

from .._errors import REFUSALS, InputError
from .._output import SCREEN, plain, write_json, write_table
from . import options as o
from .destinations import check_files
from .switch_choice import SwitchChoice, check_end

if TYPE_CHECKING:
    import gillespy2
    import pandas as pd

    import analytic

_FORMAT = 1
_QUIET_SECONDS = 2
_POINTS = 201


@dataclass
class _Solution:
    """What is printed, and what each kind of file would hold."""

    lines: list[str] = field(default_factory=list)
    json: dict[str, Any] = field(default_factory=lambda: {"format": _FORMAT})
    table: Callable[[], "pd.DataFrame"] | None = None
    figure: Callable[[], Any] | None = None

    def add_switch(self, switch: "analytic.Switch") -> None:
        from .._solve import Summary

        def figure() -> Any:
            from .._report.switch import summary_figure

            return summary_figure(switch, summary.period is not None)

        summary = Summary.of(switch)
        self.lines += [f"{label:<20}{text}" for label, text in summary.lines().items()]
        self.json |= plain(summary)
        self.table = lambda: switch.steady_state().to_frame()
        self.figure = figure

    def add_counts(self, counts: Any) -> None:
        from analytic._internal import plot_marginals

        earlier = self.table
        self.lines += [""] * bool(self.lines) + counts.lines()
        self.json["counts"] = counts
        self.table = lambda: (
            earlier().merge(counts.table(), "outer", on="n").fillna(0.0) if earlier else counts.table()
        )
        self.figure = lambda: plot_marginals(counts.marginals, counts.title)

    def add_passage(self, wait: "analytic.FirstPassage", condition: str, t: float | None) -> None:
        import numpy as np

        from .._solve import PassageSummary

        passage = PassageSummary(
            condition, wait.mean(), wait.probability, None if t is None else wait.cdf(t), wait.doubts
        )
        self.lines += passage.lines(t)
        self.json["passage"] = passage
        times = None if t is None else np.linspace(0, t, _POINTS)
        self.table, self.figure = lambda: wait.to_frame(times), lambda: wait.plot(times)

    def add_sensitivities(
        self, equation: "analytic.MasterEquation", t: float | None, **accuracy: Any
    ) -> None:
        """In every parameter that has any."""
        from analytic._internal import NoSlope

        from .._solve import CountSummary, Influences

        zeros = (name for name, value in equation.parameters.items() if not value)
        left_out = {name: f"{name} is 0, so no percentage changes it" for name in zeros}
        while names := [name for name in equation.parameters if name not in left_out]:
            try:
                found = equation.sensitivities(t, names, **accuracy)
            except NoSlope as error:
                left_out[error.parameter] = str(error)
                continue
            self.add_counts(CountSummary.of(found.distribution))
            influences = self.json["sensitivities"] = Influences.of(found, left_out)
            self.lines += ["", *influences.lines()]
            self.table, self.figure = influences.table, found.plot
            return
        raise InputError(
            "; ".join(left_out.values()) or "the model has no parameters, so it has no sensitivities"
        )


def _solve_model(model: "gillespy2.Model", t: float | None, until: str | None, **options: Any) -> _Solution:
    """A model that holds the switch has the switch's summary, whatever becomes of the rest."""
    import analytic
    import fim_model

    from .._check.experiments import SwitchStart
    from .._exact import master_equation
    from .._solve import CountSummary

    solution, tolerance = _Solution(), options.pop("tolerance")
    sensitivities, age = options.pop("sensitivities"), options.pop("age")
    accuracy = {} if tolerance is None else {"tolerance": tolerance}
    if age is not None:
        with contextlib.suppress(ValueError):
            age = float(age)
        solution.lines.append(f"The long run of cells that divide, by age: {age}")
        solution.add_counts(
            CountSummary.of(master_equation(model, **options).steady_state(age=age, **accuracy))
        )
        solution.json["age"] = age
        return solution
    if sensitivities:
        solution.add_sensitivities(master_equation(model, **options), t, **accuracy)
        return solution
    if until is not None:
        wait = master_equation(model, **options).first_passage(until, **accuracy)
        solution.add_passage(wait, until, t)
        return solution
    try:
        switch, names = analytic.Switch(**fim_model.rates_of(model)), fim_model.species_of(model)
    except (FimModelError, AnalyticError):
        switch, names = None, {}
    is_plain = (
        len(names) == len(model.listOfSpecies) and not model.listOfAssignmentRules and tolerance is None
    )
    if switch and t is None:
        solution.add_switch(switch)
    if switch and is_plain:
        if t is not None:
            start = SwitchStart.of(model)
            solution.add_counts(
                CountSummary.of_switch(switch.transient(t, state=start.state, n=start.n), t, names)
            )
        return solution
    try:
        equation = master_equation(model, **options)
        law = equation.steady_state(**accuracy) if t is None else equation.transient(t, **accuracy)
        solution.add_counts(CountSummary.of(law))
    except REFUSALS as error:
        if not solution.lines:
            hint = "" if t else ". That was for the steady state: --t asks for a time instead"
            raise InputError(f"{error}{hint}") from None
        solution.lines += ["", f"That is the switch alone. The rest of the model was not solved: {error}."]
        solution.json["unsolved"] = str(error)
    return solution


def solve(
    k1: o.K1 = None,
    k2: o.K2 = None,
    k3_on: o.K3On = None,
    k3_off: o.K3Off = None,
    k4_on: o.K4On = None,
    k4_off: o.K4Off = None,
    k4: o.K4 = None,
    model: o.ModelPath = None,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
    copies: o.Copies = None,
    state: o.State = None,
    n: o.Count = None,
    t: Annotated[
        float | None, Option("--t", help="The time to solve for. Default: the steady state.")
    ] = None,
    until: Annotated[
        str | None,
        Option(
            metavar="CONDITION", help='Find how long it takes until this is first true, as in "S_on == 0".'
        ),
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="The most probability that the solution may leave out. Default 1e-8.")
    ] = None,
    json_file: Annotated[
        Path | None, Option("--json", metavar="FILE", help="Save the summary as JSON. Give - to print it.")
    ] = None,
    csv_file: Annotated[
        Path | None,
        Option(
            "--csv", metavar="FILE", help="Save the distribution: .csv, .tsv or .xlsx. Give - to print it."
        ),
    ] = None,
    plot: o.Plot = None,
    sensitivities: Annotated[
        bool, Option("--sensitivities", help="Show which parameters matter most to each mean.")
    ] = False,
    age: Annotated[
        str | None,
        Option(
            help="For cells that divide, solve the long run at this time since division. Give 'lineage' "
            "for all ages alike, or 'population' for a growing culture.",
            metavar="AGE",
        ),
    ] = None,
) -> None:
    """Print the exact solution of the switch, or of any small model."""
    choice = SwitchChoice.of(locals())
    check_end(t)
    check_files({"JSON": json_file, "table": csv_file, "plot": plot}, model)
    if (state is not None or n is not None) and t is None and until is None:
        raise InputError("--state and --n say where to start, so they need --t or --until")
    if sensitivities and until is not None:
        raise InputError("--sensitivities is for the counts, and cannot be given with --until")
    if age is not None and (t is not None or until is not None or sensitivities):
        raise InputError(
            "--age is for the long run, and cannot be given with --t, --until or --sensitivities"
        )
    import analytic

    from .._progress import showing_progress

    with showing_progress(quiet_seconds=_QUIET_SECONDS) as update:
        if (
            choice.rates
            and not sensitivities
            and all(given is None for given in (copies, t, until, tolerance, age))
        ):
            (solution := _Solution()).add_switch(analytic.Switch(**choice.rates))
        else:
            solution = _solve_model(
                choice.model(),
                t,
                until,
                tolerance=tolerance,
                sensitivities=sensitivities,
                age=age,
                progress=update,
            )
        if SCREEN not in (json_file, csv_file):
            print(*solution.lines, sep="\n")
        if json_file:
            write_json(json_file, solution.json)
        if csv_file and solution.table:
            write_table(csv_file, solution.table())
        if plot and solution.figure:
            from .._report.switch import draw

            draw(solution.figure, plot)

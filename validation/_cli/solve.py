"""The commands that give exact results: solve, grow and figures."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .._errors import InputError
from .._output import SCREEN, write_json, write_table
from .destinations import check_files, check_folder, check_report_folder, claimed_folder
from .flags import Encoding, Plot, Seed, Sheet, command_line, number_or_word
from .model_flags import Count, ModelFlags, StartFlags, State, check_end

_GROWTH_TABLES = ("course.csv", "periods.csv")


def solve(
    source: ModelFlags,
    start: StartFlags,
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
    plot: Plot = None,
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
    choice = source.choice(start)
    check_end(t)
    check_files({"JSON": json_file, "table": csv_file, "plot": plot}, source.model)
    is_long_run = t is None and until is None
    if is_long_run and (start.state is not None or start.n is not None):
        raise InputError("--state and --n say where to start, so they need --t or --until")
    if sensitivities and until is not None:
        raise InputError("--sensitivities is for the counts, and cannot be given with --until")
    if age is not None and (sensitivities or not is_long_run):
        raise InputError(
            "--age is for the long run, and cannot be given with --t, --until or --sensitivities"
        )
    import analytic

    from .._progress import showing_progress
    from .._report.solutions import solution_json, solution_table, solution_text
    from .._solve import ExactSolution, Summary

    is_switch_alone = choice.file is None and start.copies is None and tolerance is None
    with showing_progress(quiet_seconds=2) as update:
        if is_switch_alone and is_long_run and age is None and not sensitivities:
            # No model is built, so GillesPy2 is never imported.
            switch = analytic.Switch(**choice.rates)
            solution = ExactSolution(switch=switch, summary=Summary.of(switch))
        else:
            from .._solve import ModelQuestions

            questions = ModelQuestions(choice.model(), tolerance, update)
            if age is not None:
                solution = questions.at_age(number_or_word(age))
            elif sensitivities:
                solution = questions.sensitivities(t)
            elif until is not None:
                solution = questions.first_passage(until, t)
            else:
                solution = questions.counts(t)

        if SCREEN not in (json_file, csv_file):
            print(solution_text(solution))
        if json_file:
            write_json(json_file, solution_json(solution))
        if csv_file:
            write_table(csv_file, solution_table(solution))
        if plot:
            from .._report.solutions import draw_solution

            draw_solution(solution, plot)


def grow(
    phases: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The environment, as a TOML file or a table. Each phase has a duration, the growth rates "
            "growth_on and growth_off, and any rates that differ during it.",
        ),
    ],
    source: ModelFlags,
    random: Annotated[
        bool,
        Option(
            "--random", help="Make each duration random: exponential, with the given duration as its mean."
        ),
    ] = False,
    state: State = None,
    n: Count = None,
    t: Annotated[
        float | None,
        Option("--t", help="The end of the plotted time course. Default: four passes through the phases."),
    ] = None,
    points: Annotated[int, Option(min=2, max=100_000, help="The number of times in the time course.")] = 401,
    seed: Seed = 1,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to write the report. Default: fim-growth, with a number if that is taken.",
        ),
    ] = None,
) -> None:
    """Find how fast a population grows in a changing environment.

    The switch is compared with switches that flip at constant rates.
    """
    choice = source.choice(StartFlags(state=state, n=n))
    check_end(t)
    check_report_folder(out, "fim-growth", "growth.json", *_GROWTH_TABLES)
    import analytic
    import fim_model
    from analytic._internal import Rates

    from .._exact import InitialCell
    from .._inputs import read_phases
    from .._progress import showing_progress
    from .._report.solutions import GrowthReport
    from .._solve import GrowthStudy

    model = choice.model()
    switch = analytic.Switch(**(choice.rates or fim_model.rates_of(model)))
    study = GrowthStudy(
        switch=switch,
        environment=read_phases(phases, Rates(**switch.rates), encoding=encoding, sheet=sheet),
        random=random,
        seed=seed,
        start=InitialCell.of(model),
        end=t,
        points=points,
    )
    if out is not None and phases.resolve() in [(out / name).resolve() for name in _GROWTH_TABLES]:
        raise InputError(f"{phases} would be replaced by a result; choose another --out")
    with showing_progress() as update:
        report = GrowthReport(study, study.results(update), command_line())
    print(*report.lines(), sep="\n")
    with claimed_folder(out, "fim-growth") as folder:
        page, *others = report.save(folder)
    print(f"Wrote {folder / page}, {', '.join(others)}")


def figures(
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write the figures.")] = Path("fim-figures"),
    seed: Seed = 1,
) -> None:
    """Redraw the paper's four figures as PNG and PDF, with their numbers as CSV."""
    check_folder(out, ["fig1.png", *(path.name for path in out.glob("fig[1-4]*.*"))])
    from .._progress import showing_progress
    from .._report.solutions import draw_paper_figures

    with showing_progress() as update:
        draw_paper_figures(out, seed, update)
    print(f"Wrote fig1 to fig4 in {out}")

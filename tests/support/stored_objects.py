"""How each object in ``version4/pickles`` was made, and what a user can ask of it. All names are public."""

import subprocess
import sys
from operator import itemgetter
from pathlib import Path

import gillespy2
import numpy as np
import pandas as pd
from models import linked, network, switch, with_event, with_rule
from oracles import TWO_WAY

import analytic
import fim_model
import validation

FOURTH = Path(__file__).parent / "version4"
QUICK = {"starts": 1, "workers": 1}
SWITCH = analytic.Switch(**TWO_WAY)
PHASES = [{"duration": 5, "growth_on": 1, "growth_off": 0}, {"duration": 5, "growth_on": 0, "growth_off": 1}]
ONLY_K4_IS_FREE = {"k1": 1, "k2": 5, "k3_on": 0, "k3_off": 0}


def table(name):
    return pd.read_csv(FOURTH / f"{name}.csv")


# Models


def births(law="k"):
    return network({"M": 0}, {"k": 5, "g": 1}, [({}, {"M": 1}, law), ({"M": 1}, {}, "g")])


def gene():
    reactions = [
        ({}, {"G": 1}, "kon * (1 - G)"),
        ({"G": 1}, {}, "koff"),
        ({"G": 1}, {"G": 1, "M": 1}, "k"),
        ({"M": 1}, {}, "g"),
    ]
    return network({"G": 0, "M": 0}, {"kon": 0.8, "koff": 1.5, "k": 8, "g": 1}, reactions)


def induced():
    return with_event(births(), "t >= 0.75", {"k": "2 * k", "M": "M + 1"})


def fading():
    return births("k * (1 + exp(-t))")


def cleared():
    """An event that a count triggers, and a rule."""
    model = with_event(births(), "M >= 6", {"M": "1"})
    return with_rule(model, "twice", "2 * M")


def dividing(**options):
    model = network({"M": 0}, {"k": 5}, [({}, {"M": 1}, "k")])
    fim_model.add_cell_cycle(model, 1.0, ["M"], **options)
    return model


def replicating(**options):
    model = switch(TWO_WAY | {"k1": 0}, state="on")
    fim_model.add_cell_cycle(model, 1.0, ["R1"], replicate_at=0.5, copied=["S_on", "S_off"], **options)
    return model


def drawn_start():
    """M starts as a Poisson count with the mean 10."""
    return fim_model.load(FOURTH / "drawn_start_source.xml")


# Equations and their results


def plain_equation():
    """Its formulas are numbers and a function that any version of Python can import."""
    reactions = [({"M": 1}, itemgetter("k")), ({"M": -1}, itemgetter("M"))]
    return analytic.MasterEquation(
        {"M": 0}, reactions, parameters={"k": 5}, derived={"same": itemgetter("M")}, max_states=10_000
    )


def plain_equation_with_events():
    reactions = {"make": ({"M": 1}, itemgetter("k")), "lose": ({"M": -1}, itemgetter("M"))}
    events = [{"time": 0.5, "set": {"M": 2}}, {"time": 1, "reactions": {"make": reactions["make"]}}]
    return analytic.MasterEquation({"M": 0}, reactions, parameters={"k": 5}, events=events)


def equation(make_model):
    return validation.master_equation(make_model())


def wait_from_distribution():
    start = equation(births).transient(0.5)
    return equation(births).first_passage("M >= 6", start=start)


EQUATIONS = {
    "equation_plain": plain_equation,
    "equation_plain_changed": lambda: plain_equation().with_parameters(k=3),
    "equation_plain_events": plain_equation_with_events,
    "equation_model": lambda: equation(gene),
    "equation_file": lambda: validation.master_equation(FOURTH / "gene.xml"),
    "equation_changed": lambda: equation(gene).with_parameters(k=3).with_parameters(kon=2),
    "equation_events": lambda: equation(induced),
    "equation_smooth": lambda: equation(fading),
    "equation_count_events": lambda: equation(cleared),
    "equation_division": lambda: equation(dividing),
    "equation_drawn_start": lambda: equation(drawn_start),
    "wait_plain": lambda: plain_equation().first_passage(itemgetter("M")),
    "wait_model": lambda: equation(gene).first_passage("M >= 3"),
    "wait_changed": lambda: equation(births).with_parameters(k=9).first_passage("M > k / 2", tolerance=1e-10),
    "wait_from_counts": lambda: equation(births).first_passage("M == 0", start={"M": 3}),
    "wait_from_distribution": wait_from_distribution,
    "wait_events": lambda: equation(induced).first_passage("M >= 6"),
    "law_plain": lambda: plain_equation().transient(1),
    "law_steady": lambda: equation(gene).steady_state(),
    "law_count_events": lambda: equation(cleared).transient(2),
    "law_age": lambda: equation(dividing).steady_state(age=0.25),
    "law_lineage": lambda: equation(dividing).steady_state(age="lineage"),
    "law_population": lambda: equation(dividing).steady_state(age="population"),
    "course": lambda: equation(gene).transient([0.5, 2]),
    "sensitivities": lambda: equation(gene).sensitivities(1.5, ["k", "kon"]),
    "sensitivities_steady": lambda: equation(cleared).sensitivities(None, ["k", "g"]),
}


# Likelihoods, fits and plans


def likelihood(make_model, snapshots, **options):
    options.setdefault("free", ["k"])
    return validation.likelihood(make_model(), snapshots=snapshots, **options)


TIMED = {"time": [0.25, 0.25, 1.5, 1.5], "M": [0, 2, 4, 7]}
STEADY = {"M": [2, 4, 4, 7]}
READINGS = {
    "spots": "binomial(M, 0.4)",
    "reads": "poisson(2 * M + 1)",
    "gfp": "normal(100 + 20 * M, sd)",
    "yfp": "lognormal(log(10 + M), 0.3)",
    "rfp": "gamma(1 + M, 2)",
    "call": "bernoulli(0.02 + 0.96 * G)",
    "total": "M + G",
}


def likelihood_of_readings():
    """Each row has one reading."""
    readings = pd.DataFrame(
        [{name: value} for name, value in zip(READINGS, [2, 7, 151.5, 12.5, 6.5, 1, 3], strict=True)]
    )
    return likelihood(gene, readings, observe=READINGS, free={"k": 8, "sd": 15})


LIKELIHOODS = {
    "likelihood_snapshots": lambda: likelihood(births, TIMED, free=["k", "g"]),
    "likelihood_histogram": lambda: likelihood(
        gene, {"M": [0, 1, 5], "cells": [7, 4, 2]}, weights="cells", fixed={"koff": 2}, max_states=10_000
    ),
    "likelihood_tracks": lambda: validation.likelihood(
        FOURTH / "gene.xml", tracks=table("tracks"), free=["k", "kon"]
    ),
    "likelihood_conditions": lambda: likelihood(births, TIMED | {"g": [1, 2, 1, 2]}),
    "likelihood_observe": likelihood_of_readings,
    "likelihood_before": lambda: likelihood(births, TIMED, before={"k": 2}),
    "likelihood_before_free": lambda: likelihood(
        births, TIMED, before={"k": "basal"}, free={"k": 5, "basal": 2}
    ),
    "likelihood_events": lambda: likelihood(induced, TIMED),
    "likelihood_smooth": lambda: likelihood(fading, TIMED),
    "likelihood_count_events": lambda: likelihood(cleared, {"time": [0.5, 1.5], "M": [2, 5]}),
    "likelihood_division": lambda: likelihood(dividing, STEADY),
    "likelihood_division_age": lambda: likelihood(dividing, STEADY, age=0.25),
    "likelihood_division_before": lambda: likelihood(dividing, TIMED, before={"k": 2}),
}


def fit_of_births(**options):
    return validation.fit(births(), snapshots=table("cells")[["time", "M"]], **options, **QUICK)


def fit_with_outlier():
    counts = [*table("cells").query("time == 3")["M"], 25]
    return validation.fit(births(), snapshots={"M": counts}, free=["k", "g"], **QUICK)


def fit_of_film():
    film = table("tracks").rename(columns={"M": "spots"})
    options = {"observe": {"spots": "binomial(M, 0.8)"}, "before": {}, "intervals": False}
    return validation.fit(FOURTH / "gene.xml", tracks=film, free=["k"], **options, **QUICK)


def comparison():
    return validation.compare(FITS["fit"](), FITS["fit_simpler"](), bootstrap=2, workers=1)


def switch_fit():
    fixed = {"k1": 1, "k2": 5, "k3_off": 0, "k4_on": 0.1}
    return analytic.fit(dwells=table("dwells").drop(columns="strain"), fixed=fixed, starts=2, bootstrap=3)


FITS = {
    "fit": lambda: fit_of_births(free=["k", "g"]),
    "fit_simpler": lambda: fit_of_births(free=["k"], fixed={"g": 1.5}, intervals=False),
    "fit_ridge_and_outlier": fit_with_outlier,
    "fit_film": fit_of_film,
    "fit_division": lambda: validation.fit(dividing(), snapshots=STEADY, free=["k"], age="lineage", **QUICK),
    "comparison": comparison,
    "groups_model": lambda: validation.fit_groups(
        "strain", births(), snapshots=table("cells"), free=["k"], **QUICK
    ),
    "groups_switch": lambda: validation.fit_groups(
        "strain", dwells=table("dwells"), fixed=ONLY_K4_IS_FREE, starts=1
    ),
    "switch_fit": switch_fit,
    "switch_fit_product": lambda: analytic.fit(
        dwells=table("dwells").drop(columns="strain"), fixed={"k1": 1, "k3_off": 0, "k4_on": 0.1}, starts=2
    ),
    "control_test": lambda: switch_fit().control_test,
}

DESIGNS = {
    "design": lambda: validation.design(
        births(), free=["k", "g"], observed=["M"], times=[0.5, None], cells=1000
    ),
    "design_ridge": lambda: validation.design(
        births(), free=["k", "g"], observed=["M"], times=[None], cells=1000, level=0.9
    ),
}


# The switch, models and solvers

SWITCH_RESULTS = {
    "switch": lambda: SWITCH,
    "switch_steady": SWITCH.steady_state,
    "switch_transient": lambda: SWITCH.transient(1.5, state="on"),
    "flip_time": lambda: SWITCH.flip_time("on"),
    "flip_time_steady": lambda: SWITCH.flip_time("off", ensemble="sse"),
    "frame_dwell": lambda: SWITCH.frame_dwell("on", 0.5),
    "growth": lambda: SWITCH.growth(PHASES),
    "rival": lambda: SWITCH.growth(PHASES).matched_poissonian,
    "mean_field": lambda: SWITCH.mean_field([1, 2], state="on"),
    "peak": lambda: analytic.Switch(k1=1, k2=5, k3_on=0.1, k4=0.01).peak(),
    "peak_map": lambda: SWITCH.peak_map(k2=[1, 5, 20], k3_on=[0.01, 0.1, 3]),
}

MODELS = {
    "model_switch": lambda: switch(TWO_WAY, state="on", n=2),
    "model_phases": linked,
    "model_replication": lambda: replicating(spread=0.2),
    "model_loaded": lambda: fim_model.load(FOURTH / "gene.xml"),
    "model_drawn_start": drawn_start,
    "solver_direct": lambda: fim_model.NumbaSSASolver(model=replicating()),
    "solver_flips": lambda: fim_model.FlipSolver(model=linked()),
    "results": lambda: replicating(spread=0.2).run(solver=fim_model.NumbaSSASolver, trajectories=3, seed=2),
}

MAKERS = EQUATIONS | LIKELIHOODS | FITS | DESIGNS | SWITCH_RESULTS | MODELS


# What each object answers. Words, tests of goodness and the paths of searches may change, and are left out.


def attributes(item, *names):
    return {name: getattr(item, name) for name in names}


def of_equation(equation):
    rate = "k" if "k" in equation.parameters else "g"
    law = equation.transient(1.5)
    return {
        "parameters": dict(equation.parameters),
        "means": law.means,
        "variances": law.variances,
        "changed": equation.with_parameters(**{rate: 2}).transient(1.5).means,
    }


def of_wait(wait):
    times = [0.5, 2]
    return {"cdf": wait.cdf(times), "pdf": wait.pdf(times), "mean": wait.mean()}


def of_law(law):
    return attributes(law, "time", "species", "means", "variances") | {
        "marginal": law.marginal("M")[:4],
        "probability": law.probability("M >= 2"),
        "covariance": law.covariance(law.species[0], "M"),
        "sampled": len(law.sample(3, seed=1)["M"]),
        "columns": list(law.to_frame()),
    }


def of_sensitivities(slopes):
    return attributes(slopes, "parameters", "means", "variances", "relative") | {
        "marginal": slopes.marginal("M").iloc[:4],
        "information": slopes.information(["M"]),
        "distribution": slopes.distribution.means,
    }


def of_likelihood(likelihood):
    moved = {name: 1.2 * value for name, value in likelihood.start.items()}
    return attributes(likelihood, "free", "start") | {
        "at the start": likelihood({}),
        "moved": likelihood(list(moved.values())),
        "gradient": likelihood.gradient(moved),
    }


def of_estimate(estimate):
    return attributes(estimate, "value", "low", "high")


def of_model_fit(fit):
    """On a ridge, only the combination has a value of its own."""
    answers = attributes(fit, "log_likelihood", "aic", "level", "converged", "status") | {
        "combinations": {name: of_estimate(estimate) for name, estimate in fit.combinations.items()},
        "outliers": [attributes(outlier, "row", "column", "value") for outlier in fit.outliers],
        "profiles": {name: list(profile) for name, profile in fit.profiles.items()},
        "tested": list(fit.goodness),
    }
    if fit.combinations:
        return answers
    values = {name: parameter.expression for name, parameter in fit.model.listOfParameters.items()}
    return answers | attributes(fit, "parameters", "intervals") | {"k in the model": float(values["k"])}


def of_switch_fit(fit):
    answers = attributes(fit, "log_likelihood", "aic", "level", "converged", "observations", "frame")
    if fit.product:
        return answers | {"product": fit.product.value}
    return answers | attributes(fit, "rates", "status", "intervals", "answer") | {"k4_off": fit.switch.k4_off}


def of_groups(groups):
    return attributes(groups, "by", "statistic", "df", "p_value") | {
        "fits": {name: answers_of(fit) for name, fit in groups.fits.items()},
        "pooled": groups.pooled.log_likelihood,
    }


def of_design(design):
    fields = ("parameters", "errors", "even_errors", "intervals", "information", "level", "not_identified")
    return attributes(design, *fields) | {
        "times": list(design.cells.index),
        "cells": list(design.cells),
        "combinations": {name: of_estimate(estimate) for name, estimate in design.combinations.items()},
    }


def of_growth(growth):
    return {"rate": growth.rate, "matched": answers_of(growth.matched_poissonian)}


def of_switch_law(law):
    return attributes(law, "mean", "variance", "fraction_on", "time") | {"p": law.marginal("R1")[:4]}


def of_frame_dwell(dwell):
    return {"pmf": dwell.pmf([1, 3]), "sf": dwell.sf(2), "mean": dwell.mean(), "median": dwell.median()}


def of_model(model):
    results = model.run(solver=fim_model.NumbaSSASolver, times=[0, 1.25, 3.5], trajectories=3, seed=2)
    return of_results(results)


def of_results(results):
    return [dict(trajectory) for trajectory in results]


QUESTIONS = {
    analytic.MasterEquation: of_equation,
    analytic.FirstPassage: of_wait,
    analytic.FlipTime: of_wait,
    analytic.NetworkDistribution: of_law,
    analytic.TimeCourse: lambda course: {"laws": [of_law(law) for law in course], "table": course.to_frame()},
    analytic.Sensitivities: of_sensitivities,
    analytic.Switch: lambda switch: {"k2": switch.k2, "mean": switch.steady_state().mean},
    analytic.Distribution: of_switch_law,
    type(SWITCH.frame_dwell("on", 1)): of_frame_dwell,
    analytic.Growth: of_growth,
    analytic.Rival: lambda rival: attributes(rival, "rate", "k4_on", "k4_off"),
    analytic.MeanField: lambda field: attributes(field, "fraction_on", "mean"),
    analytic.Peak: lambda peak: attributes(peak, "exists", "time", "height"),
    analytic.PeakMap: lambda grid: attributes(grid, "x_name", "y_name", "x", "y", "criterion", "peaked"),
    analytic.Fit: of_switch_fit,
    analytic.ControlTest: lambda test: attributes(test, "statistic", "p_value", "replicates", "shape"),
    validation.Likelihood: of_likelihood,
    validation.ModelFit: of_model_fit,
    validation.GroupFits: of_groups,
    validation.Comparison: lambda comparison: attributes(comparison, "aic", "nested", "statistic"),
    validation.Design: of_design,
    gillespy2.Model: of_model,
    gillespy2.GillesPySolver: lambda solver: of_results(solver.run(trajectories=3, seed=2)),
    gillespy2.Results: of_results,
}


def answers_of(item):
    for kind, ask in QUESTIONS.items():
        if isinstance(item, kind):
            return ask(item)
    raise TypeError(f"there are no questions for a {type(item).__name__}")


def flattened(value, path=""):
    """Nested answers as one dict of numbers and names, which ``pytest.approx`` and JSON can take."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {path: value}
    flat = {}
    for key, part in value.items():
        flat |= flattened(part, f"{path}/{key}")
    return flat


# Each runs in the folder ``version4``, and writes the file that is stored there under its name.
MODEL_FIT = "fit --model births.xml --snapshots cells.csv --free k --starts 1 --workers 1"
SWITCH_FIT = "fit --dwells dwells.csv --fix k1=1 --fix k2=5 --fix k3_off=0 --fix k4_on=0.1 --starts 2"
COMMANDS = {
    "model_fit.json": f"{MODEL_FIT} --free g --ignore strain",
    "model_fit_against.json": f"{MODEL_FIT} --free g --ignore strain --against g=3 --bootstrap 2",
    "model_fit_by.json": f"{MODEL_FIT} --by strain",
    "switch_fit.json": f"{SWITCH_FIT} --bootstrap 3",
    "switch_fit_by.json": f"{SWITCH_FIT} --bootstrap 0 --by strain",
    "design.json": "design --model births.xml --free k --free g --observed M --times 0.5 steady --cells 1000",
    "solve_switch.json": "solve --k1 1 --k2 5 --k3-on 1 --k4 0.1 --sensitivities",
    "solve_model.json": "solve --model gene.xml --t 2 --sensitivities",
    "solve_passage.json": "solve --model gene.xml --until M>=3 --t 2",
    "solve_age.json": "solve --model division.xml --age 0.25",
    "growth.json": "grow --phases phases.csv --k1 1 --k2 5 --k3-on 0.1 --k4 0.1 --points 3 --t 1",
}
FILE_IN_FOLDER = {"fit": "fit.json", "grow": "growth.json"}


def written_by(command, folder):
    """The JSON file that the command writes into that folder."""
    arguments = command.split()
    if arguments[0] in FILE_IN_FOLDER:
        file = folder / FILE_IN_FOLDER[arguments[0]]
        arguments += ["--out", folder]
    else:
        file = folder / "result.json"
        arguments += ["--json", file]
    program = Path(sys.executable).with_name("fim-switch")
    done = subprocess.run([program, *arguments], cwd=FOURTH, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return file

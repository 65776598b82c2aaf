"""The public interface as data, so that today's can be compared with a release's."""

import dataclasses
import inspect
import json

import gillespy2
import numpy as np
import pandas as pd
import typer
from models import eventful, linked, network, switch, with_event, with_reporter, with_rule
from oracles import FIG1, TWO_WAY
from stored_objects import dividing, drawn_start, gene, replicating

import analytic
import fim_model
import validation
from validation._cli import app

OURS = ("analytic", "fim_model", "validation")


def _parameters(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": "required"
            if parameter.default is parameter.empty
            else getattr(parameter.default, "__name__", repr(parameter.default)),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    """What the class and its bases in this project define, without what GillesPy2 does."""
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] in OURS:
            names |= set(vars(base))
    return sorted(name for name in names if not name.startswith("_"))


def names():
    """Each public name, with its parameters if it can be called, and otherwise None."""
    found = {}
    for module in (analytic, fim_model, validation, validation.plots):
        for name in module.__all__:
            item = getattr(module, name)
            path = f"{module.__name__}.{name}"
            found[path] = _parameters(item) if callable(item) else None
            for member in _members(item) if isinstance(item, type) else ():
                value = getattr(item, member, None)
                found[f"{path}.{member}"] = _parameters(value) if callable(value) else None
    return found


def flags():
    """For each command, its flags and arguments, with their defaults."""
    root = typer.main.get_command(app)
    return {
        name: {
            flag: {"default": str(option.default), "required": option.required, "multiple": option.multiple}
            for option in command.params
            for flag in option.opts
        }
        for name, command in {"": root, **root.commands}.items()
    }


def seeded_results(solver):
    """Seeded output of each route through a solver, as lists."""
    busy = switch(FIG1, 400, 9, state="on", n=2)
    first = busy.run(solver=solver, number_of_trajectories=70, seed=1)
    initial = {"R1": [0, 7, 300], "S_on": [1, 0, 1], "S_off": [0, 1, 0]}
    runs = {
        "ensemble": first,
        "resumed": busy.run(solver=solver, resume=first, t=450, variables={"k2": 30}, seed=1),
        "uneven": switch(TWO_WAY).run(solver=solver, times=[0.3, 1, 70], initial=initial, seed=2**80),
    }
    if solver is fim_model.NumbaSSASolver:
        model = with_reporter(switch(TWO_WAY, 30, state="on"))
        runs["reporter"] = model.run(solver=solver, number_of_trajectories=40, seed=0)
    results = {name: np.array(run.to_array())[:, -4:, 1:].astype(int).tolist() for name, run in runs.items()}
    record = fim_model.simulate_flips(switch(TWO_WAY), 12, number_of_trajectories=3, seed=5, solver=solver)
    return results | {"flips": record.astype({"state": str}).to_dict("list")}


def seeded_with_events():
    """Seeded output of events, rules, thinning and phases, each also resumed, as lists."""
    runs = {
        "events": (eventful(), fim_model.NumbaSSASolver),
        "phases": (linked(), fim_model.NumbaSSASolver),
        "phases by flips": (linked(), fim_model.FlipSolver),
    }
    results = {}
    for name, (model, solver) in runs.items():
        first = fim_model.simulate(model, solver=solver, number_of_trajectories=12, seed=3)
        resumed = fim_model.simulate(model, solver=solver, resume=first, t=9, seed=3)
        results[name] = {key: resumed[key].to_numpy().round(9).tolist() for key in resumed}
    return results


def seeded_with_smooth_rates():
    """Frequent reactions that are thinned, so that thousands of bounds decide each trajectory."""
    model = with_rule(switch(FIG1, 20, 3, state="on"), "k2", "100 + 50 * sin(t)")
    with_rule(model, "k1", "2 - exp(-t / 5) * (t - 3) / (1 + t)")
    return fim_model.simulate(model, number_of_trajectories=20, seed=3)["R1"].to_numpy().tolist()


def seeded_under_gillespy2(name):
    """A custom propensity that GillesPy2 reads correctly as it stands."""
    model = with_reporter(switch(TWO_WAY, 6, 7, state="on"))
    law = "make * R1 / (2.5 + pow(F, 2)) + 1 / (1.0 + R1)"
    model.add_reaction(gillespy2.Reaction("boost", {}, {"F": 1}, propensity_function=law))
    results = model.run(solver=getattr(gillespy2, name), number_of_trajectories=3, seed=7)
    return results.to_array()[:, :, 1:].round(6).tolist()


def seeded_sweeps():
    """Seeded output of each kind of sweep, as lists."""
    plain = switch(TWO_WAY, 3, 3, state="on")
    table = pd.DataFrame({"k4": [0.2, 2.0], "R1": [0, 9]})
    runs = {
        "grid": (plain, {"sweep": {"k2": [1, 20], "R1": [0, 5]}}),
        "table by flips": (plain, {"sweep": table, "solver": fim_model.FlipSolver}),
        "links and phases": (linked(), {"sweep": {"half": [1, 8]}}),
        "events": (eventful(), {"sweep": {"k2": [2, 9]}}),
        "moments": (plain, {"sweep": {"k3_on": [0.1, 3]}, "moments": True}),
    }
    results = {}
    for name, (model, options) in runs.items():
        paths = fim_model.simulate(model, number_of_trajectories=5, seed=4, **options)
        results[name] = {key: paths[key].to_numpy().round(9).tolist() for key in paths}
    return results


def master_equation_results():
    """One answer of each kind from the master equation."""
    equation = validation.master_equation(with_reporter(switch(TWO_WAY, state="on")))
    laws = {
        "transient": equation.transient(1.5),
        "steady": equation.steady_state(),
        "phases": validation.master_equation(linked()).transient([1, 4])[1],
    }
    wait = equation.first_passage(lambda x: x["F"] >= 4)
    return {
        name: {"means": law.means, "variances": law.variances, "R1": law.marginal("R1")[:8].tolist()}
        for name, law in laws.items()
    } | {"passage": [wait.mean(), wait.probability, *wait.cdf([1, 5]), *wait.pdf([1, 5])]}


# Counts and gamma variables are drawn by one method for small arguments, and by another for large ones.
DRAWS = (
    "uniform(1, 3)",
    "bernoulli(0.4)",
    "binomial(12, 0.3)",
    "binomial(5000, 0.7)",
    "poisson(3)",
    "poisson(400)",
    "normal(1, 2)",
    "lognormal(0, 0.5)",
    "exponential(2)",
    "gamma(0.4, 2)",
    "gamma(6, 0.5)",
    "chisquare(3)",
    "rayleigh(2)",
    "cauchy(0, 1)",
    "laplace(1, 2)",
    "normal(1, 2, 0, inf)",
    "poisson(3, 2, 4)",
)


def with_every_draw():
    """At time 1, each draw sets a parameter, and a rule shows it."""
    draws = {f"drawn{place:02}": draw for place, draw in enumerate(DRAWS)}
    model = network({"M": 0}, {"k": 5} | dict.fromkeys(draws, 0), [({}, {"M": 1}, "k")])
    for name in draws:
        with_rule(model, f"shown_{name}", name)
    return with_event(model, "t >= 1", draws)


MODELS_WITH_DRAWS = {
    "draws": with_every_draw,
    "division": dividing,
    "replication": replicating,
    "spread": lambda: replicating(spread=0.2),
    "drawn_start": drawn_start,
}


def as_lists(paths):
    return {name: paths[name].to_numpy().tolist() for name in paths}


def first_stretch(model):
    return fim_model.simulate(model, times=[0, 0.75, 2.25], trajectories=5, seed=6)


def second_stretch(model, first):
    return fim_model.simulate(model, resume=first, times=[3, 4.5], seed=6)


def seeded_with_draws(model):
    """Seeded output of a run that is then resumed, as lists."""
    return as_lists(second_stretch(model, first_stretch(model)))


def seeded_sweeps_with_draws():
    options = {"times": [0, 2.25], "trajectories": 4, "seed": 6}
    cycles = {"cycle_period": [0.8, 2], "cycle_spread": [0.1, 0.3]}
    runs = {
        "cycles": fim_model.simulate(replicating(spread=0.2), sweep=cycles, **options),
        "drawn start": fim_model.simulate(drawn_start(), sweep={"g": [0.1, 2]}, **options),
        "moments": fim_model.simulate(dividing(), sweep={"k": [2, 50]}, moments=True, **options),
    }
    return {name: as_lists(paths) for name, paths in runs.items()}


def exact_results_with_division():
    """What no stored object holds: replication, information, and derivatives across a division."""
    replicated = validation.master_equation(replicating())
    divided = validation.master_equation(dividing())
    return {
        "replication": replicated.transient(1.75).means,
        "replication at an age": replicated.steady_state(age=0.75).variances,
        "wait": divided.first_passage("M >= 6").cdf([0.75, 2.5]),
        "sensitivities": divided.sensitivities(1.5, ["k", "cycle_period"]).means,
        "information": validation.master_equation(gene()).information([1, 3], ["k", "kon"], observed=["M"]),
    }


def verdicts(report):
    """Of the run, of each solver and of each row."""
    headline = report._headline
    return {
        "passed": report.passed,
        "run": headline.verdict,
        "solvers": {item.solver: item.verdict for item in headline.solvers},
        "rows": report.table["verdict"].tolist(),
        "features": report.features.to_dict(),
    }


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def changed_fields(before, now, path=""):
    """Where a JSON document has lost a released field, or gives it another value. Words may change."""
    if isinstance(before, dict):
        parts = [(f"{path}.{key}", value, now.get(key)) for key, value in before.items()]
    elif isinstance(before, list) and not all(isinstance(item, str) for item in before):
        parts = [(f"{path}[{i}]", *pair) for i, pair in enumerate(zip(before, now, strict=True))]
    elif isinstance(before, float):
        # Release 0.4 put the ends of these intervals up to 0.2% too far out. A test has their exact values.
        tolerance = 3e-3 if ".answer_intervals." in path else 1e-3
        return [] if now is not None and np.isclose(before, now, rtol=tolerance, atol=1e-5) else [path]
    else:
        same = type(before) is type(now) and (isinstance(before, str | list) or before == now)
        return [] if same else [path]
    changed = []
    for where, old, new in parts:
        changed += changed_fields(old, new, where)
    return changed

"""The arguments that say what is fitted, checked once."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

import gillespy2
import numpy as np
from scipy import stats

from analytic._internal import (
    Effort,
    History,
    Observation,
    Parameter,
    Snapshots,
    unlabelled,
)
from fim_model._internal import Tree, draws_in, finite, functions_of, in_python, names, parsed, whole

from .._errors import InputError
from .._inputs import ModelNames
from .._model_file import ModelFile
from .model import TunableModel, with_one_k4
from .settings import TimeAndConditions

GivenModel: TypeAlias = gillespy2.Model | str | os.PathLike[str]

MOST_STATES = 500_000
_MOST_SECONDS = 60.0
# By default, a parameter is sought within this factor of its start.
RANGE = 1000.0


def positive(owner: str, value: object) -> float:
    number = finite(owner, value, signed=True)
    if not number > 0:
        raise InputError(
            f"{owner} must be above 0, since its logarithm is fitted; not {number:g}. Give another"
        )
    return number


def reach_of(level: object) -> float:
    """The normal quantile of an interval with that confidence level."""
    share = finite("level", level, signed=True)
    if not 0 < share < 1:
        raise InputError(f"level must be between 0 and 1, not {level}")
    return float(stats.norm.isf((1 - share) / 2))


def effort_of(max_states: int | None) -> Effort:
    states = MOST_STATES if max_states is None else whole("max_states", max_states, least=1)
    return Effort(states, _MOST_SECONDS * max(1.0, states / MOST_STATES))


def _by_name(owner: str, given: object) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{owner} must be a dict by name, not {given!r}")
    return dict(given or {})


def _draws(model: gillespy2.Model, varies: Mapping[str, object]) -> dict[str, Tree]:
    formulas = {}
    for name, text in varies.items():
        tree = parsed(f"varies: {name}", in_python(text), functions_of(model))
        if not (isinstance(text, str) and any(draws_in(tree))):
            raise InputError(
                f"varies: {name} needs a draw, such as 'lognormal(log({name}), spread)'; not {text!r}"
            )
        formulas[name] = tree
    return formulas


class FitSetup:
    """A model, the parameters that are free with their ``start``, and how the cells were treated and seen.

    ``added`` are the parameters that the model itself does not have. ``per`` gives the column whose labels
    each have their own value of a parameter. Such a value has a name like ``kon[wild]`` once ``take_labels``
    has been called, and ``fixed_by_label`` has those that are not free. ``mentioned`` are any other names of
    parameters that will be used.
    """

    # Earlier releases stored none of these.
    per: Mapping[str, str] = MappingProxyType({})
    varies: Mapping[str, str] = MappingProxyType({})
    fixed_by_label: Mapping[str, float] = MappingProxyType({})
    is_unsynchronised = False

    def __init__(
        self,
        model: GivenModel,
        free: Sequence[str] | Mapping[str, float | None] | None,
        observe: Mapping[str, str] | None = None,
        before: Mapping[str, float | str] | None = None,
        fixed: Mapping[str, float] | None = None,
        age: float | str | None = None,
        per: Mapping[str, str] | None = None,
        varies: Mapping[str, str] | None = None,
        mentioned: Collection[str] = (),
    ) -> None:
        fixed = {
            name: finite(f"fixed: {name}", x, signed=True) for name, x in _by_name("fixed", fixed).items()
        }
        self.fixed_by_label = {name: fixed.pop(name) for name in list(fixed) if "[" in str(name)}
        # The headers of a table are read as text too.
        self.observe = {str(column).strip(): draw for column, draw in _by_name("observe", observe).items()}
        self.per = {name: str(column).strip() for name, column in _by_name("per", per).items()}
        self.varies = _by_name("varies", varies)
        self.age = age
        self.before = None if before is None else _by_name("before", before)
        self.is_unsynchronised = age in ("population", "lineage") and before is not None

        file = ModelFile.of(model)
        loaded = file.load() if file else model
        listed = [free] if isinstance(free, str) else list(() if free is None else free)
        used = {*map(unlabelled, map(str, listed)), *fixed, *self.varies, *(self.before or ()), *mentioned}
        if "k4" in used and used.isdisjoint(["k4_on", "k4_off"]):
            loaded = with_one_k4(loaded)
        self.model = TunableModel(loaded, fixed, varies=_draws(loaded, self.varies))

        if not listed or len(set(listed)) < len(listed):
            raise InputError(f"free must name at least one parameter, and each once. {self._choices}")
        given_starts = dict(free) if isinstance(free, Mapping) else dict.fromkeys(listed)
        self._starts_by_label = {name: given_starts.pop(name) for name in listed if "[" in str(name)}
        for name in self._starts_by_label:
            given_starts.setdefault(unlabelled(name), None)
        self.added = [name for name in (*fixed, *given_starts) if name not in self.model.parameters]
        self.start = self._starts(given_starts)
        self.observations = {
            column: self.model.observation(column, text, self.added) for column, text in self.observe.items()
        }
        self._check_before()
        self._check_per()
        self._check_draws()
        self._require_added_to_be_used()
        self._require_smooth_effects()

    @property
    def _choices(self) -> str:
        return f"The model's parameters are {', '.join(self.model.parameters) or 'none'}"

    def _starts(self, given: Mapping[str, float | None]) -> dict[str, float]:
        """A parameter that is given none starts at the model's value."""
        for name in self.added:
            if name in self.model.process.network.values or name in self.model.visible:
                raise InputError(f"{name!r} is a species, or is set by a rule. {self._choices}")
            if name in given and given[name] is None:
                raise InputError(f"{name!r} is not a parameter. {self._choices}")
        both = given.keys() & self.model.fixed.keys()
        if both:
            raise InputError(f"{min(both)} is both free and fixed")
        usual = self.model.constants({})
        return {
            name: positive(f"the start of {name}", usual[name] if start is None else start)
            for name, start in given.items()
        }

    def _check_before(self) -> None:
        for name, value in (self.before or {}).items():
            if name not in self.model.parameters:
                raise InputError(f"before: {name!r} is not a parameter. {self._choices}")
            if not isinstance(value, str):
                finite(f"before: {name}", value, signed=True)
            elif value not in (*self.start, *self.model.fixed):
                raise InputError(
                    f"before: {name} is {value!r}, which must be a number or a free or fixed parameter"
                )

    def _check_per(self) -> None:
        for name in self.per:
            if name not in self.start:
                raise InputError(
                    f"per: {name!r} is not free; the free parameters are {', '.join(self.start)}"
                )
        for name in (*self._starts_by_label, *self.fixed_by_label):
            if unlabelled(name) not in self.per:
                raise InputError(
                    f"{name} is the value for one label, so per must give a column for {unlabelled(name)}"
                )

    def _check_draws(self) -> None:
        model = self.model
        for name, formula in model.varies.items():
            if name in model.drawn_in_model:
                raise InputError(f"varies: the model itself draws {name} already")
            if name not in (*model.unchanging, *self.added):
                raise InputError(f"varies: {name!r} is not a parameter that stays constant. {self._choices}")
            unknown = names(formula) - {*model.unchanging, *self.added, "vol", "pi"}
            if unknown:
                raise InputError(
                    f"varies: {name} uses {min(unknown)!r}, which is not a constant of the model. To fit it, "
                    f"give it a start among the free parameters, as in {min(unknown)}=0.3"
                )
        both = model.variation.formulas.keys() & (self.before or {}).keys()
        if both:
            raise InputError(
                f"before: {min(both)} is drawn by each cell, which keeps it for life. To change it at time "
                "0, write it as a level times a factor that varies, and give the level in before"
            )
        if model.has_draws:
            model.variation.require_no_negative_rate(model.network, model.constants(self.start))

    def take_labels(self, labels: Mapping[str, Collection[str]]) -> None:
        """Each parameter in ``per`` becomes one for each of the ``labels`` in its column."""
        starts: dict[str, float] = {}
        for name, start in self.start.items():
            named = [f"{name}[{label}]" for label in labels[self.per[name]]] if name in self.per else [name]
            starts |= dict.fromkeys(named, start)
        for name in (*self._starts_by_label, *self.fixed_by_label):
            if name not in starts:
                column = self.per[unlabelled(name)]
                raise InputError(
                    f"{name} has no cells: the labels of {column} are {', '.join(labels[column])}"
                )
        for name, given in self._starts_by_label.items():
            if given is not None:
                starts[name] = positive(f"the start of {name}", given)
        self.start = {name: start for name, start in starts.items() if name not in self.fixed_by_label}
        if not self.start:
            raise InputError("every label's value is fixed, so nothing is left to fit")

    def shared_constants(self, values: Mapping[str, float]) -> dict[str, float]:
        """All that have one value in all cells, with the values for each label."""
        model = self.model
        differing = {*self.per, *model.drawn_in_model}
        constants = model.constants({**dict.fromkeys(self.per, 1.0), **values, **self.fixed_by_label})
        kept = [*model.unchanging, *self.added, *self.start, *self.fixed_by_label, "vol", "pi"]
        return {
            name: constants[name] for name in kept if name in constants and not self._follows(name, differing)
        }

    def _follows(self, name: str, others: Collection[str]) -> bool:
        """Whether it is one of those, or is defined from one and is not free."""
        return name not in self.start and not self.model.sources([name]).isdisjoint(others)

    def _require_added_to_be_used(self) -> None:
        read = [observation.reads for observation in self.observations.values()]
        unused = set(self.added).difference((self.before or {}).values(), self.model.variation.reads, *read)
        if unused:
            raise InputError(
                f"{min(unused)!r} is not a parameter, and nothing in observe, varies or before uses it. "
                f"{self._choices}"
            )

    def _require_smooth_effects(self) -> None:
        """A parameter that decides a whole number gives the search no slope."""
        in_starts = frozenset[str]().union(*map(names, self.model.network.starts.values()))
        deciding = self.model.sources(in_starts) & self.start.keys()
        if deciding:
            raise InputError(
                f"{min(deciding)} decides a starting count, so it cannot be fitted. Compare fits at a few "
                "values"
            )
        for observation in self.observations.values():
            deciding = self.model.sources(observation.reads) & self.start.keys()
            if deciding and not observation.noise:
                raise InputError(
                    f"observe: {observation.column} has no noise, so {min(deciding)} cannot be fitted. "
                    "Put it in a normal()"
                )

    def _is_a_chance(self, name: str) -> bool:
        """Whether the parameter is itself the probability of some draw."""
        draws = [column for column in self.observations.values() if column.noise in ("binomial", "bernoulli")]
        start = self.start[name]
        name = unlabelled(name)
        chances = [draw.arguments[-1] for draw in draws]
        return any(chance.reads == {name} and chance({name: start}) == start for chance in chances)

    def _parameter(self, name: str, bounds: Any) -> Parameter:
        if np.shape(bounds) != (2,):
            raise InputError(f"bounds: {name} takes a pair of a low and a high value, not {bounds!r}")
        start = self.start[name]
        low = positive(f"the low bound of {name}", bounds[0]) if bounds[0] else start / RANGE
        high = start * RANGE
        if bounds[1] not in (None, math.inf):
            high = finite(f"the high bound of {name}", bounds[1], signed=True)
        if not (low <= start <= high and low < high):
            raise InputError(
                f"{name} starts at {start:g}, which is not within its bounds, {low:g} to {high:g}"
            )
        return Parameter(start, (low, min(high, 1 - 1e-5) if self._is_a_chance(name) else high))

    def parameters(self, bounds: object) -> dict[str, Parameter]:
        """The free ones, with the ranges that are searched."""
        bounds = {} if bounds is None else bounds
        if not isinstance(bounds, Mapping):
            raise InputError(f"bounds must be a dict of (low, high) by name, not {bounds!r}")
        unknown = bounds.keys() - self.start.keys() - self.per.keys()
        if unknown:
            raise InputError(
                f"bounds: {min(unknown)!r} is not free; the free parameters are {', '.join(self.start)}"
            )
        given = {name: bounds.get(name, bounds.get(unlabelled(name), (None, None))) for name in self.start}
        return {name: self._parameter(name, ends) for name, ends in given.items()}

    @property
    def visible(self) -> list[str]:
        return list(dict.fromkeys([*self.observe, *self.model.visible]))

    @property
    def settable(self) -> list[str]:
        """What a column of conditions may be named for."""
        return list(dict.fromkeys([*self.model.parameters, *self.added]))

    @property
    def column_names(self) -> ModelNames:
        covariates = frozenset[str]().union(*(column.covariates for column in self.observations.values()))
        return ModelNames(
            self.visible,
            self.settable,
            described=list(self.observe),
            covariates=sorted(covariates),
            labelled=sorted(set(self.per.values())),
        )

    def observation(self, column: str) -> Observation:
        return self.observations.get(column) or self.model.observation(column, column, ())

    @property
    def age_in_long_run(self) -> float | str:
        return "population" if self.age is None else self.age

    def history(self, conditions: dict[str, float], labels: tuple[tuple[str, str], ...] = ()) -> History:
        drawn = conditions.keys() & self.model.drawn_in_model.keys()
        if drawn:
            raise InputError(f"the model draws {min(drawn)} in each cell, so it cannot be a condition")
        by_label = []
        for name, column in self.per.items():
            labelled = f"{name}[{dict(labels)[column]}]"
            by_label.append((name, self.fixed_by_label.get(labelled, labelled)))
        return History(
            conditions, self.before, self.age_in_long_run, self.is_unsynchronised, labels, tuple(by_label)
        )

    def require_known(self, setting: TimeAndConditions, covariates: Collection[str] = ()) -> None:
        """Its conditions must be parameters or those ``covariates``, and its labels must have values."""
        unknown = setting.conditions.keys() - {*self.settable, *covariates}
        if unknown:
            raise InputError(f"conditions: {min(unknown)!r} is not a parameter. {self._choices}")
        for name, column in self.per.items():
            labelled = f"{name}[{dict(setting.labels)[column]}]"
            if labelled not in (*self.start, *self.fixed_by_label):
                raise InputError(
                    f"{labelled} has no cells, and so no value; there are {', '.join(self.start)}"
                )

    def one_cell(self, seen: list[Observation], setting: TimeAndConditions) -> Snapshots:
        """That is yet to be measured. Any covariate is among the setting's conditions."""
        covariates = {name: np.array([setting.conditions[name]]) for x in seen for name in x.covariates}
        return Snapshots(
            self.model,
            seen,
            self.history(setting.conditions, setting.labels),
            time=np.array([setting.time]),
            seen=np.full((1, len(seen)), np.nan),
            weight=np.ones(1),
            label=np.zeros(1),
            covariates=covariates,
        )

    def require_not_free(self, conditions: Collection[str], source: str) -> None:
        both = set(map(unlabelled, self.start)) & set(conditions)
        if both:
            raise InputError(f"{min(both)} is {source}, which makes it a condition; it cannot be free")

"""The questions that ``solve`` puts to a model, each answered by the quickest exact method."""

from dataclasses import replace
from functools import cached_property

import gillespy2

import analytic
import fim_model
from analytic._internal import AnalyticError, NoSlope
from fim_model._internal import FimModelError

from .._errors import REFUSALS, InputError
from .._exact import InitialCell, master_equation
from .._progress import Update
from .summaries import CountSummary, ExactSolution, Influences, PassageSummary, Summary


class ModelQuestions:
    """A time ``t`` of None stands for the steady state, and a ``tolerance`` of None for the default one."""

    def __init__(self, model: gillespy2.Model, tolerance: float | None, progress: Update) -> None:
        self._model = model
        self._accuracy = {} if tolerance is None else {"tolerance": tolerance}
        self._progress = progress

    @cached_property
    def _equation(self) -> analytic.MasterEquation:
        return master_equation(self._model, progress=self._progress)

    def at_age(self, age: float | str) -> ExactSolution:
        """The long run of cells that divide."""
        law = self._equation.steady_state(age=age, **self._accuracy)
        return ExactSolution(counts=CountSummary.of(law), age=age)

    def first_passage(self, condition: str, deadline: float | None) -> ExactSolution:
        wait = self._equation.first_passage(condition, **self._accuracy)
        passage = PassageSummary(
            condition=condition,
            mean=wait.mean(),
            probability=wait.probability,
            by_time=None if deadline is None else wait.cdf(deadline),
            doubts=wait.doubts,
        )
        return ExactSolution(passage=passage, wait=wait, deadline=deadline)

    def sensitivities(self, t: float | None) -> ExactSolution:
        """In every parameter that has any."""
        parameters = self._equation.parameters
        left_out = {
            name: f"{name} is 0, so no percentage changes it"
            for name, value in parameters.items()
            if not value
        }
        while names := [name for name in parameters if name not in left_out]:
            try:
                slopes = self._equation.sensitivities(t, names, **self._accuracy)
            except NoSlope as error:
                left_out[error.parameter] = str(error)
                continue
            counts = CountSummary.of(slopes.distribution)
            return ExactSolution(counts=counts, influences=Influences.of(slopes, left_out), slopes=slopes)
        raise InputError(
            "; ".join(left_out.values()) or "the model has no parameters, so it has no sensitivities"
        )

    def counts(self, t: float | None) -> ExactSolution:
        """In the steady state, a model with the switch has its summary, whatever becomes of the rest."""
        model = self._model
        try:
            switch = analytic.Switch(**fim_model.rates_of(model))
            names = fim_model.species_of(model)
        except (FimModelError, AnalyticError):
            return self._with_counts(ExactSolution(), t)

        is_switch_alone = len(names) == len(model.listOfSpecies) and not model.listOfAssignmentRules
        needs_equation = bool(self._accuracy) or not is_switch_alone
        if t is None:
            solution = ExactSolution(switch=switch, summary=Summary.of(switch))
            return self._with_counts(solution, t) if needs_equation else solution
        if needs_equation:
            return self._with_counts(ExactSolution(), t)
        start = InitialCell.of(model)
        law = switch.transient(t, state=start.state, n=start.n)
        return ExactSolution(counts=CountSummary.of_switch(law, t, names))

    def _with_counts(self, solution: ExactSolution, t: float | None) -> ExactSolution:
        """From the master equation. Its refusal is an error only if there is nothing else to show."""
        try:
            if t is None:
                law = self._equation.steady_state(**self._accuracy)
            else:
                law = self._equation.transient(t, **self._accuracy)
            return replace(solution, counts=CountSummary.of(law))
        except REFUSALS as error:
            if solution.summary is not None:
                return replace(solution, unsolved=str(error))
            hint = ". That was for the steady state: --t asks for a time instead" if t is None else ""
            raise InputError(f"{error}{hint}") from None

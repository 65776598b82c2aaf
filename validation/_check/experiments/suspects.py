"""A model as a faulty solver may have read it: with an event late, missing or fired once, or a start of zero.

Each is only a suspect. It is named as a cause if the solver's trajectories pass against the edited model.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import gillespy2
import numpy as np

import fim_model
from fim_model._internal import TIME, Tree, from_model, names

from .batches import Batch
from .reference import ModelReference

# It changes a copy of the stated model into the one that the solver may have run to make that batch.
Edit = Callable[[gillespy2.Model, Batch], None]

# This many events are each suspected alone, and then all of them together.
_MOST_SINGLY = 3
# A delay is sought in rounds, among this many values in each, and with this many reactions in all.
_ROUNDS = 3
_DELAYS = 16
_MOST_EVENTS = 3e8
_DELAY_PARAMETER = "delay_of_validation"
# In steps: an event that is late may come just before the next output, or just after it.
_JUST_BEFORE = -1e-10
_JUST_AFTER = 1e-7


@dataclass(frozen=True)
class SuspectedEdit:
    """``name`` says what it concerns, and ``words`` describe it."""

    kind: str
    name: str
    words: str
    edit: Edit

    def applied(self, model: gillespy2.Model, batch: Batch) -> gillespy2.Model:
        edited = copy.deepcopy(model)
        self.edit(edited, batch)
        return edited


def _never_fire(events: list[str], model: gillespy2.Model, batch: Batch) -> None:
    for name in events:
        model.listOfEvents[name].trigger.expression = "time < 0"


def _fire_once(events: list[str], model: gillespy2.Model, batch: Batch) -> None:
    for number, name in enumerate(events):
        flag = gillespy2.Parameter(f"done_{number}_of_validation", "0.0")
        model.add_parameter(flag)
        event = model.listOfEvents[name]
        event.trigger.expression = f"({event.trigger.expression}) and {flag.name} == 0"
        event.assignments.append(gillespy2.EventAssignment(variable=flag, expression="1"))


def _fire_at_next_output(events: list[str], margin: float, model: gillespy2.Model, batch: Batch) -> None:
    """Triggers are looked at only at output times."""
    step = float(batch.time[1])
    wait = f"max(0, (ceil(time / {step!r} - 1e-9) + {margin!r}) * {step!r} - time)"
    for name in events:
        event = model.listOfEvents[name]
        event.delay = f"{wait} + ({event.delay})" if event.delay else wait
        event.trigger.persistent = event.use_values_from_trigger_time = False


def _fire_late(events: list[str], delay: float, model: gillespy2.Model, batch: Batch) -> None:
    model.add_parameter(gillespy2.Parameter(_DELAY_PARAMETER, repr(delay)))
    for name in events:
        event = model.listOfEvents[name]
        event.use_values_from_trigger_time &= bool(event.delay)
        event.delay = f"{_DELAY_PARAMETER} + ({event.delay or 0})"
        event.trigger.persistent = True


def _start_from_nothing(model: gillespy2.Model, batch: Batch) -> None:
    """It reports the model's start, and then goes on from no molecules."""
    network = from_model(model)
    changed = {name for reaction in network.reactions for name in network.change(reaction)}
    zeros = [gillespy2.EventAssignment(variable=name, expression="0") for name in sorted(changed)]
    model.add_event(
        gillespy2.Event("start_of_validation", trigger=gillespy2.EventTrigger("time > 0"), assignments=zeros)
    )


def _best_delay(events: list[str], reference: ModelReference, batch: Batch) -> float:
    """The one whose means are nearest to the batch's. A line is fitted to each mean of the last round."""
    model = copy.deepcopy(reference.model)
    _fire_late(events, 0.0, model, batch)
    size = int(np.clip(_MOST_EVENTS / _ROUNDS / _DELAYS / (1 + reference.firings), 20, 2 * len(batch)))
    seen = np.nan_to_num(batch.grid).mean(axis=1)
    delays = np.geomspace(reference.times[1] / 50, reference.times[-1], _DELAYS)
    for seed in range(_ROUNDS):
        tried = delays
        moments = fim_model.simulate(
            model,
            times=reference.times,
            sweep={_DELAY_PARAMETER: tried},
            number_of_trajectories=size,
            seed=seed,
            threads=1,
            moments=True,
        )
        means, variances = np.array([moments[name] for name in reference.species]).transpose(2, 1, 0, 3)
        misses = ((means - seen) / np.sqrt(variances.mean(axis=0) + 0.01)).reshape(_DELAYS, -1)
        best = int((misses**2).sum(axis=1).argmin())
        delays = np.linspace(tried[max(best - 2, 0)], tried[min(best + 2, _DELAYS - 1)], _DELAYS)
    slopes, at_zero = np.polyfit(tried, misses, 1)
    return float(np.clip(-(slopes @ at_zero) / (slopes @ slopes + 1e-300), tried[0], tried[-1]))


def _is_one_off(trigger: Tree) -> bool:
    """Whether it only compares the time with a number."""
    return (
        isinstance(trigger, tuple)
        and names(trigger) == {TIME}
        and not any(isinstance(part, tuple) for part in trigger)
    )


def _of_events(kind: str, events: list[str], fault: str, edit: Edit) -> SuspectedEdit:
    subject = f"event {events[0]!r}" if len(events) == 1 else "every event"
    return SuspectedEdit(kind, ", ".join(events), f"{subject} {fault}", edit)


def suspected_edits(reference: ModelReference, batch: Batch) -> Iterator[SuspectedEdit]:
    """The simplest come first."""
    network = reference.process.network
    steps = np.diff(reference.times)
    events = {event.name: event for event in network.events}
    groups = [[name] for name in events][:_MOST_SINGLY]
    if len(events) > 1:
        groups.append(list(events))

    for group in groups:
        yield _of_events("missing", group, "never happening", partial(_never_fire, group))
        if np.allclose(steps, steps[0]):
            sets_counts = any(network.species.keys() & events[name].assignments.keys() for name in group)
            margins = [_JUST_BEFORE, _JUST_AFTER] if sets_counts else [_JUST_BEFORE]
            for margin in margins:
                edit = partial(_fire_at_next_output, group, margin)
                yield _of_events("late", group, "happening late, at the next output time", edit)
        if not all(_is_one_off(events[name].trigger) for name in group):
            yield _of_events("once", group, "firing only once", partial(_fire_once, group))
    for group in groups:
        delay = _best_delay(group, reference, batch)
        yield _of_events(
            "late", group, f"happening late by about {delay:.2g}", partial(_fire_late, group, delay)
        )
    if any(reference.start.values()) and reference.reactions:
        words = "a wrong start (it reports the model's, and goes on from no molecules)"
        yield SuspectedEdit("start", "", words, _start_from_nothing)

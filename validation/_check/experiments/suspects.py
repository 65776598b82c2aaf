"""A model as a faulty solver may have read it: with an event late, missing or fired once, or a start of zero.

Each is only a suspect. It is named as a cause if the solver's trajectories pass against the edited model.
"""

import copy
from collections.abc import Callable, Iterator
from functools import partial

import gillespy2
import numpy as np

import fim_model
from fim_model._internal import TIME, Tree, from_model, names

from .batches import Batch
from .reference import ModelReference

# From the stated model and the batch that is to be judged, to the model that the solver may have run.
Edit = Callable[[gillespy2.Model, Batch], gillespy2.Model]

_MOST_SINGLY = 3
_DELAY = "delay_of_validation"
# A delay is sought among this many values in each of three rounds, with this many reactions in all.
_DELAYS, _MOST_EVENTS = 16, 3e8


def _missing(events: list[str], model: gillespy2.Model, batch: Batch) -> gillespy2.Model:
    model = copy.deepcopy(model)
    for name in events:
        model.listOfEvents[name].trigger.expression = "time < 0"
    return model


def _once(events: list[str], model: gillespy2.Model, batch: Batch) -> gillespy2.Model:
    model = copy.deepcopy(model)
    for number, name in enumerate(events):
        event, flag = model.listOfEvents[name], gillespy2.Parameter(f"done_{number}_of_validation", "0.0")
        model.add_parameter(flag)
        event.trigger.expression = f"({event.trigger.expression}) and {flag.name} == 0"
        event.assignments.append(gillespy2.EventAssignment(variable=flag, expression="1"))
    return model


def _at_next_output(
    events: list[str], margin: float, model: gillespy2.Model, batch: Batch
) -> gillespy2.Model:
    """Triggers are looked at only at output times: just before the output if the ``margin`` is negative."""
    model, step = copy.deepcopy(model), float(batch.time[1])
    for name in events:
        event = model.listOfEvents[name]
        wait = f"max(0, (ceil(time / {step!r} - 1e-9) + {margin!r}) * {step!r} - time)"
        event.delay = f"{wait} + ({event.delay})" if event.delay else wait
        event.trigger.persistent = event.use_values_from_trigger_time = False
    return model


def _delayed(events: list[str], delay: float, model: gillespy2.Model, batch: Batch) -> gillespy2.Model:
    model = copy.deepcopy(model)
    model.add_parameter(gillespy2.Parameter(_DELAY, repr(delay)))
    for event in (model.listOfEvents[name] for name in events):
        event.use_values_from_trigger_time &= bool(event.delay)
        event.delay, event.trigger.persistent = f"{_DELAY} + ({event.delay or 0})", True
    return model


def _best_delay(events: list[str], reference: ModelReference, batch: Batch) -> float:
    """The one whose means are nearest to the batch's. The last round fits a line to each mean."""
    model, times = _delayed(events, 0.0, reference.model, batch), reference.times
    size = int(np.clip(_MOST_EVENTS / 3 / _DELAYS / (1 + reference.firings), 20, 2 * len(batch)))
    seen, delays = np.nan_to_num(batch.grid).mean(axis=1), np.geomspace(times[1] / 50, times[-1], _DELAYS)
    for attempt in range(3):
        options = {"number_of_trajectories": size, "seed": attempt, "threads": 1, "moments": True}
        moments = fim_model.simulate(model, times=times, sweep={_DELAY: delays}, **options)  # type: ignore[arg-type]
        means, variances = np.array([moments[name] for name in reference.species]).transpose(2, 1, 0, 3)
        misses = ((means - seen) / np.sqrt(variances.mean(axis=0) + 0.01)).reshape(_DELAYS, -1)
        best, tried = int((misses**2).sum(axis=1).argmin()), delays
        delays = np.linspace(delays[max(best - 2, 0)], delays[min(best + 2, _DELAYS - 1)], _DELAYS)
    slopes, at_zero = np.polyfit(tried, misses, 1)
    return float(np.clip(-(slopes @ at_zero) / (slopes @ slopes + 1e-300), tried[0], tried[-1]))


def _from_nothing(model: gillespy2.Model, batch: Batch) -> gillespy2.Model:
    """It reports the model's start, and then goes on from no molecules."""
    model, network = copy.deepcopy(model), from_model(model)
    changed = {name for reaction in network.reactions for name in network.change(reaction)}
    zeros = [gillespy2.EventAssignment(variable=name, expression="0") for name in sorted(changed)]
    model.add_event(
        gillespy2.Event("start_of_validation", trigger=gillespy2.EventTrigger("time > 0"), assignments=zeros)
    )
    return model


def _is_one_off(trigger: Tree) -> bool:
    """Whether it only compares the time with a number."""
    return (
        isinstance(trigger, tuple)
        and names(trigger) == {TIME}
        and not any(isinstance(x, tuple) for x in trigger)
    )


def suspected_edits(reference: ModelReference, batch: Batch) -> Iterator[tuple[str, str, str, Edit]]:
    """The kind of each, what it concerns, the words for it, and the edit. The simplest come first."""
    network, steps = reference.process.network, np.diff(reference.times)
    events = {event.name: event for event in network.events}
    groups = [[name] for name in events][:_MOST_SINGLY] + [list(events)] * (len(events) > 1)
    for group in groups:
        name, words = ", ".join(group), f"event {group[0]!r}" if len(group) == 1 else "every event"
        yield "missing", name, f"{words} never happening", partial(_missing, group)
        if np.allclose(steps, steps[0]):
            sets_counts = any(network.species.keys() & events[x].assignments.keys() for x in group)
            for margin in (-1e-10, 1e-7)[: 1 + sets_counts]:
                late = partial(_at_next_output, group, margin)
                yield "late", name, f"{words} happening late, at the next output time", late
        if not all(_is_one_off(events[x].trigger) for x in group):
            yield "once", name, f"{words} firing only once", partial(_once, group)
    for group in groups:
        delay, words = _best_delay(group, reference, batch), repr(group[0]) if len(group) == 1 else ""
        words = f"event {words}" if words else "every event"
        yield (
            "late",
            ", ".join(group),
            f"{words} happening late by about {delay:.2g}",
            partial(_delayed, group, delay),
        )
    if any(reference.start.values()) and reference.reactions:
        yield (
            "start",
            "",
            "a wrong start (it reports the model's, and goes on from no molecules)",
            _from_nothing,
        )

"""Gillespie's direct method with events, one trajectory at a time, in plain Python.

This says what the kernels in ``fim_model/_solvers/direct`` do. It draws the same random numbers in the same
order, so it gives the very same trajectories. It leaves out thinning: a formula may use the time only to
compare it with something, as in ``t >= 10``.
"""

import math
from dataclasses import dataclass

import numpy as np
from private_solvers import COMPARISONS, TIME, Event, evaluate, from_model, process_of, random


class Stream:
    """The random numbers of trajectory number ``index``."""

    def __init__(self, seed, index):
        self._state = tuple(random.streams(random.seed_key(seed), [index], np.zeros(1))[0])

    def draw(self, distribution):
        with np.errstate(over="ignore"):
            self._state, number = distribution(self._state)
        return number


@dataclass(eq=False)
class Waiting:
    """An event that has been triggered. It has ``values`` already if it freezes them."""

    event: Event
    due: float
    values: dict | None


def clock_comparisons(tree):
    if isinstance(tree, tuple):
        if tree[0] in COMPARISONS and TIME in tree[1:]:
            yield tree
        for operand in tree[1:]:
            yield from clock_comparisons(operand)


class Trajectory:
    def __init__(self, network, stream):
        self.network, self.stream = network, stream
        self.time = 0.0
        self.values = network.values | {name: item.initial_value for name, item in network.species.items()}
        self.was_true = {event.name: event.initially for event in network.events}
        self.waiting = []

    def value(self, formula, time=None):
        return evaluate(formula, self.values | {TIME: self.time if time is None else time})

    def assigned_by(self, event):
        return {name: self.value(formula) for name, formula in event.assignments.items()}

    def test_triggers(self):
        """Queue each event whose trigger has turned true, and cancel any that must not outlast it."""
        for event in self.network.events:
            is_true = bool(self.value(event.trigger))
            if is_true and not self.was_true[event.name]:
                delay = 0 if event.delay is None else self.value(event.delay)
                self.waiting.append(
                    Waiting(
                        event,
                        self.time + delay,
                        self.assigned_by(event) if event.uses_trigger_values else None,
                    )
                )
            elif self.was_true[event.name] and not is_true and not event.persistent:
                self.waiting = [item for item in self.waiting if item.event is not event]
            self.was_true[event.name] = is_true

    def next_due(self):
        """The highest priority. Equal ones are drawn by lot, but events with none go in their turn."""
        chosen, best, ties = None, -math.inf, 0
        for item in self.waiting:
            if item.due <= self.time:
                priority = 0 if item.event.priority is None else self.value(item.event.priority)
                if priority > best:
                    chosen, best, ties = item, priority, 1
                elif priority == best and item.event.priority is not None:
                    ties += 1
                    chosen = item if self.stream.draw(random.uniform) * ties < 1 else chosen
        return chosen

    def process_events(self):
        self.test_triggers()
        while item := self.next_due():
            self.values |= item.values or self.assigned_by(item.event)
            self.waiting.remove(item)
            self.test_triggers()

    def horizon(self):
        """The next time at which anything but a reaction can happen."""
        times = [item.due for item in self.waiting]
        formulas = [event.trigger for event in self.network.events] + [r.law for r in self.network.reactions]
        for comparison in (part for formula in formulas for part in clock_comparisons(formula)):
            threshold = self.value(next(side for side in comparison[1:] if side != TIME))
            if threshold >= self.time:
                changes_there = self.value(comparison, threshold) != self.value(comparison)
                times.append(threshold if changes_there else math.nextafter(threshold, math.inf))
        return min(times, default=math.inf)

    def run(self, times):
        """The counts at each of the times."""
        outputs = []
        self.process_events()
        while True:
            sums = np.cumsum([self.value(reaction.law) for reaction in self.network.reactions])
            wait, choice = self.stream.draw(random.exponential), self.stream.draw(random.uniform)
            reaction_time = self.time + wait / sums[-1] if sums[-1] else math.inf
            horizon = self.horizon()

            # An output at the time of an event comes after the event.
            while times[len(outputs)] < min(reaction_time, horizon):
                outputs.append([self.values[name] for name in self.network.species])
                if len(outputs) == len(times):
                    return outputs

            if reaction_time < horizon:
                self.time = reaction_time
                reaction = self.network.reactions[np.searchsorted(sums, choice * sums[-1], side="right")]
                for name, change in self.network.change(reaction).items():
                    self.values[name] += change
            else:
                # Waits have no memory, so one that passes the horizon can be dropped.
                self.time = horizon
            self.process_events()


def simulate(model, times, trajectories, seed):
    """The counts of each species, by trajectory and time."""
    network = process_of(from_model(model)).network
    runs = [Trajectory(network, Stream(seed, index)).run(times) for index in range(trajectories)]
    return dict(zip(network.species, np.moveaxis(runs, 2, 0), strict=True))

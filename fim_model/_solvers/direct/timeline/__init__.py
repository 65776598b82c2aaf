"""Exact simulation with events, and with propensities that depend on time.

Each trajectory has a *horizon*: the next time at which anything but a reaction can happen. That is when a
comparison with the clock changes, when a delayed event is due, or when the bounds on changing propensities
expire. Up to it, the direct method runs in vector lanes with fixed constants. A wait that passes the horizon
is dropped there, which is exact since waits have no memory, and the events are processed: those that are due
are carried out, and the constants and the horizon are worked out anew. That is also done after a reaction
that changes a trigger.

A propensity that varies smoothly is thinned (Lewis and Shedler, 1979). It is proposed at an upper bound that
interval arithmetic guarantees up to the horizon, and accepted with the ratio of its value to that bound.
The lanes accept most proposals by themselves, from a lower bound.
So no rate is taken as constant between reactions, and no narrow pulse is stepped over. The same arithmetic
finds to the last bit when a trigger or a step in a rate changes, so that no brief condition is missed.
"""

from .kernel import TimelineKernel
from .schedule import MOST_BRIEF, Schedule, schedule_of

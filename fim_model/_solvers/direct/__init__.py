"""Gillespie's direct method, as NumbaSSASolver runs it.

``scalar`` takes one trajectory at a time, and ``lanes`` many at once with the same numbers. ``timeline`` adds
events and changing rates to the lanes, and ``engine`` chooses among them.
``tests/support/direct_method.py`` says what they do in plain Python.
"""

from .engine import ssa_engine
from .timeline import TimelineKernel, schedule_of

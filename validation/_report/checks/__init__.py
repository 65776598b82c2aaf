"""The verdicts on solvers, in words and as a page."""

from .outcome import Detail, Headline, Outcome, SolverVerdict
from .validation_page import validation_page

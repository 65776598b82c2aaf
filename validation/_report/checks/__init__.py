"""The verdicts on solvers, in words and as a page."""

from .outcome import Detail, Headline, Outcome, Topic
from .validation_page import validation_page

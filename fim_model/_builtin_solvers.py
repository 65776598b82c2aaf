"""Where pickles and stochss-compute requests of releases up to 0.2 look for a loaded model's class."""

from ._guards import GuardedModel

"""Exact results and likelihoods for the DNA-inversion switch. Shares no code with the simulators."""

import sys

from ._distribution import Distribution
from ._environment import Growth, Rival
from ._fitting import ControlTest, Fit, fit
from ._flip_time import FlipTime
from ._mean_field import MeanField
from ._peak import Peak, PeakMap
from ._switch import Switch

__all__ = [
    "ControlTest",
    "Distribution",
    "Fit",
    "FlipTime",
    "Growth",
    "MeanField",
    "Peak",
    "PeakMap",
    "Rival",
    "Switch",
    "fit",
]

# Pickles written by release 0.1 look for Fit and ControlTest in these modules.
sys.modules["analytic._fit"] = sys.modules["analytic._control"] = sys.modules[__name__]

"""Exact results and likelihoods for the DNA-inversion switch. Shares no code with the simulators."""

from ._control import ControlTest
from ._distribution import Distribution
from ._fit import Fit, fit
from ._flip_time import FlipTime
from ._mean_field import MeanField
from ._peak import Peak, PeakMap
from ._switch import Switch

__all__ = ["ControlTest", "Distribution", "Fit", "FlipTime", "MeanField", "Peak", "PeakMap", "Switch", "fit"]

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

from ._distribution import Distribution
from ._environment import Growth, Rival
from ._fitting import ControlTest, Fit, fit
from ._flip_time import FlipTime
from ._master import FirstPassage, MasterEquation, NetworkDistribution, Sensitivities, TimeCourse
from ._mean_field import MeanField
from ._peak import Peak, PeakMap
from ._switch import Switch

__all__ = [
    "ControlTest",
    "Distribution",
    "FirstPassage",
    "Fit",
    "FlipTime",
    "Growth",
    "MasterEquation",
    "MeanField",
    "NetworkDistribution",
    "Peak",
    "PeakMap",
    "Rival",
    "Sensitivities",
    "Switch",
    "TimeCourse",
    "fit",
]

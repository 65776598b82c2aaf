from ._fitting import ControlTest, Fit, fit
from ._master import FirstPassage, MasterEquation, NetworkDistribution, Sensitivities, TimeCourse
from ._switch import Distribution, FlipTime, Growth, MeanField, Peak, PeakMap, Rival, Switch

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

"""The classes that pickles of earlier releases name, in modules that have since moved."""

import pkgutil

# Each of these stands for this module, which finds a class by its name alone.
OLD_MODULES = (
    "analytic._control",
    "analytic._distribution",
    "analytic._ensembles",
    "analytic._environment",
    "analytic._environment.growth",
    "analytic._environment.phases",
    "analytic._fit",
    "analytic._fitting.control",
    "analytic._fitting.estimates",
    "analytic._fitting.goodness",
    "analytic._fitting.result",
    "analytic._flip_time",
    "analytic._frame_dwell",
    "analytic._frames",
    "analytic._master.distribution",
    "analytic._master.passage",
    "analytic._master.population",
    "analytic._master.sensitivities",
    "analytic._master.variants",
    "analytic._mean_field",
    "analytic._peak",
    "analytic._periods",
)

_TODAY = {
    "ControlTest": "_fitting:ControlTest",
    "Distribution": "_switch:Distribution",
    "Expression": "_master:Expression",
    "Filmed": "_switch:FrameChain",
    "FirstPassage": "_master:FirstPassage",
    "Fit": "_fitting:Fit",
    "Fitted": "_inference:Estimate",
    "FixedCount": "_switch.flip_time:FixedCount",
    "FlipTime": "_switch:FlipTime",
    "FrameChain": "_switch:FrameChain",
    "FrameDwell": "_switch.frame_dwell:FrameDwell",
    "Goodness": "_inference:Goodness",
    "Growth": "_switch:Growth",
    "History": "_master:History",
    "MeanField": "_switch:MeanField",
    "NetworkDistribution": "_master:NetworkDistribution",
    "Peak": "_switch:Peak",
    "PeakMap": "_switch:PeakMap",
    "Periods": "_switch.periods:Periods",
    "Phase": "_switch.environment.phases:Phase",
    "Product": "_inference:Estimate",
    "RandomCount": "_switch.flip_time:RandomCount",
    "Rival": "_switch:Rival",
    "Sensitivities": "_master:Sensitivities",
    "TimeCourse": "_master:TimeCourse",
}


def __getattr__(name: str) -> object:
    if name not in _TODAY:
        raise AttributeError(name)
    return pkgutil.resolve_name(f"analytic.{_TODAY[name]}")

"""The classes that pickles of earlier releases name, in modules that have since moved."""

import pkgutil

# Each of these stands for this module, which finds a class by its name alone.
OLD_MODULES = (
    "validation._checks",
    "validation._checks.apparent",
    "validation._checks.apparent_rates",
    "validation._checks.results",
    "validation._experiments",
    "validation._experiments.master",
    "validation._fits",
    "validation._fits.comparison",
    "validation._fits.groups",
    "validation._fits.likelihoods",
    "validation._fits.model",
    "validation._fits.planning",
    "validation._fits.result",
    "validation._pages",
    "validation._pages.outcome",
    "validation._runs",
    "validation._runs.records",
    "validation._runs.report",
)

_TODAY = {
    "Apparent": "_check.families:Apparent",
    "Cause": "_check.families:Cause",
    "Comparison": "_fit:Comparison",
    "Description": "_run.records:Description",
    "Design": "_fit:Design",
    "Detail": "_report.checks:Detail",
    "DwellPanel": "_check.families:DwellPanel",
    "FitSetup": "_fit.likelihoods:FitSetup",
    "GroupFits": "_fit:GroupFits",
    "JointPanel": "_check.families:JointPanel",
    "Likelihood": "_fit:Likelihood",
    "MeanFieldPanel": "_check.families:MeanFieldPanel",
    "ModelConditions": "_exact.master:ModelConditions",
    "ModelEquation": "_exact:ModelEquation",
    "ModelFit": "_fit:ModelFit",
    "RankPanel": "_check.families:RankPanel",
    "Report": "_run:Report",
    "ResidualPanel": "_check.families:ResidualPanel",
    "Settings": "_run.records:Settings",
    "SolverEntry": "_run.records:SolverEntry",
    "SpeciesPanel": "_check.families:SpeciesPanel",
    "SurvivalPanel": "_check.families:SurvivalPanel",
    "TunableModel": "_fit.model:TunableModel",
    "_Compiled": "_fit.model:_Compiled",
}


def __getattr__(name: str) -> object:
    if name not in _TODAY:
        raise AttributeError(name)
    return pkgutil.resolve_name(f"validation.{_TODAY[name]}")

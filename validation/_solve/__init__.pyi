from .growth import (
    EXACT_TO as EXACT_TO,
    POPULATIONS as POPULATIONS,
    GrowthResults as GrowthResults,
    GrowthStudy as GrowthStudy,
    rivals_of as rivals_of,
)
from .questions import ModelQuestions as ModelQuestions
from .summaries import (
    CountSummary as CountSummary,
    ExactSolution as ExactSolution,
    Influences as Influences,
    PassageSummary as PassageSummary,
    Summary as Summary,
)

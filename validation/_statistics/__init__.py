"""Statistical tests on plain arrays. They know nothing of switches or solvers."""

from .comparisons import (
    Z95,
    Comparison,
    Floats,
    average,
    chi_squared,
    histogram,
    sample_mean,
    share,
    worst_of,
    z_needed,
)
from .exchangeable import FeatureSums, Scores, first_among
from .martingales import Sums, largest, robust_variance
from .repeats import PathHashes, chance_of_repeats

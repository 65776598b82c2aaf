"""Statistical tests on plain arrays. They know nothing of switches or solvers."""

from .comparisons import (
    Z95,
    Discrepancy,
    average,
    chi_squared,
    histogram,
    sample_mean,
    share,
    worst_of,
    z_needed,
)
from .exchangeable import FeatureSums, first_among, standing_in_group
from .martingales import Scores, Sums, largest
from .repeats import PathHashes, chance_of_repeats, hashed

from ._environment import (
    MOST_PHASES as MOST_PHASES,
    PHASE_KEYS as PHASE_KEYS,
    checked_phases as checked_phases,
    highest_mean as highest_mean,
)
from ._fitting import (
    ENSEMBLES as ENSEMBLES,
    FLAGS as FLAGS,
    STATES as STATES,
    RateRow as RateRow,
    answer_lines as answer_lines,
    calls_by_age as calls_by_age,
    constant_like as constant_like,
    detail_lines as detail_lines,
    detected as detected,
    dwells_of_tracks as dwells_of_tracks,
    fit_lines as fit_lines,
    plain_id as plain_id,
    plating_shares as plating_shares,
    rate_rows as rate_rows,
    refuse_misspelt as refuse_misspelt,
)
from ._inference import Goodness as Goodness, likelihood_ratio as likelihood_ratio
from ._master import (
    HIDDEN as HIDDEN,
    JUMP as JUMP,
    LARGEST_NETWORK_COUNT as LARGEST_NETWORK_COUNT,
    MOST_STATES as MOST_STATES,
    Cycle as Cycle,
    Definition as Definition,
    NoSlope as NoSlope,
    TooManyStates as TooManyStates,
    plot_marginals as plot_marginals,
)
from ._numerics import (
    chances_on as chances_on,
    distributions_after as distributions_after,
    means_after as means_after,
    stepped as stepped,
)
from ._rates import K4_TWICE as K4_TWICE, Floats as Floats, Integers as Integers, Rates as Rates
from ._transient import most_born as most_born, reach as reach

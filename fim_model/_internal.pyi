from ._arguments import (
    either_name as either_name,
    finite as finite,
    whole as whole,
    with_k4_spelt_out as with_k4_spelt_out,
)
from ._cluster import Cluster as Cluster
from ._copies import derived_values as derived_values, with_variables as with_variables
from ._errors import REFUSALS as REFUSALS, FimModelError as FimModelError
from ._files import (
    FileSet as FileSet,
    replace_atomically as replace_atomically,
    require_writable as require_writable,
)
from ._formats import as_written as as_written
from ._grids import (
    FEATURES as FEATURES,
    Axes as Axes,
    expanded as expanded,
    is_built_in as is_built_in,
    parameter_grid as parameter_grid,
)
from ._guards import repairs as repairs, unguarded as unguarded
from ._machine import cores as cores, require_memory as require_memory
from ._network import (
    COMPARISONS as COMPARISONS,
    DRAWS as DRAWS,
    FUNCTIONS as FUNCTIONS,
    TIME as TIME,
    Event as Event,
    Network as Network,
    Process as Process,
    Reaction as Reaction,
    Tree as Tree,
    draws_in as draws_in,
    evaluate_arrays as evaluate_arrays,
    from_model as from_model,
    functions_of as functions_of,
    in_python as in_python,
    is_draw as is_draw,
    names as names,
    parsed as parsed,
    process_of as process_of,
    substitute as substitute,
    to_text as to_text,
    uses as uses,
    warn_of_no_effect as warn_of_no_effect,
    with_typical_draws as with_typical_draws,
)
from ._solvers import simulate_population as simulate_population

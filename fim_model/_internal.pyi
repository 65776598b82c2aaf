from ._copies import derived_values as derived_values, replace_derived as replace_derived
from ._files import replace_atomically as replace_atomically, require_writable as require_writable
from ._machine import cores as cores, require_memory as require_memory
from ._network import from_model as from_model, process_of as process_of
from ._solvers import simulate_population as simulate_population

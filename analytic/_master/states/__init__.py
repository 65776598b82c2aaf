"""A finite set of states, the rates among them, and how the set grows."""

from .forecast import Forecasts
from .generator import Generator, Transfer, transfer_at
from .growth import grown, require_no_fault_beyond
from .lattice import Lattice, StateIndex, merged
from .rate_equations import EulerSteps, flow, follows_rate_equations

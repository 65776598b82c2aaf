"""Many sets of parameters in one call, here or on a Dask cluster."""

from .sets import sets_of
from .sweep import Sweep

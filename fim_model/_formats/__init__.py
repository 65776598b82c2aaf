"""Model files: SBML, StochSS and GillesPy2 JSON."""

from .exchange import as_written, load, save

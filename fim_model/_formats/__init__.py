"""Model files: SBML, StochSS and GillesPy2 JSON."""

from .exchange import load, save

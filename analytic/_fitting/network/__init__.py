"""Any small network fitted to single cells, by the exact likelihood from its master equation."""

"""A network as it is given: its formulas, its reactions, and its events through time."""

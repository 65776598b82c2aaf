"""Where a network ends up: its steady state, or the cycle that its cells repeat."""

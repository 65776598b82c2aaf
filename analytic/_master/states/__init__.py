"""A finite set of states, the rates among them, and how the set grows."""

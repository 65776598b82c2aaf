"""What every compiled kernel shares: its arguments, its random numbers, and the cache of its code."""

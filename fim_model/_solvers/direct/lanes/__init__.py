"""The direct method for many trajectories at once, in the lanes of the processor's vectors.

A round takes one step in every lane: ``step`` makes its two random numbers and fires its reaction. It is free
of branches, and marks the few lanes that need more, which ``driver`` attends to one by one.

Every lane does the scalar kernel's arithmetic in the same order, with nothing fused, so it gives the same
numbers on any processor. Only the firing depends on the network.

Lanes are used from eight trajectories on a thread, or 32 if a propensity calls a function. The vector units
are the limit of their speed, since a seed's numbers must not change: that rules out fused arithmetic and a
cheaper generator.
"""

from .driver import lane_kernels

"""The ways in which ``exp(tQ)`` is applied for the switch alone, which are far quicker than the general ones.

| module | use it for | error | cost |
| --- | --- | --- | --- |
| ``uniformization`` | one distribution | relative, even in the tails | states x fastest rate x time |
| ``adaptive_steps`` | one vector, if that is too slow or cells grow | of each step | states x steps |
| ``even_steps`` | many vectors | absolute, of the result alone | states x steps x vectors |
| ``squaring`` | a small dense matrix, and its powers | rounding | states^3 x log(fastest rate x time) |

Their steps are those of ``pade``, whose length is set by the accuracy and not by the fastest rate.
"""

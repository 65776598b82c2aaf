"""Applying a different reaction in each lane, without branches.

A reaction's changes to many species are packed into the fields of one word. Choosing the reaction is then one
selection for each reaction, and applying it is four operations for each species.
"""

from dataclasses import dataclass

import numpy as np

from ..kinetics import KernelReactions
from .vectors import REAL, WORD, Vector

# The bits of a double's fraction.
_ROOM = 52


@dataclass(frozen=True)
class _Field:
    """Each reaction's change to one species, less the ``lowest`` of them, from bit ``shift`` up."""

    species: int
    amounts: list[int]
    shift: int

    @property
    def lowest(self) -> int:
        return min(self.amounts)

    @property
    def bits(self) -> int:
        return (max(self.amounts) - self.lowest).bit_length()

    def read(self, word: Vector) -> Vector:
        """Put the field in the fraction of a double whose exponent gives bit ``shift`` the weight one."""
        base = 2.0 ** (_ROOM - self.shift)
        alone = word & (2**self.bits - 1 << self.shift)
        return (alone | int(np.float64(base).view(np.uint64))).view(REAL) - (base - self.lowest)


def _words(kinetics: KernelReactions) -> list[list[_Field]]:
    words: list[list[_Field]] = [[]]
    changes = [dict(change) for change in kinetics.changes]
    for s in sorted(set().union(*changes)):
        amounts = [change.get(s, 0) for change in changes]
        field = _Field(s, amounts, shift=sum(earlier.bits for earlier in words[-1]))
        if field.shift + field.bits > _ROOM:
            field = _Field(s, amounts, shift=0)
            words.append([])
        words[-1].append(field)
    return words


def fired(
    kinetics: KernelReactions, counts: list[Vector], sums: list[Vector], choice: Vector
) -> list[Vector]:
    """The counts after the first reaction whose sum of propensities is above ``choice``, or else the last."""
    after = list(counts)
    for fields in _words(kinetics):
        codes = [
            sum(field.amounts[r] - field.lowest << field.shift for field in fields) for r in range(len(sums))
        ]
        word = choice.view(WORD).like(codes[-1])
        for r in reversed(range(len(sums) - 1)):
            if codes[r] != codes[r + 1]:
                word = word.like(codes[r]).where(choice.compare("<", sums[r]), word)
        for field in fields:
            after[field.species] += field.read(word)
    return after

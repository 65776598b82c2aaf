"""Trajectories that hold concentrations, which are counts over a volume."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analytic._internal import Floats

from .output_times import Trajectories
from .roles import is_concentration

# Files are commonly written to five or six digits.
_PRINTED = 1e-4


def _counts(values: Floats, molecule: float) -> Floats:
    """What is not a whole number but for rounding is left for the invariants to find."""
    counts = values / molecule
    whole = np.rint(counts)
    return np.where(np.abs(counts - whole) <= np.minimum(_PRINTED * np.abs(whole), 0.3), whole, counts)


def _one_molecule(promoter: Floats) -> float:
    """There is one copy of the switch, so the one level that it is seen at is that of a single molecule."""
    levels = promoter[np.isfinite(promoter) & (promoter != 0)]
    level = float(np.median(levels)) if levels.size else 1.0
    return level if level > 0 and np.allclose(levels, level, rtol=_PRINTED, atol=0) else 1.0


def as_counts(given: Trajectories, headers: Mapping[str, str], volume: float) -> Trajectories:
    """``headers`` are by role. The model's ``volume`` serves if R1 alone is marked as a concentration."""
    has_off = "S_off" in headers
    for_switch = _one_molecule(np.append(given.on, given.off) if has_off else given.on)
    marked = {role: is_concentration(headers[role]) for role in ("R1", "S_on")}
    for_r1 = for_switch if marked["R1"] == marked["S_on"] else 1 / volume if marked["R1"] else 1.0
    if marked["R1"] and not (marked["S_on"] and given.on.any()) and for_switch == 1:
        for_r1 = 1 / volume
        if (_counts(given.n, for_r1) % 1 > 0).mean() > 0.1:
            raise ValueError(
                f"the column {headers['R1']} is a concentration, and nothing shows its volume: save counts, "
                "or give a --model with that volume"
            )
    if for_r1 == for_switch == 1:
        return given
    on = _counts(given.on, for_switch)
    given = replace(
        given, n=_counts(given.n, for_r1), on=on, off=_counts(given.off, for_switch) if has_off else 1 - on
    )
    molecule = for_switch if for_r1 == 1 else for_r1
    if abs(molecule - 1) < _PRINTED:
        return given
    note = (
        f"The file holds concentrations, in which one molecule is {molecule:.6g}. They were read as counts."
    )
    if volume != 1 and abs(molecule * volume - 1) > _PRINTED:
        note += f" In the model's volume, one molecule would be {1 / volume:.6g}."
    return given.noting(note)

"""Trajectories that hold concentrations, which are counts over a volume."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analytic._internal import Floats

from .._errors import InputError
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
    for_switch = _one_molecule(given.counts[1:] if has_off else given.on)
    marked = {role: is_concentration(headers[role]) for role in ("R1", "S_on")}
    for_r1 = for_switch if marked["R1"] == marked["S_on"] else 1 / volume if marked["R1"] else 1.0
    if marked["R1"] and not (marked["S_on"] and given.on.any()) and for_switch == 1:
        for_r1 = 1 / volume
        if (_counts(given.n, for_r1) % 1 > 0).mean() > 0.1:
            raise InputError(
                f"the column {headers['R1']} is a concentration, and nothing shows its volume: save counts, "
                "or give a --model with that volume"
            )
    if for_r1 == for_switch == 1:
        return given
    on = _counts(given.on, for_switch)
    off = _counts(given.counts[2], for_switch) if has_off else 1 - on
    given = replace(given, counts=np.array([_counts(given.n, for_r1), on, off]))
    molecule = for_switch if for_r1 == 1 else for_r1
    if abs(molecule - 1) < _PRINTED:
        return given
    note = (
        f"The file holds concentrations, in which one molecule is {molecule:.6g}. They were read as counts."
    )
    if volume != 1 and abs(molecule * volume - 1) > _PRINTED:
        note += f" In the model's volume, one molecule would be {1 / volume:.6g}."
    return given.noting(note)


def species_as_counts(
    columns: Mapping[str, Floats], headers: Mapping[str, str], volume: float, promoter: str | None
) -> tuple[dict[str, Floats], list[str]]:
    """The same for any model's counts, with any note.

    A ``promoter`` of one copy shows the scale by itself.
    """
    marked = {name: is_concentration(headers[name]) for name in columns}
    molecule = {name: 1 / volume if marked[name] else 1.0 for name in columns}
    if promoter and (level := _one_molecule(columns[promoter])) != 1:
        molecule |= {name: level for name in columns if marked[name] == marked[promoter]}
    elif not any(marked.values()):
        values = np.concatenate(list(columns.values()))
        if (values % 1 > 0).any() and not (_counts(values, 1 / volume) % 1 > 0).any():
            molecule = dict.fromkeys(columns, 1 / volume)
    sizes = set(molecule.values()) - {1.0}
    notes = [
        f"The file holds concentrations, in which one molecule is {size:.6g}. They were read as counts."
        for size in sizes
    ]
    return {
        name: own if molecule[name] == 1 else _counts(own, molecule[name]) for name, own in columns.items()
    }, notes

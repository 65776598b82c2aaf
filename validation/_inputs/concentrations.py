"""Trajectories that hold concentrations, which are counts over a volume."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .output_times import Trajectories
from .roles import is_concentration

# Files are commonly written to five or six digits.
_PRINTED = 1e-4
# If more than this share of the counts come out as fractions, the volume is wrong, and not the simulator.
_MOST_FRACTIONS = 0.1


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


def _note(molecule: float) -> str:
    return (
        f"The file holds concentrations, in which one molecule is {molecule:.6g}. They were read as counts."
    )


def switch_as_counts(given: Trajectories, headers: Mapping[str, str], volume: float) -> Trajectories:
    """``headers`` are by role. The model's ``volume`` serves if the switch does not show the scale of R1."""
    has_off = "S_off" in headers
    switch_molecule = _one_molecule(given.counts[1:] if has_off else given.on)
    is_r1_marked = is_concentration(headers["R1"])
    is_switch_marked = is_concentration(headers["S_on"])
    shows_scale = switch_molecule != 1 or (is_switch_marked and given.on.any())
    if is_r1_marked == is_switch_marked and shows_scale:
        r1_molecule = switch_molecule
    else:
        r1_molecule = 1 / volume if is_r1_marked else 1.0
    if is_r1_marked and not shows_scale and (_counts(given.n, r1_molecule) % 1 > 0).mean() > _MOST_FRACTIONS:
        raise InputError(
            f"the column {headers['R1']} is a concentration, and nothing shows its volume: save counts, "
            "or give a --model with that volume"
        )
    if r1_molecule == switch_molecule == 1:
        return given
    on = _counts(given.on, switch_molecule)
    off = _counts(given.counts[2], switch_molecule) if has_off else 1 - on
    given = replace(given, counts=np.array([_counts(given.n, r1_molecule), on, off]))
    molecule = switch_molecule if r1_molecule == 1 else r1_molecule
    if abs(molecule - 1) < _PRINTED:
        return given
    note = _note(molecule)
    if volume != 1 and abs(molecule * volume - 1) > _PRINTED:
        note += f" In the model's volume, one molecule would be {1 / volume:.6g}."
    return given.noting(note)


def species_as_counts(
    columns: Mapping[str, Floats], headers: Mapping[str, str], volume: float, promoter: str | None
) -> tuple[dict[str, Floats], list[str]]:
    """Any model's counts, with any notes. A ``promoter`` of one copy shows the scale by itself."""
    marked = {name: is_concentration(headers[name]) for name in columns}
    molecules = {name: 1 / volume if marked[name] else 1.0 for name in columns}
    promoter_molecule = _one_molecule(columns[promoter]) if promoter else 1.0
    if promoter and promoter_molecule != 1:
        molecules |= {name: promoter_molecule for name in columns if marked[name] == marked[promoter]}
    elif columns and not any(marked.values()):
        values = np.concatenate(list(columns.values()))
        if (values % 1 > 0).any() and not (_counts(values, 1 / volume) % 1 > 0).any():
            molecules = dict.fromkeys(columns, 1 / volume)
    scaled = {name: molecule for name, molecule in molecules.items() if molecule != 1}
    counts = {**columns, **{name: _counts(columns[name], molecule) for name, molecule in scaled.items()}}
    return counts, [_note(molecule) for molecule in set(scaled.values())]

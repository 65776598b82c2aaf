"""Noticing that times are whole numbers of some frame."""

import numpy as np

from .._rates import Floats

# How far from a whole number of frames a time may be, through rounding or a camera's jitter.
JITTER = 0.2
_FEWEST_ROWS = 10
# The shortest time is taken to be at most this many frames.
_SHORTEST = 12
_CHANCE = 1e-5


def _refined(values: Floats, frame: float) -> tuple[float, float]:
    """The frame that fits increasing ``values`` best near this one, and the worst miss, in frames."""
    size = 1
    while True:
        multiples = np.maximum(np.rint(values[:size] / frame), 1)
        frame = float(multiples @ values[:size] / (multiples @ multiples))
        miss = float(np.abs(values[:size] / frame - multiples).max())
        if size >= values.size or miss > JITTER:
            return frame, miss
        size += 1 + size // 4


def common_frame(times: Floats) -> float | None:
    """The longest frame of which all the positive times are multiples, if that cannot be chance."""
    values = np.unique(times[times > 0])
    if times.size < _FEWEST_ROWS or values.size < 2:
        return None
    for shortest in range(1, _SHORTEST + 1):
        frame, miss = _refined(values, values[0] / shortest)
        if miss < JITTER and (2 * miss) ** (values.size - 1) < _CHANCE:
            return float(f"{frame:.12g}")
    return None

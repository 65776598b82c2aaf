"""A direct method that shares nothing with the product, and faults of the kinds that real simulators have."""

# The legacy generator is the one that can be seeded inside Numba.
# ruff: noqa: NPY002

from functools import partial

import numba
import numpy as np

(
    NONE,
    ONE_EVENT_LATE,
    CONSUMED,
    FIXED_WAITS,
    BITS_15,
    BITS_20,
    CAPPED,
    CLIPPED_WAITS,
    SINGLE_CLOCK,
    MIRRORED,
    SHARED_WAITS,
    OWN_RATE,
    SHORT_PERIOD,
    LOST_EVENT,
    ONE_UNIFORM,
    STALE,
) = range(16)


@numba.njit(cache=True)
def _direct(k1, k2, k3_on, k3_off, k4_on, k4_off, n0, on0, times, size, seed, fault):
    counts, states = np.empty((2, size, times.size))
    np.random.seed(seed)
    cycle, place = np.random.random(2**15 if fault == SHORT_PERIOD else 2), 0
    for i in range(size):
        if fault in (MIRRORED, SHARED_WAITS):
            np.random.seed(seed + i // 2)
        made = k2 * (1 + 0.1 * (2 * (i % 2) - 1)) if fault == OWN_RATE else k2
        n, on, t, j, seen = n0, on0, 0.0, 1, n0
        counts[i, 0], states[i, 0] = n, on
        while j < times.size:
            u, v = np.random.random(), np.random.random()
            if fault == SHORT_PERIOD:
                u, v, place = cycle[place], cycle[place + 1], (place + 2) % cycle.size
            elif fault == MIRRORED and i % 2:
                u, v = 1 - u, 1 - v
            elif fault == SHARED_WAITS and i % 2:
                v = v * 1e6 % 1
            elif fault in (BITS_15, BITS_20):
                levels = 2.0**15 if fault == BITS_15 else 2.0**20
                v = np.floor(v * levels) / levels
            elif fault == ONE_UNIFORM:
                v = u
            catalysed = (k3_on if on else k3_off) * (seen if fault == STALE else n)
            birth = 0.0 if fault == CAPPED and n >= 130 else made * on
            total = k1 * n + birth + catalysed + (k4_on if on else k4_off)
            wait = 1.0 if fault == FIXED_WAITS else -np.log1p(-u)
            if fault == CLIPPED_WAITS:
                wait = min(wait, 4.0) / (1 - np.exp(-4.0))
            t += wait / total if total > 0 else np.inf
            if fault == SINGLE_CLOCK:
                t = np.float64(np.float32(t))
            before_n, before_on, before_j = n, on, j
            if v * total < k1 * n:
                n -= 1
            elif v * total < k1 * n + birth:
                n += 1
                seen = n
            elif total > 0:
                n -= fault == CONSUMED and v * total < k1 * n + birth + catalysed
                on, seen = 1 - on, n
            while j < times.size and times[j] < t:
                counts[i, j], states[i, j] = (n, on) if fault == ONE_EVENT_LATE else (before_n, before_on)
                j += 1
            if fault == LOST_EVENT and j > before_j:
                n, on = before_n, before_on
    return counts, states


def direct(rates, state, n, times, trajectories, seed, fault=NONE):
    k = (float(rates[name]) for name in ("k1", "k2", "k3_on", "k3_off", "k4_on", "k4_off"))
    counts, states = _direct(*k, n, int(state == "on"), np.asarray(times, float), trajectories, seed, fault)
    return {"R1": counts, "S_on": states}


def wrong_rate(name, factor):
    """``name`` is a rate, or "clock" for all six."""

    def simulate(rates, *arguments):
        return direct(
            {key: rate * factor if name in (key, "clock") else rate for key, rate in rates.items()},
            *arguments,
        )

    simulate.__name__ = f"{name} x {factor}"
    return simulate


def edited(edit):
    """A simulator whose right output is then changed in place by ``edit(R1, S_on, rng)``."""

    def simulate(rates, state, n, times, trajectories, seed):
        output = direct(rates, state, n, times, trajectories, seed)
        edit(output["R1"], output["S_on"], np.random.default_rng(seed))
        return output

    simulate.__name__ = edit.__name__
    return simulate


@edited
def zero_at_inner_times(n, on, rng):
    n[:, 2:-1] = 0


@edited
def count_one_step_late(n, on, rng):
    n[:, 2:-1] = n[:, 1:-2].copy()


@edited
def counts_shuffled_within_states(n, on, rng):
    for j in range(1, n.shape[1]):
        for rows in (np.flatnonzero(on[:, j] == state) for state in (0, 1)):
            n[rows, j] = rng.permutation(n[rows, j])


@edited
def one_time_slightly_high(n, on, rng):
    n[:, 6] += rng.random(len(n)) < 0.1


@edited
def two_times_swapped(n, on, rng):
    n[:, [7, 8]] = n[:, [8, 7]]


@edited
def rare_outliers(n, on, rng):
    n[rng.random(len(n)) < 0.002, 5] += 15


@edited
def a_few_repeats(n, on, rng):
    for values in (n, on):
        values[50::100] = values[:-50:100]


@edited
def sorted_by_final_count(n, on, rng):
    order = np.argsort(n[:, -1], kind="stable")
    n[:], on[:] = n[order], on[order]


def constant_seed(rates, state, n, times, trajectories, seed):
    return direct(rates, state, n, times, trajectories, 42)


def restarted_with_the_same_seed(rates, state, n, times, trajectories, seed):
    """Each output step is a fresh call, which replays its trajectory's random numbers."""
    counts, states = np.empty((2, trajectories, len(times)))
    counts[:, 0], states[:, 0] = n, state == "on"
    _restarted(*map(float, rates.values()), counts, states, times[:2], seed)
    return {"R1": counts, "S_on": states}


@numba.njit(cache=True)
def _restarted(k1, k2, k3_on, k3_off, k4_on, k4_off, counts, states, step, seed):
    for i in range(len(counts)):
        for j in range(1, counts.shape[1]):
            n, on = int(counts[i, j - 1]), int(states[i, j - 1])
            ends = _direct(k1, k2, k3_on, k3_off, k4_on, k4_off, n, on, step, 1, seed + i, NONE)
            counts[i, j], states[i, j] = ends[0][0, 1], ends[1][0, 1]


def unseeded(rates, state, n, times, trajectories, seed):
    """Right, but its seeds follow the calls made so far."""
    unseeded.calls = getattr(unseeded, "calls", 0) + 1
    return direct(rates, state, n, times, trajectories, unseeded.calls)


def _planted(name, fault):
    simulate = partial(direct, fault=fault)
    simulate.__name__ = name
    return simulate


one_event_late = _planted("one_event_late", ONE_EVENT_LATE)
recombinase_consumed = _planted("recombinase_consumed", CONSUMED)
fixed_waits = _planted("fixed_waits", FIXED_WAITS)
clipped_waits = _planted("clipped_waits", CLIPPED_WAITS)
uniforms_of_15_bits = _planted("uniforms_of_15_bits", BITS_15)
uniforms_of_20_bits = _planted("uniforms_of_20_bits", BITS_20)
one_uniform_for_both_draws = _planted("one_uniform_for_both_draws", ONE_UNIFORM)
short_period = _planted("short_period", SHORT_PERIOD)
count_capped = _planted("count_capped", CAPPED)
single_precision_clock = _planted("single_precision_clock", SINGLE_CLOCK)
mirrored_pairs = _planted("mirrored_pairs", MIRRORED)
pairs_share_waits = _planted("pairs_share_waits", SHARED_WAITS)
each_has_its_own_rate = _planted("each_has_its_own_rate", OWN_RATE)
event_lost_at_output = _planted("event_lost_at_output", LOST_EVENT)
stale_propensity = _planted("stale_propensity", STALE)

FAULTS = {
    fault.__name__: fault
    for fault in (
        zero_at_inner_times,
        count_one_step_late,
        counts_shuffled_within_states,
        one_time_slightly_high,
        two_times_swapped,
        rare_outliers,
        a_few_repeats,
        sorted_by_final_count,
        constant_seed,
        restarted_with_the_same_seed,
        one_event_late,
        recombinase_consumed,
        fixed_waits,
        clipped_waits,
        uniforms_of_15_bits,
        uniforms_of_20_bits,
        one_uniform_for_both_draws,
        short_period,
        count_capped,
        single_precision_clock,
        mirrored_pairs,
        pairs_share_waits,
        each_has_its_own_rate,
        event_lost_at_output,
        stale_propensity,
    )
}

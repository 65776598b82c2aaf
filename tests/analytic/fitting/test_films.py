"""Dwells in frames, tracks, jackpots and differences between cells."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import LEVEL, PEAKED, TWO_WAY, generator
from private_switch import Dwells, FramedDwells, Rates, common_frame, dwells_of_tracks, tracks_of
from scipy import linalg, stats

import analytic

FILM = pd.read_csv(Path(__file__).parents[2] / "support" / "tables" / "frames.csv")
KNOWN = {"k1": 1, "k2": 5, "k3_off": 0}
POISSONIAN = KNOWN | {"k3_on": 0}
TRACKS = pd.DataFrame(
    {
        "cell": [*"aaaaaaaa", *"bbb"],
        "time": [0, 0.3, 0.6, 0.9, 1.5, 1.8, 2.1, 2.4, 7, 7.3, 7.6],
        "state": ["on", "on", "off", "off", "off", None, "on", "on", "off", "on", "off"],
    }
)


@pytest.mark.long
def test_a_poissonian_film_is_not_mistaken_for_control():
    options = {"dwells": FILM, "fixed": KNOWN | {"k1": 0.2}, "bootstrap": 19, "starts": 2}
    found, naive = analytic.fit(**options), analytic.fit(**options, frame=0)
    assert (found.frame, found.observations) == (5, {"dwells": 600, "counts": 0, "plating": 0})
    assert any("multiple of 5" in note for note in found.notes)
    assert naive.control_test.statistic > stats.chi2.isf(LEVEL, 1) > found.control_test.statistic
    assert found.control_test.p_value > 0.05
    for name, truth in (("k4_on", 1 / 30), ("k4_off", 1 / 60)):
        assert found.intervals[name][0] < truth < found.intervals[name][1]


def test_likelihood_of_tracks_and_their_dwells_against_the_master_equation():
    size = 50
    q = generator(TWO_WAY, size)
    step, steady, on = linalg.expm(q * 0.3), np.abs(linalg.null_space(q)[:, 0]), np.arange(2 * size) < size

    def chance(frames, given=1):
        p = steady
        for index, seen in enumerate(frames):
            p = (step @ p) * {"1": on, "0": ~on, "?": 1}[seen]
            p = p / p.sum() if index < given else p
        return p.sum()

    shuffled = TRACKS.sample(frac=1, random_state=1)
    found = analytic.fit(tracks=shuffled, fixed=TWO_WAY)
    assert_allclose(found.log_likelihood, np.log(chance("1100?0?11") * chance("010")), rtol=1e-9)
    assert found.fitted.startswith("7 dwells: 3 on, 4 off, 4 censored, in frames of 0.3")
    runs = [chance("110"), chance("100", 2), chance("11"), chance("01"), chance("010", 2)]
    separate = analytic.fit(dwells=dwells_of_tracks(TRACKS, None), frame=0.3, fixed=TWO_WAY)
    assert_allclose(separate.log_likelihood, np.log(runs).sum(), rtol=1e-9)


def test_replicates_follow_the_null_and_keep_the_design():
    null, rng = Rates(1, 1, 0, 0, 1, 0.5), np.random.default_rng(1)
    leaves = 2 / 3 * -np.expm1(-0.45)
    pairs = {"cell": np.arange(20_000) // 2, "time": np.tile([0, 0.3], 10_000), "state": 1}
    on = tracks_of(pairs, None).resample(null, {}, rng).film.value
    rows = Dwells(np.ones(10_000, int), np.full(10_000, 2.0), np.ones(10_000, int), np.ones(10_000, int))
    drawn = FramedDwells(rows, 0.3).resample(null, {}, rng).dwells
    assert on[::2].all()
    assert (drawn.censored == (drawn.duration == 2)).all()
    for flips in (int((on == 0).sum()), int((drawn.duration == 1).sum())):
        assert stats.binomtest(flips, 10_000, leaves).pvalue > LEVEL
        assert stats.binomtest(flips, 10_000, -np.expm1(-0.3)).pvalue < LEVEL


def test_lattices_are_noticed_through_rounding_and_jitter():
    rng = np.random.default_rng(1)
    frames = rng.geometric(0.1, 300)
    assert common_frame(np.round(frames / 6, 3)) == pytest.approx(1 / 6, rel=1e-4)
    assert common_frame(5 * frames + rng.normal(0, 0.1, 300)) == pytest.approx(5, rel=1e-3)
    assert not any(common_frame(rng.exponential(size=size)) for size in range(1, 200))


def test_differences_between_cells_are_told_from_control():
    rng = np.random.default_rng(1)
    varied = rng.exponential(np.tile([0.2, 2.0], 200))
    regular = analytic.Switch(**PEAKED).flip_time("on").rvs(400, rng)
    options = {"fixed": KNOWN | {"k4_off": 0.1}, "bootstrap": 1, "starts": 2}
    fits = [analytic.fit(dwells={"state": "on", "duration": waits}, **options) for waits in (varied, regular)]
    assert [fit.control_test.shape for fit in fits] == ["variable", "regular"]
    assert fits[0].goodness["dwells"].p_value < LEVEL < fits[1].goodness["dwells"].p_value
    assert ["poor one" in " ".join(fit.notes) for fit in fits] == [True, False]


def test_goodness_of_counts():
    counts = analytic.Switch(**PEAKED).steady_state().sample(3000, seed=1)["R1"]
    assert analytic.fit(counts=counts, fixed=PEAKED).goodness["counts"].p_value > LEVEL
    assert analytic.fit(counts=counts + counts % 2, fixed=PEAKED).goodness["counts"].p_value < LEVEL


def test_plating_intervals_allow_for_the_spread_of_cultures():
    rng, truth = np.random.default_rng(1), 0.01
    chance = -np.expm1(-truth * 10)
    covered = {24: 0, 3: 0}
    for _ in range(25):
        rows = pd.DataFrame({"start": "off", "time": 10, "total": 2000}, range(24))
        rows["on"] = rng.binomial(2000, rng.beta(10 * chance, 10 * (1 - chance), 24))
        for size in covered:
            fit = analytic.fit(plating=rows[:size], fixed=POISSONIAN | {"k4_on": 0}, starts=1)
            covered[size] += fit.intervals["k4_off"][0] < truth < fit.intervals["k4_off"][1]
            assert ("too few plating rows" in fit.caveat) == (size == 3)
    assert stats.binom.cdf(covered[24], 25, 0.95) > LEVEL > stats.binom.cdf(covered[3], 25, 0.95)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dwells": FILM, "frame": 2}, "row 0: .* 25 is not a whole number of frames"),
        ({"dwells": FILM.eval("duration = duration - 5")}, "one frame counts as one frame"),
        ({"dwells": FILM.assign(censor=0)}, "misspelling of 'censored'"),
        ({"counts": [1], "frame": 1}, "only with dwells or tracks"),
        ({"tracks": TRACKS, "dwells": FILM}, "twice"),
        ({"tracks": TRACKS.assign(time=1)}, "row 1: time must be given once"),
        ({"tracks": TRACKS, "frame": 0.2}, "row 1: time must be a whole number of frames"),
    ],
    ids=range(7),
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        analytic.fit(**arguments)

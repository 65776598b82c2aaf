"""Whatever xarray does to a Dataset, resuming it is right or refused."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from models import eventful, network, switch, with_event
from oracles import FIG1

from fim_model import NumbaSSASolver, simulate

SIZE = 8


def counting():
    """An event counts the births of A in a parameter, which is hidden until B shows it at t = 5."""
    model = network(
        {"A": 0, "B": 0}, {"births": 0}, [({}, {"A": 1}, "lt(t, 4) * 3 * (1 - A)"), ({"A": 1}, {}, "9 * A")]
    )
    return with_event(with_event(model, "A > 0", {"births": "births + 1"}), "t >= 5", {"B": "births"})


def run(seed, times=(0, 2, 4)):
    return simulate(counting(), times=times, number_of_trajectories=SIZE, seed=seed)


def births(paths):
    return simulate(counting(), resume=paths, times=[6], seed=9)["B"].sel(time=6).to_numpy().tolist()


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        (lambda paths: paths, range(SIZE)),
        (lambda paths: paths.isel(trajectory=[5, 1, 2]), [5, 1, 2]),
        (lambda paths: paths.sortby("trajectory", ascending=False).transpose(), range(SIZE)[::-1]),
        (lambda paths: paths.sel(time=[4]), range(SIZE)),
        (
            lambda paths: xr.Dataset.from_dict(json.loads(json.dumps(paths.astype(float).to_dict()))),
            range(SIZE),
        ),
        (
            lambda paths: xr.concat([paths.isel(trajectory=[7]), paths.isel(trajectory=[0])], "trajectory"),
            [7, 0],
        ),
        (lambda paths: xr.concat([paths.isel(time=[0]), paths.isel(time=[1, 2])], "time"), range(SIZE)),
    ],
    ids=range(7),
)
def test_each_trajectory_keeps_its_own_state(change, kept):
    expected = run(1, [0, 6])["B"].sel(time=6).to_numpy()
    assert len(set(expected)) > 3
    assert births(change(run(1))) == expected[kept].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda paths: paths.sel(time=slice(0, 2)), "ends at 2"),
        (lambda paths: paths.assign_coords(time=paths["time"] + 1), "ends at 5"),
        (lambda paths: paths.sortby("time", ascending=False), "rising order"),
        (lambda paths: paths.drop_vars("time"), "rising order"),
        (lambda paths: xr.concat([paths, run(2)], "trajectory"), "joined or relabelled"),
        (
            lambda paths: xr.concat([paths, run(2)], "trajectory").assign_coords(trajectory=range(2 * SIZE)),
            "joined",
        ),
        (
            lambda paths: xr.concat([paths, run(2)], "trajectory").isel(trajectory=slice(SIZE, None)),
            "values are not",
        ),
        (lambda paths: paths.isel(trajectory=[3]).assign_coords(trajectory=[0]), "relabelled"),
        (lambda paths: paths.isel(trajectory=[3, 4]).drop_vars("trajectory"), "relabelled"),
        (lambda paths: paths.roll(trajectory=1), "values are not"),
        (lambda paths: paths.assign(A=paths["A"] + 1), "To change counts, pass initial"),
        (lambda paths: paths.drop_attrs(), "lost its attributes"),
    ],
    ids=range(12),
)
def test_what_would_take_another_state_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        births(change(run(1)))


def test_a_dataset_of_the_second_release_is_checked_as_far_as_it_can_be():
    stored = xr.Dataset.from_dict(
        json.loads((Path(__file__).parents[2] / "support/version2/dataset.json").read_text())
    )
    with pytest.warns(UserWarning, match=r"from fim-switch 0\.2"):
        simulate(eventful(), resume=stored, t=7)
    with pytest.raises(ValueError, match="joined"):
        simulate(eventful(), resume=xr.concat([stored, stored], "trajectory"), t=7)
    late = run(1, [0, 4, 6])
    saved = json.loads(late.attrs["event_state"])
    late.attrs["event_state"] = json.dumps({key: saved[key] for key in ("states", "of")})
    with pytest.raises(ValueError, match="ends at 4, before its event 'event1'"):
        births(late.sel(time=[0, 4]))


def test_timed_out_results_can_be_averaged_and_made_into_an_array():
    options = {"solver": NumbaSSASolver, "number_of_trajectories": 40, "seed": 1, "threads": 1}
    results = switch(FIG1, 1e7, 100_001).run(timeout=0.1, **options)
    lengths = np.array([len(run["time"]) for run in results])
    assert lengths.min() < lengths.max()
    array = results.to_array()
    assert (np.isfinite(array[:, :, 1]).sum(axis=1) == lengths).all()
    with pytest.warns(UserWarning, match="that every trajectory reached"):
        mean, spread = results.average_ensemble()["R1"], results.stddev_ensemble()["R1"]
    np.testing.assert_allclose(mean, array[:, : lengths.min(), 1].mean(axis=0))
    np.testing.assert_allclose(spread, array[:, : lengths.min(), 1].std(axis=0))

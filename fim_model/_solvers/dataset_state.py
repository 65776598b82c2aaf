"""The state of each trajectory's events, kept with a Dataset so that ``resume`` can trust it.

It is an attribute, and xarray carries attributes unchanged through selections and joins. So it also records
the end time and a fingerprint of each trajectory, and a mark on the coordinate ``trajectory`` shows that the
labels are still ours. A coordinate would follow a join, but would change users' tables and comparisons.
"""

from __future__ import annotations

import json
import warnings
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import FimModelError
from .._network import TIME, Network, evaluate, names
from .kernels.interface import EventState

if TYPE_CHECKING:
    import xarray

ATTRIBUTE = "event_state"
_FORMAT = 2
_ADVICE = (
    "Resume the Dataset as simulate returned it, or some of its trajectories, and join the results afterwards"
)
# Odd constants with well-mixed bits, from splitmix64.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9)


def _fingerprints(dataset: xarray.Dataset) -> np.ndarray:
    """One number for each trajectory. It is the same whatever type a file has stored the values as."""
    total = np.zeros(dataset.sizes["trajectory"], np.uint64)
    for name, variable in dataset.data_vars.items():
        bits = variable.transpose("trajectory", "time").to_numpy().astype(np.float32).view(np.uint32)
        places = np.arange(bits.shape[1], dtype=np.uint64) + np.uint64(zlib.crc32(str(name).encode()))
        spread = places * _STEP
        weights = (spread ^ (spread >> np.uint64(31))) * _MIX
        total += np.einsum("ij,j->i", bits, weights, dtype=np.uint64)
    return (total >> np.uint64(32)).astype(np.int64)


def attach(dataset: xarray.Dataset, states: list[str]) -> None:
    """Keep each trajectory's state with the Dataset. Each distinct state is held once."""
    numbers = {text: number for number, text in enumerate(dict.fromkeys(states))}
    last = dataset.isel(time=slice(-1, None))
    dataset.attrs[ATTRIBUTE] = json.dumps(
        {
            "format": _FORMAT,
            "states": list(numbers),
            "of": [numbers[text] for text in states],
            "end": last["time"].to_numpy().tolist(),
            "times": dataset.sizes["time"],
            "whole": _fingerprints(dataset).tolist(),
            "last": _fingerprints(last).tolist(),
        }
    )
    dataset["trajectory"].attrs[ATTRIBUTE] = "by label"


def _labels(dataset: xarray.Dataset, size: int) -> list[int]:
    """The trajectories' numbers, which must be distinct and below ``size``."""
    labels = dataset["trajectory"].to_numpy()
    if (
        labels.dtype.kind not in "iuf"
        or not np.isin(labels, np.arange(size)).all()
        or np.unique(labels).size < labels.size
    ):
        raise FimModelError(
            f"the Dataset has been joined or relabelled, so the state of its events is unknown. {_ADVICE}"
        )
    return labels.astype(int).tolist()


def _verify(dataset: xarray.Dataset, saved: dict[str, Any], labels: list[int]) -> None:
    last = dataset.isel(time=slice(-1, None))
    end = last["time"].to_numpy().tolist()
    if end != saved["end"]:
        raise FimModelError(
            f"the Dataset ends at {end[0]:g}, but its events are known only where the run ended. {_ADVICE}"
        )
    if ATTRIBUTE not in dataset["trajectory"].attrs:
        raise FimModelError(
            f"the Dataset has been relabelled, so the state of its events is unknown. {_ADVICE}"
        )
    if dataset.sizes["time"] == saved["times"]:
        is_same = _fingerprints(dataset) == np.array(saved["whole"])[labels]
    else:
        is_same = _fingerprints(last) == np.array(saved["last"])[labels]
    if not is_same.all():
        raise FimModelError(
            f"the Dataset's values are not those that the state of its events belongs to. {_ADVICE}. "
            "To change counts, pass initial"
        )


def _verify_format_1(dataset: xarray.Dataset, states: set[str], network: Network) -> None:
    """It has no end time or fingerprints, but a trigger of time alone shows whether the end was cut off."""
    end = float(dataset["time"][-1])
    clocked = [event for event in network.events if names(event.trigger) <= {TIME}]
    for state in map(EventState.from_json, filter(None, states)):
        for event in clocked:
            if state.triggers.get(event.name) and not evaluate(event.trigger, {TIME: end}):
                raise FimModelError(
                    f"the Dataset ends at {end:g}, before its event {event.name!r}. {_ADVICE}"
                )
    warnings.warn(
        "this Dataset is from fim-switch 0.2, which did not record where a run ended: resuming is right only "
        "if its last time and its labels are as simulate returned them",
        stacklevel=5,
    )


def _verify_no_state_was_lost(dataset: xarray.Dataset) -> None:
    """For a model with events, and a Dataset with no state. It must be from one run that had no events."""
    if "solver" not in dataset.attrs:
        raise FimModelError(
            "the Dataset to resume has lost its attributes, which hold the state of any events"
        )
    labels = dataset["trajectory"]
    _labels(dataset, size=int(labels.max()) + 1 if labels.dtype.kind in "iu" else 0)


def states_of(dataset: xarray.Dataset, network: Network) -> list[str] | None:
    """By trajectory; or None if the run had no events."""
    if ATTRIBUTE not in dataset.attrs:
        if network.events:
            _verify_no_state_was_lost(dataset)
        return None
    saved = json.loads(dataset.attrs[ATTRIBUTE])
    version = saved.get("format", 1)
    if version > _FORMAT:
        raise FimModelError(f"the run to resume has events in format {version}; upgrade fim-switch")
    labels = _labels(dataset, len(saved["of"]))
    states = [saved["states"][saved["of"][label]] for label in labels]
    if version == 1:
        _verify_format_1(dataset, set(states), network)
    elif all(states):
        _verify(dataset, saved, labels)
    return states

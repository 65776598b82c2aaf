"""The switch as a GillesPy2 model."""

import warnings
from collections.abc import Mapping
from typing import Any

import gillespy2

from ._arguments import RATE_NAMES, finite, state_name, whole, with_k4_spelt_out
from ._guards import GuardedModel
from ._phases import add_phases, checked_phases

_UNSET: Any = ...
_REACTIONS: tuple[tuple[str, list[str], list[str], str], ...] = (
    ("decay", ["R1"], [], "k1"),
    ("production", ["S_on"], ["S_on", "R1"], "k2"),
    ("catalysed_on_to_off", ["S_on", "R1"], ["S_off", "R1"], "k3_on"),
    ("catalysed_off_to_on", ["S_off", "R1"], ["S_on", "R1"], "k3_off"),
    ("spontaneous_on_to_off", ["S_on"], ["S_off"], "k4_on"),
    ("spontaneous_off_to_on", ["S_off"], ["S_on"], "k4_off"),
)


class FimSwitch(GuardedModel):
    """The switch as a ``gillespy2.Model``: Eq. 1 of Visco, Allen and Evans, Phys. Rev. Lett. 101, 118104.

    Its species are the recombinase ``R1``, ``S_on`` and ``S_off``, and its parameters are the six rates. Give
    all rates per one unit of time, in which times are then measured. Add species and reactions as to any
    model.

    Args:
        k1: The rate at which each molecule of R1 decays or is diluted.
        k2: The molecules of R1 made per unit of time, while the switch is on.
        k3_on: The rate of flipping from on to off, per molecule of R1.
        k3_off: The rate of flipping from off to on, per molecule of R1.
        k4_on: The rate of flipping from on to off without R1.
        k4_off: The rate of flipping from off to on without R1.
        k4: One value for both ``k4_on`` and ``k4_off``, in their place.
        state: The starting state, "on" or "off", of every copy.
        n: The starting count of R1.
        copies: The copies of the switch in a cell, which share R1. ``S_on`` is the number that are on.
        phases: A changing environment, which becomes events. It is a list of dicts, each with a ``duration``
            and any rates that differ during it. It repeats unless the last duration is infinite.

    >>> from fim_model import NumbaSSASolver
    >>> model = FimSwitch(k1=1, k2=5, k3_on=1, k4=0.1, state="on", n=3)
    >>> results = model.run(solver=NumbaSSASolver, t=10, increment=1, seed=1)
    >>> int(results[0]["R1"][0]), len(results[0]["time"])
    (3, 11)
    """

    def __init__(
        self,
        *,
        k1: float,
        k2: float,
        k3_on: float,
        k3_off: float = 0.0,
        k4_on: float = _UNSET,
        k4_off: float = _UNSET,
        k4: float | None = None,
        state: str = "off",
        n: int = 0,
        phases: Any = None,
        copies: int = 1,
    ) -> None:
        super().__init__(name="fim_switch")
        spontaneous = {"k4_on": k4_on, "k4_off": k4_off, "k4": _UNSET if k4 is None else k4}
        spontaneous = with_k4_spelt_out({name: k for name, k in spontaneous.items() if k is not _UNSET})
        if len(spontaneous) < 2:
            raise TypeError("FimSwitch needs k4_on and k4_off, or k4 for both")
        rates = {"k1": k1, "k2": k2, "k3_on": k3_on, "k3_off": k3_off} | spontaneous
        copies = whole("copies", copies, 1)
        on = copies if state_name(state) == "on" else 0
        for name, count in {"R1": whole("n", n), "S_on": on, "S_off": copies - on}.items():
            # Any other mode can make GillesPy2 choose a deterministic run.
            self.add_species(gillespy2.Species(name, count, mode="discrete"))
        for name in RATE_NAMES:
            self.add_parameter(gillespy2.Parameter(name, repr(finite(name, rates[name]))))
        for name, reactants, products, constant in _REACTIONS:
            sides = dict.fromkeys(reactants, 1), dict.fromkeys(products, 1)
            self.add_reaction(gillespy2.Reaction(name, *sides, rate=constant))
        if phases is not None:
            checked = checked_phases(phases)
            add_phases(self, checked)
            if any(phase.growth_on != phase.growth_off for phase in checked):
                warnings.warn(
                    "a model follows single cells, so growth_on and growth_off have no effect on it",
                    stacklevel=2,
                )

    def run(self, *args: Any, **options: Any) -> gillespy2.Results:
        """Simulate the model, as ``gillespy2.Model.run`` does.

        Args:
            args: ``solver``, ``timeout`` in seconds, the end time ``t``, the output ``increment``, and
                ``algorithm``. Each may be given by name.
            options: The solver's options, such as ``trajectories``, ``seed`` and ``variables``.
                ``NumbaSSASolver.run`` lists those of the two solvers here.

        Returns:
            ``gillespy2.Results``, with the ``time`` and the count of each species for each trajectory.
        """
        check_rates(self, options.get("variables") or {})
        return super().run(*args, **options)


def check_rates(model: gillespy2.Model, variables: Mapping[str, object]) -> None:
    """The rates of a ``FimSwitch`` cannot be negative, though other models' parameters can."""
    if isinstance(model, FimSwitch):
        for name in RATE_NAMES:
            if name in variables:
                finite(name, variables[name])

"""The master equation with a rate that changes smoothly, beside SciPy's BDF, each on one core.

SciPy is given a box that fits, both of its matrices, the Jacobian, and the loosest tolerance that keeps its
error within ours, which is 1e-8 over all the states. Our time includes finding the states.
"""

from dataclasses import replace

import numpy as np
from _boxes import Network, formula
from _timing import best, compare, sized
from scipy.integrate import solve_ivp

TOLERANCE = 1e-8
GENE = [({"G": -1}, "0.5*G"), ({"M": 1}, "20*G"), ({"M": -1}, "M")]
SWITCH = [({"R": -1}, "R"), ({"S": -1}, "(R + 0.1)*S"), ({"S": 1}, "0.3*(1 - S)")]
# The STL1 gene of yeast, with the values that the SSIT toolbox (Munsky group) fits. Its signal starts at 0.
STL1 = [
    ({"G": 1}, "753.522*(G == 0) + 0.3985229*(G == 1) + 0.7822802*(G == 2)"),
    ({"G": -1}, "2.859423*(G == 2) + 0.3726286*(G == 3)"),
    ({"M": 1}, "0.07072405*(G == 0) + 0.347954*(G == 1) + 68.51476*(G == 2) + 5.61869*(G == 3)"),
    ({"M": -1}, "0.2302083*M"),
]
_U = "((1 - np.exp(-0.00414*time))*np.exp(-0.426*time))"
_HOG1 = f"79198.33*np.maximum(0, 1 - 2.85575*9.3e9*({_U}/(1 + {_U}/6.4e-4))**3.1)"
# Each has the steady reactions, the change and the two factors of the reaction that is not, and the end.
CASES = {
    "a daily cycle": (
        Network({"S": 1, "R": 0}, SWITCH, {"S": 1, "R": 30}),
        ({"R": 1}, "5*(1 + 0.8*np.sin(time))", "S"),
        7,
    ),
    "a fading signal": (
        Network({"G": 0, "M": 0}, GENE, {"G": 1, "M": 60}),
        ({"G": 1}, "3*np.exp(-time)/(0.2 + np.exp(-time))", "(1 - G)"),
        4,
    ),
    "STL1": (Network({"G": 0, "M": 0}, STL1, {"G": 3, "M": 349}), ({"G": -1}, _HOG1, "(G == 1)"), 50),
}


def measure(name: str, network: Network, timed: tuple[dict[str, int], str, str], end: float) -> None:
    change, signal, factor = timed
    whole, height = (
        replace(network, reactions=[*network.reactions, (change, f"{signal}*{factor}")]),
        formula(signal),
    )
    steady, moving = network.matrix(network.reactions), network.matrix([(change, factor)])
    end *= sized(1, 0.01)
    times = np.linspace(0, end, 5)[1:]

    def by_scipy(rtol: float, method: str = "BDF") -> np.ndarray:
        return solve_ivp(
            lambda t, p: steady @ p + height({"time": t}) * (moving @ p),
            (0, end),
            network.first,
            method,
            times,
            jac=lambda t, p: steady + height({"time": t}) * moving,
            rtol=rtol,
            atol=rtol / 1000,
        ).y.T

    exact, laws = by_scipy(1e-11, "Radau"), whole.equation().transient(times)
    rtol = next(
        x for x in 10 ** -np.arange(6, 13, 0.5) if np.abs(by_scipy(x) - exact).sum(axis=1).max() < TOLERANCE
    )
    errors = [(network.distance(law, p), law.error) for law, p in zip(laws, exact, strict=True)]
    print(
        f"{name}: off by {max(errors)[0]:.1e} where it says {max(errors)[1]:.1e}; BDF needs rtol {rtol:.0e}"
    )
    compare(name, best(lambda: whole.equation().transient(times)), {"BDF": best(lambda: by_scipy(rtol))})


if __name__ == "__main__":
    for name, case in CASES.items():
        measure(name, *case)

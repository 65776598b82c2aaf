"""Other parameters, sensitivities, far tails, events on counts and many species, each on one core.

SciPy's ``expm_multiply`` is given a box that fits, and its matrix is built before the clock starts.
"""

import gillespy2
import numpy as np
from _boxes import Network
from _timing import best, compare, sized
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import validation

GENE = Network(
    {"G": 0, "M": 0},
    [({"G": 1}, "kon*(1 - G)"), ({"G": -1}, "koff*G"), ({"M": 1}, "kr*G"), ({"M": -1}, "g*M")],
    {"G": 1, "M": 110},
    {"kon": 0.8, "koff": 1.5, "kr": 50, "g": 1},
)
REPORTER = Network(
    {"S": 1, "R": 0, "F": 0},
    [
        *(({"R": 1}, "k2*S"), ({"R": -1}, "k1*R"), ({"S": -1}, "(k3*R + 0.1)*S"), ({"S": 1}, "k4*(1 - S)")),
        *(({"F": 1}, "b*S"), ({"F": -1}, "d*F")),
    ],
    {"S": 1, "R": 45, "F": 270},
    {"k1": 1, "k2": 15, "k3": 0.05, "k4": 0.2, "b": 180, "d": 1},
)


def sensitivities(name: str, network: Network, end: float) -> None:
    """SciPy solves the probabilities and all their slopes as one system."""
    names, matrix, first = list(network.parameters), network.matrix(network.reactions), network.first
    slopes = [network.matrix(network.reactions, {x: 2 * network.parameters[x]}) - matrix for x in names]
    rows = [[matrix] + [None] * len(names)]
    rows += [
        [slope] + [matrix if j == k else None for j in range(len(names))] for k, slope in enumerate(slopes)
    ]
    whole, start = sparse.block_array(rows, format="csr") * end, np.pad(first, (0, len(names) * first.size))
    equation, matrix = network.equation(), matrix.tocsr() * end
    kept = network.equation().with_parameters()
    once, with_slopes = best(lambda: equation.transient(end)), best(lambda: equation.sensitivities(end))
    peer = {"expm_multiply": best(lambda: expm_multiply(matrix, first))}
    compare(f"{name}, {equation.transient(end).p.size:,} states", once, peer)
    compare("  other values, on kept states", best(lambda: kept.with_parameters().transient(end)), peer)
    compare(
        f"  {len(names)} slopes", with_slopes, {"expm_multiply": best(lambda: expm_multiply(whole, start))}
    )
    steady = best(equation.sensitivities) / best(equation.steady_state)
    print(
        f"  as solves: {with_slopes / once:.1f} in time, {steady:.1f} in the steady state; the aim is "
        f"{1 + 1.5 * len(names)}"
    )


def far_tail() -> None:
    network = Network({"X": 40}, [({"X": 1}, "1.0*(X < 130)"), ({"X": -1}, "0.025*X*(X < 130)")], {"X": 130})
    matrix, first = network.matrix(network.reactions).tocsr() * 100, network.first

    def ours() -> float:
        return network.equation().first_passage("X >= 130").cdf(100)

    print("The chance of reaching 130, here and by SciPy:", ours(), expm_multiply(matrix, first)[-1])
    compare("far tail", best(ours), {"expm_multiply": best(lambda: expm_multiply(matrix, first))})


def count_event() -> None:
    """The gene, with its product halved whenever it reaches 40."""
    model = gillespy2.Model()
    model.add_species([gillespy2.Species("G", 0), gillespy2.Species("M", 0)])
    model.add_parameter([gillespy2.Parameter(name, value) for name, value in GENE.parameters.items()])
    for k, (change, law) in enumerate(GENE.reactions):
        sides = [{s: 1 for s, n in change.items() if n == sign} for sign in (-1, 1)]
        model.add_reaction(gillespy2.Reaction(f"r{k}", *sides, propensity_function=law))
    halve = [gillespy2.EventAssignment(variable="M", expression="20")]
    model.add_event(gillespy2.Event("halve", trigger=gillespy2.EventTrigger("M >= 40"), assignments=halve))
    reactions = [
        *GENE.reactions[:2],
        GENE.reactions[3],
        ({"M": 1}, "kr*G*(M < 39)"),
        ({"M": -19}, "kr*G*(M == 39)"),
    ]
    box = Network(GENE.start, reactions, {"G": 1, "M": 39}, GENE.parameters)
    matrix, first, equation = box.matrix(reactions).tocsr() * 5, box.first, validation.master_equation(model)
    print(
        "An event on a count differs from SciPy by",
        box.distance(equation.transient(5), expm_multiply(matrix, first)),
    )
    compare(
        "event on a count",
        best(lambda: equation.transient(5)),
        {"expm_multiply": best(lambda: expm_multiply(matrix, first))},
    )


def ring() -> None:
    for size in sized((200, 500, 1000), (10,)):
        steps = [({f"S{i}": -1, f"S{(i + 1) % size}": 1}, f"S{i}") for i in range(size)]
        network = Network({f"S{i}": int(i == 0) for i in range(size)}, steps)
        print(
            f"One molecule round a ring of {size}: "
            f"{best(lambda n=network: n.equation().transient(len(n.start))):.2g} s"
        )


if __name__ == "__main__":
    sensitivities("a two-state gene", GENE, 5)
    sensitivities("the switch with a reporter", REPORTER, sized(4, 0.01))
    far_tail()
    count_event()
    ring()

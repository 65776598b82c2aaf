"""The master equation of a network, beside Storm and SciPy's ``expm_multiply``, each on one core.

The peers are given a box that holds the distribution, and we find our own states. Storm is asked for one
probability, which is its quickest question; SciPy's matrix is built before the clock starts.
"""

import resource
import tempfile
from pathlib import Path

import stormpy
from _boxes import Network, Reactions
from _timing import best, compare, once, sized
from scipy.sparse.linalg import expm_multiply

import analytic

# The rates are those of the benchmarks in the SSIT toolbox (Munsky group).
TOGGLE_START, TOGGLE_END = {"GA": 1, "GB": 1, "A": 0, "B": 0}, sized(30, 1)
TOGGLE_BOX = {"GA": 1, "GB": 1, "A": 89, "B": 59}
TOGGLE: Reactions = [
    ({"A": 1}, "40*GA"),
    ({"B": 1}, "20*GB"),
    ({"A": -1}, "A"),
    ({"B": -1}, "B"),
    ({"A": -2, "GB": -1}, "0.000005*A*(A-1)*GB"),
    ({"B": -2, "GA": -1}, "0.0000175*B*(B-1)*GA"),
    ({"A": 2, "GB": 1}, "1-GB"),
    ({"B": 2, "GA": 1}, "1-GA"),
]
GOUTSIAS_START = {"M": 2, "D": 6, "RNA": 0, "DNA": 2, "DNAD": 0, "DNA2D": 0}
GOUTSIAS: Reactions = [
    ({"M": 1}, "0.043*RNA"),
    ({"M": -1}, "0.0007*M"),
    ({"RNA": 1}, "0.0715*DNAD"),
    ({"RNA": -1}, "0.0039*RNA"),
    ({"DNA": -1, "D": -1, "DNAD": 1}, "0.0199265*DNA*D"),
    ({"DNA": 1, "D": 1, "DNAD": -1}, "0.4791*DNAD"),
    ({"DNAD": -1, "D": -1, "DNA2D": 1}, "0.000199265*DNAD*D"),
    ({"DNAD": 1, "D": 1, "DNA2D": -1}, "8.765e-12*DNA2D"),
    ({"M": -2, "D": 1}, "0.083027*M*(M-1)/2"),
    ({"M": 2, "D": -1}, "0.5*D"),
]


def equation(start: dict[str, int], reactions: Reactions, threads: int) -> analytic.MasterEquation:
    return Network(start, reactions).equation(threads)


def ours() -> float:
    return equation(TOGGLE_START, TOGGLE, threads=1).transient(TOGGLE_END).marginal("GA")[1]


def in_prism() -> str:
    """Storm's names cannot be single capitals, which are its operators."""
    lines = [f"{name}: [0..{most}] init {TOGGLE_START[name]};" for name, most in TOGGLE_BOX.items()]
    for change, law in TOGGLE:
        inside = " & ".join(f"{s}+({n})>=0 & {s}+({n})<={TOGGLE_BOX[s]}" for s, n in change.items())
        updates = " & ".join(f"({s}'={s}+({n}))" for s, n in change.items())
        lines.append(f"<> {inside} & {law}>0 -> {law}: {updates};")
    return "\n".join(["ctmc", "module toggle", *lines, "endmodule"]).replace("A", "a").replace("B", "b")


def with_storm(path: Path) -> float:
    program = stormpy.parse_prism_program(str(path))
    question = stormpy.parse_properties(f"P=? [F[{TOGGLE_END},{TOGGLE_END}] Ga=1]", program)
    model = stormpy.build_model(program, question)
    return stormpy.model_checking(model, question[0], only_initial_states=True).get_value(
        model.initial_states[0]
    )


def toggle() -> None:
    box = Network(TOGGLE_START, TOGGLE, TOGGLE_BOX)
    matrix, start, is_on = box.matrix(TOGGLE).tocsr() * TOGGLE_END, box.first, box.states[:, 0] == 1
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "toggle.sm").write_text(in_prism())
        answers = ours(), with_storm(path), expm_multiply(matrix, start)[is_on].sum()
        print("P(GA = 1), here, by Storm and by SciPy:", *answers)
        peers = {
            "Storm": best(lambda: with_storm(path)),
            "expm_multiply": best(lambda: expm_multiply(matrix, start)),
        }
    compare("toggle", best(ours), peers)


def scaling() -> None:
    """Three independent species. The work is the states times the fastest rate."""
    for mean in sized((12, 30, 60), (2,)):
        reactions = [({s: sign}, law) for s in "XYZ" for sign, law in ((1, f"{mean}"), (-1, s))]
        solved, laws = equation(dict.fromkeys("XYZ", mean), reactions, threads=1), []
        seconds = once(lambda solved=solved, laws=laws: laws.append(solved.transient(3)))
        each = 1e6 * seconds / laws[0].p.size / mean
        print(
            f"{laws[0].p.size:,} states: {seconds:.3g} s, {each:.2g} us a state and mean, peak "
            f"{peak_megabytes()} MB"
        )


def goutsias() -> None:
    for threads in (1, 2):
        solved, laws = equation(GOUTSIAS_START, GOUTSIAS, threads), []
        seconds = once(
            lambda solved=solved, laws=laws: laws.append(solved.transient(sized(300, 3), tolerance=1e-3))
        )
        size = f"{laws[0].p.size:,} states, error {laws[0].error:.1e}, peak {peak_megabytes()} MB"
        print(f"Goutsias to t = 300 on {threads} thread(s): {seconds:.3g} s, {size}", flush=True)


def peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000


if __name__ == "__main__":
    toggle()
    scaling()
    goutsias()

"""Random formulas, for property-based tests."""

from hypothesis import strategies as st
from private_formats import COMPARISONS, FUNCTIONS


def grown(trees):
    unary = st.sampled_from([name for name in FUNCTIONS if FUNCTIONS[name].nin == 1] + ["neg"])
    binary = st.sampled_from([*"+-*/", "pow", "min", "max"])
    test = st.tuples(st.sampled_from(list(COMPARISONS)), trees, trees)
    logic = test | st.tuples(st.sampled_from(["and", "or"]), test, test) | st.tuples(st.just("not"), test)
    return (
        st.tuples(unary, trees)
        | st.tuples(binary, trees, trees)
        | st.tuples(st.just("if"), logic, trees, trees)
    )

"""Every operator and function that a formula may use, and values for them that come from Python itself."""

import math

import gillespy2
from models import switch
from oracles import PEAKED

A, B, b = 3, 7, 0.4
# With A and B as counts and b as a parameter. Each is chosen so that a known misreading changes it grossly.
VALUES = {
    "A / (A + 2) * b": 0.24,
    "A / B": A / B,
    "1 / 2 * b": 0.2,
    "half": 0.5,
    "5 + (A - B)": 1,
    "4 + -A": 1,
    "-(-A) - -b": 3.4,
    "big * big / 1e10": 1,
    "B % A + B // A + 7.5 % 2": 4.5,
    "A ^ 2 / B ** 2 + pow(pow(A, 2), b)": 9 / 49 + 9**b,
    "abs(b - 1) + abs(A - B) / 9": 0.6 + 4 / 9,
    "min(A, B, 2.5) + max(b, 1e-05)": 2.9,
    "floor(B / 2) + ceil(B / A) * b": 4.2,
    "round(A - 0.5) + round(0.5 - A) / 2": 1.5,
    "exp(b) + ln(B) + log(2) + log10(A) + sqrt(A / B)": math.exp(b)
    + math.log(14)
    + math.log10(A)
    + (A / B) ** 0.5,
    "sin(A) + cos(b) + tan(A / B)": math.sin(A) + math.cos(b) + math.tan(A / B),
    "sinh(b) + cosh(A / B) + tanh(A)": math.sinh(b) + math.cosh(A / B) + math.tanh(A),
    "asin(b) + acos(A / B) + atan(A)": math.asin(b) + math.acos(A / B) + math.atan(A),
    "asinh(A) + acosh(B) + atanh(b)": math.asinh(A) + math.acosh(B) + math.atanh(b),
    "pi * e * true + false": math.pi * math.e,
    "(A < B) + (A <= 3) + (A > B) + (B >= 7) + (A == 3) + (A != 3)": 4,
    "2 * (A < B) + lt(B, A) + (1 < A < 2)": 2,
    "1 + 9 * ((A > 1 or B > 9) and b > 1)": 1,
    "1 + 9 * (not A > 1) + xor(A > 1, B > 9)": 2,
    "piecewise(1 / (A - 3), A != 3, 5, B < 0, b)": b,
    "(A if A > 3 and sqrt(A - 4) > 1 else B)": B,
    "quotient(-B, A) + rem(B, A) + 2": 1,
    "hill(A, B)": 9 / 58,
}
MEAN = 300


def with_every_formula(values=VALUES):
    """The switch, and for each formula a species that is made MEAN times on average by the end, at t = 1."""
    model = switch(PEAKED, 1, 3, state="on", n=3)
    for name, count in {"A": A, "B": B, "big": 100_000}.items():
        model.add_species(gillespy2.Species(name, count, mode="discrete"))
    model.add_parameter([gillespy2.Parameter("b", b), gillespy2.Parameter("half", "1/2")])
    if any("hill" in formula for formula in values):
        model.add_function_definition(gillespy2.FunctionDefinition("hill", "x^2 / (K^2 + x^2)", ["x", "K"]))
    for index, (formula, value) in enumerate(values.items()):
        model.add_species(gillespy2.Species(f"X{index}", 0, mode="discrete"))
        reaction = gillespy2.Reaction(f"make{index}", {}, {f"X{index}": 1}, propensity_function="1")
        # The constructor would garble comparisons, % and //.
        reaction.propensity_function = reaction.ode_propensity_function = f"{MEAN / value} * ({formula})"
        model.add_reaction(reaction)
    return model


def misread(run, values=VALUES, tolerance=4.9 * MEAN**0.5):
    """The formulas whose species is far from its mean. The chance of any false alarm is about 1e-4."""
    return [text for index, text in enumerate(values) if abs(run[f"X{index}"][-1] - MEAN) > tolerance]

"""A fit in words, for a notebook, the terminal and the page."""

import math
from dataclasses import dataclass

from .estimates import Estimates

_REGULAR = "dwells more regular than exponential, which differences between cells cannot cause"
_VARIABLE = "dwells more variable than exponential, which differences between cells can also cause"
_SHAPES = {
    "regular": f"This rests on {_REGULAR}.",
    "variable": f"This rests on {_VARIABLE}, so it does not show control.",
    "both": f"One state has {_REGULAR}. The other has {_VARIABLE}.",
    "neither": "The dwells are not clearly more regular than exponential, "
    "so differences between cells are not ruled out.",
    "": "Without dwells, differences between cells are not ruled out as the cause.",
}


@dataclass(frozen=True)
class RateRow:
    """One rate as it is printed. A rate that the data do not pin down has no estimate."""

    name: str
    estimate: str
    interval: str


def rate_rows(fit: Estimates) -> list[RateRow]:
    rows, caveat = [], f" ({fit.caveat})" if fit.caveat else ""
    # With no time unit nothing is identified, but the ratios to k1 are still the result.
    relative = not fit.profiles
    for name, status in fit.status.items():
        low, high = fit.intervals.get(name, (0, 0))
        words = {
            "identified": f"{low:.4g} to {high:.4g}{caveat}",
            "lower bound": f"above {low:.4g}{caveat}",
            "upper bound": f"below {high:.4g}{caveat}",
        }
        estimate = f"{fit.rates[name]:.4g}"
        if status not in ("identified", "fixed"):
            estimate = f"({estimate})" if relative else "-"
        rows.append(RateRow(name, estimate, words.get(status, status)))
    if product := fit.product:
        interval = f"{product.low:.4g} to {product.high:.4g}{caveat}; only the product is identified"
        rows.append(RateRow("k2 * k3_on", f"{product.value:.4g}", interval))
    return rows


def goodness_sentence(fit: Estimates) -> str:
    parts = [
        f"{kind}, too few to test"
        if math.isnan(found.p_value)
        else f"{kind}, chi-squared {found.statistic:.1f} on {found.df} degrees of freedom "
        f"(p = {found.p_value:.2g})"
        for kind, found in fit.goodness.items()
    ]
    return f"Goodness of fit: {'; '.join(parts)}."


def control_sentence(fit: Estimates) -> str:
    test = fit.control_test
    if test is None:
        return "Orientational control was not tested."
    count = len(test.replicates)
    at_floor = test.statistic > max(test.replicates)
    finding = (
        f"At the 5% level, k3 = 0 (a Poissonian switch) is {'' if test.p_value <= 0.05 else 'not '}rejected."
    )
    if test.p_value <= 0.05:
        finding += " " + _SHAPES[test.shape]
    elif not at_floor:
        finding += " Fix k3_on and k3_off at 0 for that switch's own rates."
    if at_floor and test.p_value > 0.05:
        finding = "That is too few to reject anything at the 5% level."
    return (
        f"Orientational control: likelihood ratio {test.statistic:.2f}, p = {test.p_value:.3g}"
        f"{', the smallest possible' if at_floor else ''} with {count} bootstrap replicates. {finding}"
    )


def fit_lines(fit: Estimates, unit: str) -> list[str]:
    lines = [
        f"{'rate':<12}{'estimate':<12}{100 * fit.level:g}% interval"
        + (f"; rates are per {unit}" if unit else "")
    ]
    lines += [f"{row.name:<12}{row.estimate:<12}{row.interval}" for row in rate_rows(fit)]
    lines.append(f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}.")
    if fit.goodness:
        lines.append(goodness_sentence(fit))
    return [*lines, control_sentence(fit), *fit.notes]

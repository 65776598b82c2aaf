"""What a fit returns: its estimates, which print as their summary."""

from .estimates import (
    Estimates,
    Product as Product,  # where pickles of release 0.2 look for it
)
from .summary import fit_lines


class Fit(Estimates):
    """The result of ``fit``. Rates are per the unit of time of the data.

    Attributes:
        switch: The ``Switch`` with the best rates.
        log_likelihood: The natural logarithm of the likelihood there.
        aic: Akaike's information criterion.
        level: The confidence level of the intervals.
        intervals: ``(low, high)`` for each fitted rate. An open end is 0 or infinity.
        profiles: A DataFrame of the profile likelihood for each fitted rate.
        converged: False if the search did not reach a maximum. Do not use the rates then.
        notes: What a reader of the result should know.
        control_test: The ``ControlTest``, or None if ``bootstrap`` was 0.
        observations: The numbers of ``dwells``, ``counts``, ``plating`` rows and any frames of ``signal``
            used.
        fitted: The same in words.
        frame: The time between frames, or 0 for exact times.
        goodness: For each kind of data, Pearson's ``statistic``, ``df``, ``p_value`` and ``residuals``.
        product: The ``value``, ``low`` and ``high`` of ``k2 * k3_on``, if the data fix it but neither factor.
        caveat: Words that belong beside every interval, if any.
        answer: ``mean_on`` and ``mean_off``, the mean stays, and ``fraction_on``: those that the data pin
            down.
        instrument: The ``value``, ``low`` and ``high`` of whatever was fitted or fixed besides the rates.
        assumptions: What the fit takes for granted, each as a phrase.
        frames: For a signal, a DataFrame of each row's ``cell``, ``time``, ``signal`` and ``chance_on``.
    """

    def __repr__(self) -> str:
        title = f"Fit to {self.fitted}" if self.fitted else "Fit"
        ending = "converged" if self.converged else "DID NOT CONVERGE"
        return "\n".join([f"{title} ({ending})", *fit_lines(self, unit="")])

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
        observations: The numbers of ``dwells``, ``counts`` and ``plating`` rows used.
        fitted: The same in words.
        frame: The time between frames, or 0 for exact times.
        goodness: For each kind of data, Pearson's ``statistic``, ``df``, ``p_value`` and ``residuals``.
        product: The ``value``, ``low`` and ``high`` of ``k2 * k3_on``, if the data fix it but neither factor.
        caveat: Words that belong beside every interval, if any.
    """

    def __repr__(self) -> str:
        title = f"Fit to {self.fitted}" if self.fitted else "Fit"
        ending = "converged" if self.converged else "DID NOT CONVERGE"
        return "\n".join([f"{title} ({ending})", *fit_lines(self, unit="")])

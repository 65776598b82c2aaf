import pytest
from matplotlib.figure import Figure
from oracles import TWO_WAY

import analytic
from validation import plots


def test_plots_draw_the_users_rates_on_the_given_axes():
    switch, (a, b, c) = analytic.Switch(**TWO_WAY), Figure().subplots(3)
    assert plots.plot_counts(TWO_WAY, a) is a
    assert a.lines[0].get_ydata()[2] == switch.steady_state().p[2]
    assert plots.plot_flip_times(switch, b, state="off", t=[0, 1]).lines[1].get_ydata()[1] == pytest.approx(
        switch.flip_time("off", "sse").pdf(1)
    )
    assert plots.plot_correlation(switch, c, lags=[2]).lines[-1].get_ydata() == switch.period_correlation([2])

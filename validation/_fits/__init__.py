"""Tables of measurements turned into fits."""

from .groups import GroupFits, fit_groups, fit_switch, grouped

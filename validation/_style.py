"""Colours and labels shared by the figures and the reports."""

from typing import Any

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
MARKERS = "osD^vP"
GREY = "#666666"
STATE_COLOURS = {"on": BLUE, "off": VERMILION}
# Only the end of a longer name of a solver is shown.
NAME_LENGTH = 28

SYMBOLS = {
    "k1": "$k_1$",
    "k2": "$k_2$",
    "k3_on": r"$k_3^\mathrm{on}$",
    "k3_off": r"$k_3^\mathrm{off}$",
    "k4": "$k_4$",
    "k4_on": r"$k_4^\mathrm{on}$",
    "k4_off": r"$k_4^\mathrm{off}$",
}

# Matplotlib's settings. Its type for their names differs between versions.
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # or Matplotlib measures every tick label to find this
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}

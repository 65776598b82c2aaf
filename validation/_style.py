"""Colours, labels and page rendering shared by the figures and the reports."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
MARKERS = "osD^vP"
GREY = "#666666"

SYMBOLS = {
    "k1": "$k_1$",
    "k2": "$k_2$",
    "k3_on": r"$k_3^\mathrm{on}$",
    "k3_off": r"$k_3^\mathrm{off}$",
    "k4": "$k_4$",
    "k4_on": r"$k_4^\mathrm{on}$",
    "k4_off": r"$k_4^\mathrm{off}$",
}

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}


def embedded(figure: Figure) -> str:
    """The figure as the address of an image that needs no other file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def number(value: Any, spec: str = ".3g") -> str:
    return "\u2013" if value is None or value != value else format(value, spec)


def page(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    return environment.get_template(template).render(**values)

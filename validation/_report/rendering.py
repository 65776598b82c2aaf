"""Turning figures into files, and figures and templates into pages that need no other file."""

import base64
import io
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from .._output import replacing
from .._style import STYLE

# Stands for a number that there is not.
DASH = "\u2013"

# Matplotlib's settings and the filters of warnings belong to the whole process. Two threads that changed
# them at once would each restore the other's changes.
_one_page_at_a_time = threading.RLock()


def save_figure(figure: Figure, path: Path, ending: str = "") -> None:
    """In the format of that ``ending``, or else of the path's own."""
    with replacing(path, binary=True) as file:
        figure.savefig(file, format=ending or path.suffix[1:].lower(), dpi=300)


def draw(make: Callable[[], Figure], path: Path) -> None:
    """Make a figure in the project's style, and save it."""
    with matplotlib.rc_context(STYLE):
        save_figure(make(), path)


@contextmanager
def drawing_for_a_page() -> Iterator[None]:
    """In the project's style. A name may hold characters that the font lacks, but the page has it as text."""
    with _one_page_at_a_time, matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        yield


def _as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def embedded(figure: Figure) -> str:
    """The figure as the address of an image that needs no other file."""
    return "data:image/png;base64," + base64.b64encode(_as_png(figure)).decode()


def shown_in_notebooks(figure: Figure) -> Figure:
    """Even one that has not imported pyplot."""
    figure._repr_png_ = lambda: _as_png(figure)  # type: ignore[attr-defined]
    return figure


def number(value: float | None, spec: str = ".3g") -> str:
    return DASH if value is None or math.isnan(value) else format(value, spec)


def page(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    return environment.get_template(template).render(**values)

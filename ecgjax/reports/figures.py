"""Matplotlib figures in the house style, without pyplot's global state."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # A dollar sign in a user's name is no formula.
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """A context, or a decorator for a function that draws."""
    with matplotlib.rc_context(_STYLE):
        yield


def grid(panels: int, columns: int, panel_height: float) -> tuple[Figure, list[Any]]:
    """A page-wide figure, and its axes."""
    rows = -(-panels // columns)
    figure = Figure(figsize=(10, panel_height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # A glyph that the font lacks is drawn as a box.
        figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def data_url(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()

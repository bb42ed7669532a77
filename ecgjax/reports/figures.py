"""Matplotlib figures in the house style, without pyplot's global state.

Every run draws its report, so those figures are laid out in inches and drawn once, as SVG. A
layout engine would draw each of them three times.
"""

import base64
import contextlib
import io
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import matplotlib
from etils import epath
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from ecgjax.reports.colours import PALETTE
from ecgjax.system import files

PAGE_WIDTH = 10.0
SMALL = 8  # Points, for names and legends.
LINE_HEIGHT = 0.17  # Inches, of a line of a legend.
MOST_LINES = 4 * len(PALETTE)  # That `line_style` tells apart.
_LONGEST_NAME = 64

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # Or else every tick is measured to place the title.
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # Text stays text, to edit and to search.
    "svg.hashsalt": "ecgjax",  # The same figure gives the same file.
    "text.usetex": False,
    "text.parse_math": False,  # A dollar sign in a user's name is no formula.
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """A context, or a decorator for a function that draws."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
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


def blank(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=72)
    figure.set_layout_engine("none")
    return figure


def panel(
    figure: Figure, box: Sequence[float], title: str = "", xlabel: str = "", ylabel: str = ""
) -> Axes:
    """Axes in `box`: the inches from the figure's left and top, a width and a height."""
    (left, top, width, height), (across, down) = box, figure.get_size_inches()
    ax = figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.xaxis.set_label_coords(0.5, -0.28 / height)
    ax.yaxis.set_label_coords(-0.48 / width, 0.5)
    ax.locator_params(nbins=5)
    return ax


def legend(figure: Figure, lines: Sequence[Any], left: float, top: float) -> None:
    """At so many inches from the figure's left and top."""
    across, down = figure.get_size_inches()
    labels = [line.get_label() for line in lines]
    corner = (left / across, 1 - top / down)
    figure.legend(
        lines, labels, loc="upper left", bbox_to_anchor=corner, borderaxespad=0, fontsize=SMALL
    )


def line_style(index: int) -> dict[str, Any]:
    round_, place = divmod(index, len(PALETTE))
    return {"color": PALETTE[place], "linestyle": ("-", "--", "-.", ":")[round_ % 4]}


def one_line(name: str, longest: int = _LONGEST_NAME) -> str:
    """Cut in the middle if it is long, since names that begin alike differ at their ends."""
    name = "".join(c if c.isprintable() else " " for c in name)
    half = (longest - 1) // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[-half:]}"


def width_of(texts: Iterable[str], size: float = SMALL) -> float:
    """Of the widest, in inches."""
    font = FontProperties(size=size)

    def width(text: str) -> float:
        # The font lacks these, and a viewer's own are wider than the box that stands in for them.
        wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
        return text_to_path.get_text_width_height_descent(text, font, False)[0] + wide * size / 2

    return max(map(width, texts), default=0.0) / 72


def fitted(name: str, inches: float, size: float = SMALL) -> str:
    longest = max(len(name), 3)
    while (excess := width_of([one_line(name, longest)], size) / inches) > 1 and longest > 3:
        longest = max(min(int(longest / excess), longest - 1), 3)
    return one_line(name, longest)


def save_all(folder: epath.Path, plots: Mapping[str, Figure | None]) -> dict[str, str]:
    """Writes each as <name>.svg, and gives it as a data URL. None removes an earlier one."""
    urls = {}
    for name, figure in plots.items():
        if figure is None:
            (folder / f"{name}.svg").unlink(missing_ok=True)
            continue
        image = io.BytesIO()
        FigureCanvasSVG(figure).print_svg(image, metadata={"Date": None, "Creator": None})
        files.write_bytes(folder / f"{name}.svg", image.getvalue())
        urls[name] = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return urls

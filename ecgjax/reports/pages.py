"""Self-contained HTML pages from the templates. Every value is escaped unless it is Markup."""

import functools
from typing import Any

import jinja2

from ecgjax import __version__
from ecgjax.reports import text
from ecgjax.system import files


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgjax.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=text.percent, interval=text.interval, count="{:,}".format)
    environment.globals.update(version=__version__)
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def write(path: files.PathLike, template: str, **values: Any) -> None:
    """As `render`, for a page that is too large to hold."""
    with files.staged(path) as temporary, temporary.open("wb") as file:
        for piece in _environment().get_template(template).generate(**values):
            file.write(piece.encode("utf-8", errors="replace"))

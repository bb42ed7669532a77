"""Self-contained HTML pages from the templates. Every value is escaped unless it is Markup."""

import functools
from typing import Any

import jinja2

from ecgjax import __version__
from ecgjax.reports import text
from ecgjax.system import files


@functools.cache
def _environment(package: str) -> jinja2.Environment:
    loaders = [jinja2.PackageLoader(name) for name in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=text.percent, interval=text.interval, count="{:,}".format)
    environment.globals.update(version=__version__)
    return environment


def _template(name: str) -> jinja2.Template:
    """A name such as sweeps/sweep.html is in that package, and may extend the templates here."""
    package, _, file = name.rpartition("/")
    return _environment(f"ecgjax.{package or 'reports'}").get_template(file)


def render(template: str, **values: Any) -> str:
    return _template(template).render(**values)


def write(path: files.PathLike, template: str, **values: Any) -> None:
    """As `render`, for a page that is too large to hold."""
    with files.staged(path) as temporary, temporary.open("wb") as file:
        for piece in _template(template).generate(**values):
            file.write(piece.encode("utf-8", errors="replace"))

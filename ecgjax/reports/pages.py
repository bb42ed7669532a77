"""Self-contained HTML pages from the templates. Every value is escaped unless it is Markup."""

import functools
from typing import Any

import jinja2

from ecgjax import __version__
from ecgjax.reports import text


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

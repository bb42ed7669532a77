"""Remakes the reference in api.md from the docstrings: python -m docs.api_reference."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import docstring_parser

import ecgjax
from ecgjax.inference.saved_model import SavedModel

PAGE = Path(__file__).with_name("api.md")
MARK = "<!-- What follows is made by docs/api_reference.py. -->\n"


def functions() -> dict[str, Any]:
    """Every public function, by the name that a user calls it."""
    top = {f"ecgjax.{name}": getattr(ecgjax, name) for name in dir(ecgjax)}
    return (
        {name: value for name, value in top.items() if inspect.isfunction(value)}
        | {f"model.{name}": getattr(SavedModel, name) for name in ("predict", "embed", "decide")}
        | {f"ecgjax.losses.{name}": getattr(ecgjax.losses, name) for name in ecgjax.losses.__all__}
        | {"ecgjax.runtime.configure": ecgjax.runtime.configure}
    )


def _signature(function: Any) -> str:
    """Without the types, which editors show."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _entry(name: str, function: Any) -> Iterator[str]:
    parts = docstring_parser.google.parse(function.__doc__)
    yield f"### {name}"
    yield f"`{name}{_signature(function)}`"
    yield (parts.description or "").strip()
    items = [f"- `{each.arg_name}`: {_one_line(each.description)}" for each in parts.params]
    if returned := re.search(r"^Returns:\n((?: .*\n?)+)", inspect.getdoc(function) or "", re.M):
        items.append(f"- Returns: {_one_line(returned[1])}")
    yield "\n".join(items)
    yield from (f"```pycon\n{example.description}\n```" for example in parts.examples)


def page() -> str:
    introduction = PAGE.read_text("utf-8").partition(MARK)[0]
    parts = (part for item in functions().items() for part in _entry(*item) if part)
    return introduction + MARK + "\n" + "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

"""Tables for a paper. They need the booktabs package."""

import re
from collections.abc import Sequence

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[*"}  # A row's end would take them.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
    }
)


def escape(text: str) -> str:
    r"""Text that stays text, with a true minus sign before a number.

    >>> print(escape("f1_S, 5%: -1.2"))
    f1\_S, 5\%: $-$1.2
    """
    return re.sub(r"(?<![^ (])-(?=\d)", "$-$", " ".join(text.split()).translate(_ESCAPES))


def table(rows: Sequence[Sequence[str]], comments: Sequence[str] = (), labels: int = 1) -> str:
    """A tabular whose first row is its header, and whose first `labels` columns are text."""
    header, *body = (" & ".join(map(escape, row)) + r" \\" for row in rows)
    columns = "l" * labels + "r" * (len(rows[0]) - labels)
    lines = [
        *(f"% {' '.join(line.split())}" for line in (*comments, "Needs the booktabs package.")),
        *(rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule"),
        *body,
        *(r"\bottomrule", r"\end{tabular}"),
    ]
    return "\n".join(lines) + "\n"

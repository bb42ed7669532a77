"""Counts what a program that was compiled for a GPU launches."""

import collections
import re

from ecgjax.costs import hlo

_FREE = re.compile(
    r"parameter|constant|bitcast|tuple|get-tuple-element|opt-barrier|after-all|add-dependency"
    r"|.*-(update|done)"
)


def count(text: str) -> collections.Counter[str]:
    """The launches of one run, as "convolutions" and "others". A call to a library is one."""
    launches: collections.Counter[str] = collections.Counter()
    for each in hlo.instructions(text):
        if not _FREE.fullmatch(each.kind):
            is_convolution = 'custom_call_target="__cudnn$conv' in each.line
            launches["convolutions" if is_convolution else "others"] += each.times
    return launches

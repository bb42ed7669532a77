"""Turns the bytes of text files and header fields into text and numbers."""

import codecs
import math
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The codec of a file that starts with `head`.

    Legacy code pages agree on digits, and those of the West on the micro sign too, so taking
    them all as Windows-1252 can garble a channel's name but never a sample.
    """
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if abs(even - odd) > len(head[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Legacy text almost never forms a valid UTF-8 sequence, so one outweighs a stray byte.
    return "utf-8" if head.isascii() or not head.decode(errors="ignore").isascii() else "cp1252"


def decode(content: bytes) -> str:
    return content.decode(detect_encoding(content), errors="replace")


def is_text(head: bytes) -> bool:
    return not head.startswith(b"%PDF") and not re.search("[\0-\x08]", decode(head).rstrip("\0"))


def real(text: str) -> float:
    """A finite number. Programs that print in the user's locale write a decimal comma."""
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(text)
    return value

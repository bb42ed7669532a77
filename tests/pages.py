"""The Python that a page of the manual shows, so that tests can run it."""

import re

from tests.support import ROOT


def python_of(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return "\n\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))

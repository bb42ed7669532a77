"""One colour for each class and rhythm, the same on every plot and page."""

from collections.abc import Sequence

# After Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072b2", "#e69f00", "#d5005e", "#009e73", "#7a6fac", "#56b4e9", "#8c6d31", "#555555")
# The gravest first.
RHYTHM_COLOURS = {
    "VF": "#8f0018",
    "asystole": "#1c2430",
    "VT": "#d5005e",
    "AF": "#6f42b5",
    "SVT": "#b87400",
}


def class_colours(classes: Sequence[str]) -> dict[str, str]:
    return {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(classes)}

"""One lead against a vote across both of MIT-BIH's, as the focal CNN's reproduction proposes.

ecgjax sweep --config=lead_vote[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    both = {"preprocess.leads": ("II|auto", "other"), "preprocess.each_lead": True}
    return {
        "config": "cnn_focal",
        "grid": {
            "leads": {
                "lead II": {},
                "vote": both,  # By the mean of their probabilities.
                "majority": {**both, "preprocess.vote": "majority"},
            }
        },
        "seeds": (0, 1, 2),
    }

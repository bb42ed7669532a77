import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.evaluation import cinc_2021
from tests.scoring import predictions

TABLE = ",1|2,3,426783006\n1|2,1.0,0.5,0.25\n3,0.4,1.0,0.2\n426783006,0.25,0.2,1.0\n"
CLASSES = ("1", "2", "3", "426783006", "unscored")


def weights_of(folder, text=TABLE):
    (folder / "weights.csv").write_text(text, "utf-8")
    return cinc_2021.read_weights(folder / "weights.csv")


def marks(rows):
    return [[name in row.split() for name in CLASSES] for row in rows]


# The truth earns 1 for the first record and (1 + 0.5 + 0.4 + 1) / 2 for the second: 2.45.
# Sinus rhythm earns 0.25 / 2 and (0.25 + 0.2) / 3: 0.275.
@pytest.mark.parametrize(
    ("called", "credit"),
    [
        (["1", "1 3"], 2.45),
        (["2 unscored", "1 2 3"], 2.45),
        (["426783006", "426783006"], 0.275),
        (["", "unscored"], 0),
        (["3", "3"], 0.5 / 2 + (0.5 + 1) / 2),
        (["1 426783006", "1"], (1 + 0.25) / 2 + (1 + 0.4) / 2),
    ],
)
def test_cases_worked_by_hand(tmp_path, called, credit):
    scored = predictions(marks(["1", "2 3 unscored"]), marks(called), CLASSES)
    score, notes = cinc_2021.summarise(scored, weights_of(tmp_path))
    assert score["value"] == pytest.approx((credit - 0.275) / (2.45 - 0.275))
    assert not notes


def test_it_says_when_the_model_lacks_scored_classes(tmp_path):
    scored, weights = predictions([0, 1], np.eye(2), ["3", "x"]), weights_of(tmp_path)
    assert "over the 1 of its 3 classes" in cinc_2021.summarise(scored, weights)[1][0]
    with pytest.raises(EcgjaxError, match="None of the model's classes"):
        cinc_2021.require_scored(weights, "NSV")


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffWeights\r\n" + TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n\r\n"),
        "code,426783006,3,2|1\n1|2,.25,.5,1\n3,.2,1,.4\n426783006,1,.2,.25",
    ],
)
def test_the_table_may_be_saved_in_other_ways(tmp_path, text):
    np.testing.assert_equal(weights_of(tmp_path, text).credit, weights_of(tmp_path).credit)


@pytest.mark.parametrize("text", ["", "a,b\nc,d", TABLE[:-24], TABLE.replace("0.4", "x")])
def test_another_table_is_refused(tmp_path, text):
    with pytest.raises(EcgjaxError, match=r"weights\.csv is not a square table"):
        weights_of(tmp_path, text)

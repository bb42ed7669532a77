"""How the throughput benchmark judges its timings. Nothing here is timed."""

import numpy as np
import pytest

from benchmarks.speed import measuring, throughput


def test_a_swing_in_the_machines_speed_does_not_change_the_verdict():
    ours = [200.0, 100.0, 200.0]
    peers = {"slow": [50.0, 25.0, 120.0], "fast": [100.0, 50.0, 40.0]}
    result = throughput.verdict(ours, peers)
    assert (result["winner"], result["ratio"]) == ("fast", 2.0)


def test_only_close_runners_up_reach_the_rounds():
    trial = {"a": 90.0, "b": 100.0, "c": 40.0, "d": 95.0}
    assert throughput.finalists(trial, 4) == ["b", "d", "a"]
    assert throughput.finalists(trial, 2) == ["b", "d"]


@pytest.mark.parametrize("wrong", [2.01, np.nan])
def test_a_twin_with_other_logits_stops_the_run(wrong):
    ours = np.array([1.0, 2.0])
    assert throughput.logit_error("twin", ours, ours) == 0
    with pytest.raises(SystemExit, match="differs in twin"):
        throughput.logit_error("twin", np.array([1.0, wrong]), ours)


def test_memory_is_compared_with_pytorch_even_where_keras_wins():
    result = {
        "winner": "keras xla",
        "rounds": {"keras xla": [9.0], "ecgjax": [20.0]},
        "trial": {"keras xla": 9.0, "torch conv1d eager": 2.0, "torch fft eager": 3.0},
    }
    assert throughput.fastest_torch(result) == "torch fft eager"


def test_turns_reverse_on_every_other_round():
    clock = iter(range(6))
    jobs = dict.fromkeys("ab", lambda: next(clock))
    assert measuring.take_turns(jobs, 3) == {"a": [0, 3, 4], "b": [1, 2, 5]}

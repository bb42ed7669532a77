import pytest

import ecgjax
from tests.jobs.linear import linear_config


class Pruned(Exception):
    pass


def test_a_callback_prunes_or_stops_a_run_which_can_then_go_on(database, tmp_path):
    config, seen = linear_config(database, epochs=4), []

    def prune(epoch):
        raise Pruned

    with pytest.raises(Pruned):
        ecgjax.train(config, tmp_path, callback=prune)
    assert not (tmp_path / "metrics.json").exists()

    def stop_at_two(epoch):
        seen.append(epoch)
        return epoch["epoch"] == 2

    training = ecgjax.train(config, tmp_path, callback=stop_at_two)["training"]
    assert (training["epochs"], training["stopped_by_callback"]) == (2, True)
    assert seen == training["history"]
    assert "validation_macro_f1" in seen[0]

    further = ecgjax.train(config, tmp_path)["training"]
    assert (further["epochs"], further["stopped_by_callback"]) == (4, False)
    assert further["history"][:2] == seen

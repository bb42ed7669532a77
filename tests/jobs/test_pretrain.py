import json

import numpy as np
import optax
import pytest

import ecgjax
from ecgjax import EcgjaxError, losses
from ecgjax.config.loading import with_overrides
from ecgjax.runs import pretraining
from tests.datasets import strips

SMALL = {"name": "plain_resnet", "width": 8, "depths": (1,), "dropout": 0.0}


def wave(number):
    """Each recording has a pitch and a size of its own."""
    time = np.arange(strips.LENGTH)[:, None]
    return (np.sin(time * (0.1 + number % 8 * 0.2)) * [1, (number // 8 - 3.5) / 2]).round(3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    waves = {f"r{n:02}": wave(n) for n in range(64)}
    folder = strips.write_strips(tmp_path_factory.mktemp("unlabelled"), 64, **waves)
    (folder / "labels.csv").unlink()
    return folder


def config_for(folder, recipe="pretrain", **changes):
    fields = {k: v for k, v in strips.FIELDS.items() if k != "split.kind"}
    fields |= {"data.databases": (str(folder),), "model": SMALL, "crop.length": 64}
    fields |= {"train.batch_size": 8, "train.epochs": 10, "train.validate_every": 1}
    fields |= {"split.validation_fraction": 0.3, "train.learning_rate": 1e-2}
    return with_overrides(ecgjax.load_config(recipe), fields | changes)


@pytest.fixture(scope="module")
def trained(folder, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("run")
    ecgjax.train(config_for(folder), workdir, callback=lambda epoch: epoch["epoch"] == 1)
    ecgjax.train(config_for(folder), workdir)
    return workdir


def test_the_loss_and_the_validation_score_are_the_cross_entropy_of_the_cosines():
    first, last = np.random.default_rng(0).normal(size=(2, 9, 4)).astype(np.float32)
    cosines = optax.cosine_similarity(first[:, None], last[None]) / 0.3
    each = (optax.softmax_cross_entropy(x, np.eye(9)) for x in (cosines, cosines.T))
    np.testing.assert_allclose(
        losses.contrastive(first, last, temperature=0.3), expected := sum(each) / 2, rtol=1e-5
    )
    assert pretraining.scores(first, last, 0.3)["loss"] == pytest.approx(float(expected.mean()))
    assert pretraining.scores(first, 2 * first, 0.3)["match_accuracy"] == 1


def test_it_resumes_learns_to_pair_new_recordings_and_is_scored_again_alike(trained, tmp_path):
    metrics = json.loads((trained / "metrics.json").read_text())
    history = [epoch["validation_loss"] for epoch in metrics["training"]["history"]]
    assert len(history) == 10
    assert history[-1] == pytest.approx(metrics["contrastive_loss"])
    assert history[-1] < min(history[0], np.log(metrics["examples"]) / 2)
    again = ecgjax.evaluate(trained, split="validation", out=tmp_path)
    assert again["contrastive_loss"] == pytest.approx(metrics["contrastive_loss"])
    assert (trained / "figures/learning_curves.svg").exists()


def test_it_gives_embeddings_and_no_predictions(trained, folder, tmp_path):
    ecgjax.predict(folder, tmp_path / "t.csv", model=trained, embeddings=tmp_path / "e.npy")
    assert np.load(tmp_path / "e.npy").shape == (64, 16)
    for use in (lambda: ecgjax.predict(folder, model=trained), lambda: ecgjax.export(trained)):
        with pytest.raises(EcgjaxError, match="pretrained without labels"):
            use()


def test_a_later_run_gets_its_encoder_and_may_not_test_on_its_patients(trained, folder, tmp_path):
    (table := tmp_path / "own.csv").write_text(
        "record,label\n" + "".join(f"r{n:02},{'AB'[n % 2]}\n" for n in range(64))
    )
    fields = {"data__label_file": str(table), "model": SMALL, "train__init_from": str(trained)}
    fields |= {"train__encoder_rate": 0, "train__epochs": 1, "train__batch_size": 8}
    with pytest.raises(EcgjaxError, match=r"init_from counts too"):
        ecgjax.train(strips.strip_config(folder, **fields, split__fold=1), tmp_path / "leaky")
    ecgjax.train(strips.strip_config(folder, **fields, split__folds=10), tmp_path / "probe")
    before, after = (ecgjax.load_model(run).variables for run in (trained, tmp_path / "probe"))
    for kind, layer in (
        ("params", "Conv_1"),
        ("batch_stats", "BatchNorm_1"),
        ("scaling", "signal"),
    ):
        np.testing.assert_equal(after[kind][layer], before[kind][layer])

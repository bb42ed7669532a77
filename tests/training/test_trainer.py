import jax
import numpy as np
import optax
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.fields import Augment
from ecgjax.config.loading import to_settings
from ecgjax.datasets.examples import Examples
from ecgjax.dsp.pipeline import input_shapes
from ecgjax.models import MODELS, layers
from ecgjax.parallel import devices
from ecgjax.runs.assemble import make_trainer
from ecgjax.system import machine
from ecgjax.training import feeds
from ecgjax.training.augment import augment
from ecgjax.training.predict import Predictor, vote
from tests.support import finish, start, tiny_config
from tests.training import updates

NO_BATCH_NORM = {"name": "vgg1", "width": 2, "dropout": 0.0}


def assert_same(found, expected):
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=2e-3, atol=2e-5, err_msg=name)


def test_four_devices_make_the_same_update_as_one(tmp_path):
    process = start("-m", "tests.training.updates", tmp_path / "four.npz", JAX_NUM_CPU_DEVICES="4")
    one = updates.after_an_epoch(train__accumulate=2)
    finish(process)
    four = np.load(tmp_path / "four.npz")
    assert four["devices"] == "4 x cpu"
    assert any("batch_stats" in name for name in one)
    assert four["probabilities"].shape == (43, 3)
    assert_same(four, one)


def test_the_step_is_plain_adam_on_the_mean_weighted_loss_of_the_real_examples():
    subject = updates.trainer(
        model=NO_BATCH_NORM, train__batch_size=48, train__accumulate=3, loss__class_weight_power=1
    )
    examples, before = updates.examples(), devices.fetch(subject.variables)
    weights = 43 / 3 / np.bincount(examples.label)

    def loss(params):
        logits = subject.step.network.module.apply({"params": params}, examples.inputs())
        each = optax.softmax_cross_entropy_with_integer_labels(logits, examples.label)
        l2 = sum((p["kernel"] ** 2).sum() for name, p in params.items() if "Conv" in name)
        return (each * weights[examples.label]).mean() + 1e-3 * l2

    value, gradient = jax.jit(jax.value_and_grad(loss))(before["params"])
    adam = optax.adam(1e-2)
    update, _ = adam.update(gradient, adam.init(gradient))
    assert np.concatenate(list(subject.run(subject.plan(0)))) == pytest.approx(
        [float(value)], rel=1e-4
    )
    moved = optax.tree.sub(devices.fetch(subject.variables)["params"], before["params"])
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=2e-4), moved, update)


@pytest.mark.parametrize("change", [{"train__memory_mb": 0}, {"train__steps_per_dispatch": 2}])
def test_streaming_and_longer_dispatches_change_nothing(change):
    assert_same(updates.after_an_epoch(**change), updates.after_an_epoch())


def test_bfloat16_computes_near_float32_and_keeps_float32_weights():
    half, full = updates.after_an_epoch(train__dtype="bfloat16"), updates.after_an_epoch()
    assert {name: x.dtype for name, x in half.items()} == {
        name: x.dtype for name, x in full.items()
    }
    assert 0 < np.abs(half["losses"] - full["losses"]).max() < 0.05


def test_an_epoch_holds_each_example_once_in_a_new_order():
    subject = updates.trainer()
    orders = [plan.anchors[plan.valid].tolist() for plan in map(subject.plan, (0, 1))]
    assert sorted(orders[0]) == sorted(orders[1]) == list(range(43))
    assert orders[0] != orders[1]


def test_weighted_draws_follow_their_weights():
    order = feeds.epoch_order(0, 0, 3, 20_000, np.array([0.7, 0.0, 0.3]))
    np.testing.assert_allclose(np.bincount(order) / 20_000, [0.7, 0, 0.3], atol=0.01)


def test_a_sequence_stops_at_its_records_ends():
    run = np.array([0, 0, 0, 1, 1])
    _, rows, present = feeds.gather(lambda rows: {}, run, np.array([0, 2, 4]), 3)
    assert [row[kept].tolist() for row, kept in zip(rows, present, strict=True)] == [
        [0, 1],
        [1, 2],
        [3, 4],
    ]


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
@pytest.mark.parametrize(("sequence", "label_shape"), [(0, ()), (5, ()), (0, (4,))])
def test_both_feeds_give_the_same_bits(platform, sequence, label_shape):
    rng = np.random.default_rng(0)
    inputs = {"signal": rng.normal(size=(21, 9, 2)), "rr": rng.normal(size=(21, 3))}
    inputs = {name: x.astype(np.float32) for name, x in inputs.items()}
    inputs["rr"][0] = -0.0, np.nan, 1e-42
    examples = Examples.from_arrays(inputs, rng.integers(2, size=(21, *label_shape)))
    examples.record[8:] = 1
    plan = feeds.Plan(*feeds.in_batches(rng.permutation(21), 4), np.arange(6.0))
    with layers.target(platform):
        resident, streamed = (
            jax.tree.map(
                lambda x: (x.shape, x.dtype, np.asarray(x).tobytes()),
                list(feed(examples, sequence).batches(plan, 1, 2)),
            )
            for feed in (feeds.ResidentFeed, feeds.StreamingFeed)
        )
    assert len(resident) == 3
    assert resident == streamed


def recipe_trainer(recipe, count, **changes):
    settings = to_settings(tiny_config("unused", **changes))
    rng = np.random.default_rng(0)
    shapes = input_shapes(to_settings(recipe).preprocess)
    inputs = {
        name: rng.normal(size=(count, *shape)).astype(np.float32) for name, shape in shapes.items()
    }
    examples = Examples.from_arrays(inputs, np.arange(count) % 3)
    return make_trainer(settings, examples, 3), examples


def test_a_long_record_is_predicted_as_one_sequence():
    model = {"name": "patient_net", "width": 4, "members": 2}
    subject, examples = recipe_trainer("inter_patient", 1100, model=model, sampling__sequence=8)
    network = subject.step.network
    whole = {name: x[None] for name, x in examples.inputs().items()} | {
        "present": np.ones((1, 1100))
    }
    expected = jax.jit(network.probabilities)(devices.fetch(subject.variables), whole)[0]
    np.testing.assert_allclose(Predictor(network)(subject.variables, examples), expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in MODELS if name != "one_layer"])  # A test's own.
def test_the_step_lowers_for_tpu_and_cuda(name):
    ours = {"patient_net": "inter_patient", "atrial_net": "rhythm_af", "strip_net": "rhythm_vf"}
    ours |= dict.fromkeys(("xresnet1d101", "inception1d", "plain_resnet", "s4d"), "ptb_xl")
    recipe = {"focal_cnn": "cnn_focal", **ours}.get(name, name)
    with layers.target("tpu"):
        subject, _ = recipe_trainer(
            recipe,
            4,
            model={"name": name, "width": 2}
            | ({"depths": (2, 1)} if name.startswith(("dense", "xresnet")) else {}),
            train__dtype="bfloat16",
            train__batch_size=2,
            train__steps_per_dispatch=2,
            sampling__sequence=2 if name in ("patient_net", "atrial_net") else 0,
        )
        arguments = subject.state, next(subject.batches(subject.plan(0))), np.zeros(1, np.int32)
        lowered = jax.export.export(jax.jit(subject.dispatch), platforms=("tpu", "cuda"))(
            *arguments
        )
    assert lowered.platforms == ("tpu", "cuda")
    assert "stablehlo.convolution" in lowered.mlir_module()
    assert "callback" not in lowered.mlir_module()


def test_a_batch_that_cannot_be_shared_is_refused():
    with pytest.raises(EcgjaxError, match="Try 18"):
        updates.trainer(train__accumulate=3)


def test_a_batch_larger_than_the_data_is_noticed_and_a_huge_one_refused(caplog):
    assert updates.trainer(train__batch_size=64).steps_per_epoch == 1
    assert "64 is more than the 43 training examples" in caplog.text
    with pytest.raises(EcgjaxError, match="Lower it to 43"):
        updates.trainer(train__batch_size=10**9)


def test_a_step_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "free_memory", lambda: 2**24)
    with pytest.raises(EcgjaxError, match=r"batch_size=4096 needs .* raise train.accumulate"):
        updates.trainer(model={"name": "focal_cnn", "width": 8}, train__batch_size=4096)
    monkeypatch.setattr(machine, "free_memory", lambda: 2**18)
    with pytest.raises(EcgjaxError, match="batch_size=4096 needs"):
        updates.trainer(train__batch_size=4096)


def test_a_device_that_runs_out_of_memory_says_what_to_change():
    subject = updates.trainer()
    subject.dispatch = lambda *_: jax.numpy.ones(2**48).block_until_ready()
    with pytest.raises(EcgjaxError, match=r"ran out of memory with train.batch_size=16"):
        list(subject.run(subject.plan(0)))


def test_leads_vote_by_their_mean():
    record, sample, view = np.array([[0, 0, 0, 0], [5, 9, 5, 9], [0, 0, 1, 1]])
    examples = Examples({}, np.arange(4), np.array([0, 1, 0, 1]), record, sample, view)
    beats, mean = vote(examples, np.array([[1, 0], [0.2, 0.8], [0.5, 0.5], [0.4, 0.6]]))
    assert beats.sample.tolist() == [5, 9]
    np.testing.assert_allclose(mean, [[0.75, 0.25], [0.3, 0.7]], rtol=1e-6)


def test_augmentation_stays_within_its_amounts():
    ramp, key = np.tile(np.arange(1.0, 21)[:, None], (400, 1, 1)), jax.random.key(0)
    assert augment(key, ramp, Augment()) is ramp
    gains = np.asarray(augment(key, ramp, Augment(gain=0.2, flip=0.25)) / ramp)[:, 0, 0]
    assert 0.18 < np.abs(np.log(np.abs(gains))).max() <= 0.2001
    assert np.mean(gains < 0) == pytest.approx(0.25, abs=0.07)
    shifts = np.asarray(augment(key, ramp, Augment(shift=3)) - ramp)[:, 5:15, 0]
    assert 2.8 < np.abs(shifts).max() <= 3.001
    assert np.ptp(shifts, axis=1).max() < 1e-4
    assert np.std(augment(key, ramp, Augment(noise=0.5)) - ramp) == pytest.approx(0.5, rel=0.05)

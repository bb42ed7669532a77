"""A run that 0.1.0 began outlives the corrections of its recipe."""

import dataclasses
import json
import shlex

import pytest

import ecgjax
from ecgjax import cli
from ecgjax.config import loading as configs
from ecgjax.jobs import sweep, train
from ecgjax.network import network
from ecgjax.runs import directory

# What these were in 0.1.0, where that differs from today.
_OSORIO = {"train.patience": 8}
RELEASED = {
    "vgg1": _OSORIO,
    "resnet": _OSORIO,
    "vgg2": _OSORIO | {"model": "vgg2"},
    "kachuee_resnet": {"split.validation_fraction": 0.1},
    "kachuee_ptb": {"split.validation_fraction": 0.1},
    "dense_ecg_beats": {"split.validation_fraction": 0.1},
    "dense_ecg_af:quick": {"train.select": "macro_f1"},
    "dual_cnn_bilstm": {
        "model": "dual_cnn_bilstm",
        "preprocess.leads": ("II|auto",),
        "loss.alpha": 0.25,
        "train.select": "macro_f1",
    },
    "cnn_focal:cpu": {
        "model": {"name": "focal_cnn", "width": 32, "dropout": 0.0},
        "train.epochs": 18,
        "train.batch_size": 64,
        "train.learning_rate": 1e-2,
    },
}


def begin(folder, config, changes, *, released=True):
    """Leaves what marks a run as begun, and returns its settings."""
    values = dataclasses.asdict(configs.parse(configs.with_overrides(config, changes)))
    del values["data"]["infer"]
    if released:
        del values["split"]["rule"], values["data"]["label_file"]
    (folder / "checkpoints/1").mkdir(parents=True)
    (folder / "config.json").write_text(json.dumps({"format_version": 1, **values}))
    return directory.read_settings(folder)


def resumed(config, folder):
    settings, path = train._settings_and_folder(config, folder, None)
    directory.check_same_run(path, settings)
    return settings


@pytest.fixture(autouse=True)
def no_databases_needed(monkeypatch):
    monkeypatch.setattr(train, "with_available_data", lambda settings, data: settings)


@pytest.mark.parametrize("spec", RELEASED)
def test_the_command_that_began_it_resumes_it_as_it_was(spec, tmp_path, caplog):
    stored = begin(tmp_path, ecgjax.load_config(spec), RELEASED[spec])
    assert resumed(spec, tmp_path) == stored
    assert "goes on as it began" in caplog.text


def test_any_other_run_is_refused_with_the_command_that_resumes_it(tmp_path):
    folder = tmp_path / "my run"
    stored = begin(folder, ecgjax.load_config("vgg2"), RELEASED["vgg2"], released=False)
    with pytest.raises(ecgjax.EcgjaxError, match="dropout was None") as error:
        resumed("vgg2", folder)
    args = cli._parse(shlex.split(str(error.value).partition("with: ecgjax ")[2]))
    assert resumed(args.config, args.workdir) == stored


def test_a_sweep_keeps_the_old_recipe_in_the_cells_that_are_left(tmp_path):
    def cells():
        return sweep.plan(
            "vgg_activation", tmp_path, grid={}, overrides={}, seeds=(), folds=()
        ).cells

    first = cells()[0]
    old = {"preprocess.segmenter.alpha": 0.5, "preprocess.segmenter.length": 210}
    model = {"model": {"name": "vgg2", "activation": "relu"}}
    stored = begin(tmp_path / first.folder, first.config, _OSORIO | old | model)
    last = configs.parse(cells()[-1].config)
    assert (last.preprocess, last.train) == (stored.preprocess, stored.train)
    assert last.model == {"name": "vgg2", "activation": "elu"}


@pytest.mark.parametrize("recipe", ["vgg2", "dual_cnn_bilstm"])
def test_a_model_without_a_recipes_new_option_can_still_be_swapped_in(recipe, monkeypatch):
    monkeypatch.setitem(network.MODELS, "mine", lambda num_classes: None)
    config = ecgjax.load_config(recipe)
    config.model.name = "mine"
    assert network.constructor(configs.parse(config).model).keywords == {}

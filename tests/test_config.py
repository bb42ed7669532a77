import dataclasses

import pytest

import ecgjax
from ecgjax.config import grids
from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.runs.experiment import checked_settings
from tests.support import ROOT
from tests.twelve_leads import HAS_12_LEAD_MODEL

RECIPES = sorted(configs.recipes_folder().glob("*.py"))
SWEEPS = sorted((configs.recipes_folder() / "ablations").glob("*.py"))


@pytest.mark.parametrize("path", RECIPES, ids=lambda path: path.stem)
def test_every_recipe_and_preset_is_valid(path):
    presets = configs.presets(path)
    assert "quick" in presets or path.stem in ("quickstart", "ludb")  # Those take a minute anyway.
    for spec in (path.stem, *(f"{path}:{preset}" for preset in presets)):
        if spec.endswith(":fine_tuned") and not HAS_12_LEAD_MODEL:
            continue
        settings = checked_settings(spec)
        assert settings.data.simulate_if_missing == (path.stem == "quickstart")


@pytest.mark.parametrize("preset", ["", ":quick"])
@pytest.mark.parametrize("path", SWEEPS, ids=lambda path: path.stem)
def test_every_variant_of_every_sweep_is_valid_and_distinct(path, preset):
    cells = grids.cells(**grids.read_sweep(path.stem + preset)[1])
    described = {repr(checked_settings(cell.config)) for cell in cells}
    assert len(described) == len(cells) > 1


@pytest.mark.parametrize("preset", ["", ":quick"])
@pytest.mark.parametrize(
    "name", ["imbalance", "dense_loss", "dense_af_weights", "vgg_class_weights", "vgg_smote"]
)
def test_a_preset_adds_no_second_remedy_to_a_comparison_of_remedies(name, preset):
    configured = [cell.config for cell in grids.cells(**grids.read_sweep(name + preset)[1])]
    remedies = {
        (c.loss.name == "focal") + (c.loss.class_weight_power > 0) + (c.sampling.kind != "shuffle")
        for c in configured
    }
    assert remedies == {0, 1}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"train.epoch": 3}, "Did you mean 'train.epochs'"),
        ({"epochs": 3}, "Did you mean 'train.epochs'"),
        ({"model.name": "focal_cn"}, "Did you mean 'focal_cnn'"),
        ({"model.widht": 3}, "Did you mean 'width'"),
        ({"loss.name": "focl"}, "Did you mean 'focal'"),
        ({"split.kind": "ds1ds2"}, "Did you mean 'ds1_ds2'"),
        ({"train.schedule": "onecycle"}, "Did you mean 'one_cycle'"),
        ({"preprocess.filters": [{"name": "lowpass"}]}, "needs the option 'cutoff'"),
        ({"preprocess.filters": [{"name": "lowpass", "cutoff": 99}]}, "below 62.5 Hz"),
        ({"train.epochs": "many"}, "train.epochs must be of type int"),
        ({"model.width": 2.5}, "model.width must be of type int"),
        ({"train.batch_size": 0}, "must be above 0"),
        ({"split.test_fraction": 20}, "fraction of 1"),
        ({"split.validation_fraction": 0}, "needs validation data"),
        ({"augment.record_copies": 1}, "would copy held-out beats, so split by patient"),
        (
            {"augment.record_copies": 1, "split.kind": "ds1_ds2", "split.validate_on": "beats"},
            "so set split.validate_on=auto",
        ),
        ({"split.test_records": "100"}, "only with split.kind=records"),
        ({"augment.flip": 3}, r"augment\.flip must be at least 0 and at most 1, not 3"),
        ({"train.schedule": {"name": "one_cycle", "warmup": 5}}, "warmup must be .* fraction of 1"),
        ({"model.dropout": 1.0}, "below 1"),
        ({"train.optimizer": {"name": "sgd", "momentum": 9}}, "momentum must be"),
        ({"preprocess.segmenter": {"name": "strip", "length": -5}}, "length must be above 0"),
        ({"split.kind": "patient_folds", "split.fold": 5}, "counts from 0"),
        ({"data.classes": {"healthy": "normal", "ectopic": "PVC"}}, "no beat symbols: 'o', 'm'"),
        ({"data.classes": {"normal": "N", "ectopic": "PVC"}}, "no beat symbols: 'P', 'C'"),
        ({"data.classes": {"normal": "N", "other": ""}}, "it is empty"),
        ({"train.select": "macro_f2"}, "Did you mean 'macro_f1'"),
        ({"train.metrics": "acuracy"}, "Did you mean 'accuracy'"),
        ({"augment.transforms": "mixup"}, "Unknown augmentation 'mixup'"),
        ({"preprocess.vote": "majority"}, "needs preprocess.each_lead"),
    ],
)
def test_mistakes_are_named(overrides, message):
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        checked_settings(configs.with_overrides(ecgjax.load_config("cnn_focal"), overrides))


def numeric_fields(section, prefix=""):
    for name, value in vars(section).items():
        if dataclasses.is_dataclass(value):
            yield from numeric_fields(value, f"{prefix}{name}.")
        elif type(value) in (int, float):
            yield prefix + name, type(value)


def test_every_number_has_a_range():
    fields = dict(numeric_fields(Settings()))
    assert len(fields) > 30
    for field, kind in fields.items():
        for value in (-1, float("nan")) if kind is float else (-1,):
            with pytest.raises(ecgjax.EcgjaxError, match=f"{field} must be"):
                configs.to_settings(configs.with_overrides(ecgjax.base_config(), {field: value}))


def test_a_stored_run_keeps_a_value_that_a_new_one_is_refused():
    config = configs.with_overrides(ecgjax.base_config(), {"augment.flip": 3})
    assert checked_settings(config, stored=configs.parse(config)).augment.flip == 3


@pytest.mark.parametrize(
    "overrides",
    [
        {"train.nesterov": 0.9},
        {"train.lr": 0.1},
        {"data.path": "x"},
        {"model": "transformer"},
        {"model.layers": 3},
        {"loss.name": "dice"},
        {"split.kind": "random"},
    ],
)
def test_a_name_that_is_not_near_gets_no_guess(overrides):
    with pytest.raises(ecgjax.EcgjaxError, match="Unknown") as error:
        checked_settings(configs.with_overrides(ecgjax.base_config(), overrides))
    assert "Did you mean" not in str(error.value)


def test_the_manual_explains_every_field():
    page = (ROOT / "docs/configs.md").read_text("utf-8")
    for name, section in vars(Settings()).items():
        for field in vars(section) if dataclasses.is_dataclass(section) else ():
            assert f"`{name}.{field}`" in page


def test_a_slip_inside_a_config_file_is_caught(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "import ecgjax\ndef get_config():\n"
        "    c = ecgjax.base_config()\n    c.train.learning_rte = 1\n    return c\n"
    )
    with pytest.raises(ecgjax.EcgjaxError, match=r"Did you mean 'train\.learning_rate'"):
        configs.to_settings(path)


@pytest.mark.parametrize(("spec", "hint"), [("cnn_focl", "cnn_focal"), ("vgg2:quik", "quick")])
def test_a_mistyped_config_gets_the_nearest(spec, hint):
    with pytest.raises(ecgjax.EcgjaxError, match=f"Did you mean '{hint}'"):
        ecgjax.load_config(spec)


def test_command_line_values_take_their_fields_types():
    given = {
        "split.exclude_records": "100,103",
        "data.databases": "mitdb,challenge-2017",
        "loss.alpha": "[1,2,3]",
        "data.classes": "{'V': 'V', 'N': 'NL'}",
        "preprocess.filters.0.high": "30",
        "preprocess.each_lead": "true",
    }
    overrides = {field: configs.literal(text) for field, text in given.items()}
    settings = configs.to_settings(configs.with_overrides(ecgjax.load_config("vgg2"), overrides))
    assert settings.split.exclude_records == ("100", "103")
    assert settings.data.databases == ("mitdb", "challenge-2017")
    assert settings.loss.alpha == (1.0, 2.0, 3.0)
    assert list(settings.data.classes) == ["V", "N"]
    assert settings.preprocess.filters[0]["high"] == 30
    assert settings.preprocess.each_lead is True


@pytest.mark.parametrize("depth", [40, 600, 100_000])
@pytest.mark.parametrize("ends", [("[", "]"), ('{"a":', "}")])
def test_a_deeply_nested_file_is_named(tmp_path, depth, ends):
    path = tmp_path / "deep.json"
    path.write_text(f'{{"model": {{"width": {ends[0] * depth}1{ends[1] * depth}}}}}')
    with pytest.raises(ecgjax.EcgjaxError, match=r"deep\.json.* nested"):
        ecgjax.load_config(path)


def test_a_config_that_holds_or_loads_itself_is_named(tmp_path):
    config, loop = ecgjax.base_config(), []
    loop.append(loop)
    config.model.width = loop
    with pytest.raises(ecgjax.EcgjaxError, match=r"model\.width.*holds itself"):
        ecgjax.load_data(config)
    path = tmp_path / "loop.py"
    path.write_text("def get_config():\n    return get_config()")
    with pytest.raises(ecgjax.EcgjaxError, match=r"loop\.py.*loads itself"):
        ecgjax.load_config(path)

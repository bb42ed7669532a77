"""`data.rhythms`, on simulated records whose second half is marked as another rhythm."""

import numpy as np
import pytest
import wfdb

import ecgjax
from ecgjax.errors import EcgjaxError
from ecgjax.synthesis.simulator import simulate_patient

FS, SECONDS = 128, 400
CHANGES = {0: "(N", 101 * FS: "(NOISE", 201 * FS: "(VFL"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    for seed, name in enumerate("ab"):
        made = simulate_patient(seed, SECONDS, FS)
        wfdb.wrsamp(
            name, FS, ["mV"] * 2, ["II", "V1"], made.signal, fmt=["16"] * 2, write_dir=str(folder)
        )
        rows = [(at, symbol, "") for at, symbol in zip(made.samples, made.symbols, strict=True)]
        rows = sorted(rows + [(at, "+", note) for at, note in CHANGES.items()])
        samples, symbols, notes = map(list, zip(*rows, strict=True))
        wfdb.wrann(name, "atr", np.array(samples), symbols, aux_note=notes, write_dir=str(folder))
    return folder


def config_for(recipe, folder, copies=0):
    config = ecgjax.load_config(recipe)
    config.data.databases = (str(folder),)
    config.data.rhythms = ("AF=AFIB|VF*", "ignore=NOISE|loose", "other=*")
    config.split.update(test_records=("b",), exclude_records=())
    config.augment.update(record_copies=copies, copy_with=())
    return config


@pytest.mark.parametrize("recipe", ["rhythm_af", "rhythm_vf"])
def test_an_example_takes_the_rhythm_that_it_lies_in(recipe, folder):
    test = ecgjax.load_data(config_for(recipe, folder))["test"]
    middle = test["sample"] / FS + 2 * (recipe == "rhythm_vf")
    assert middle.min() < 4
    assert middle.max() > SECONDS - 4
    assert not ((middle >= 101) & (middle < 201)).any()
    np.testing.assert_array_equal(test["label"], middle < 101)


def test_copies_are_of_training_records_alone(folder):
    plain, copied = (ecgjax.load_data(config_for("rhythm_af", folder, n)) for n in (0, 1))
    np.testing.assert_array_equal(plain["test"]["signal"], copied["test"]["signal"])
    assert len(copied["train"]["label"]) > 1.5 * len(plain["train"]["label"])
    assert np.isfinite(copied["train"]["signal"]).all()


def test_one_class_is_refused(folder):
    config = config_for("rhythm_af", folder)
    config.data.rhythms = ("AF=AFIB", "ignore=*")
    with pytest.raises(EcgjaxError, match="two classes or more"):
        ecgjax.load_data(config)

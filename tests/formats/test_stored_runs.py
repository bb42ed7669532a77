"""Runs stored by each format version must open for ever. Never edit or remake these folders.

Each was trained on `ecgjax.simulate("ward", patients=10, minutes=1.5)`, the `database` fixture.
"""

import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ecgjax
from tests.support import probabilities, tiny_config

STORED = sorted(Path(__file__).parent.glob("v*"))


@pytest.fixture(params=STORED, ids=lambda path: path.name)
def stored(request, database, tmp_path, monkeypatch):
    monkeypatch.chdir(database.parent)
    return shutil.copytree(request.param, tmp_path / "run")


def test_its_model_predicts_the_same(stored, tmp_path):
    ecgjax.evaluate(stored, out=tmp_path / "again")
    np.testing.assert_allclose(probabilities(tmp_path / "again"), probabilities(stored), atol=1e-4)


def test_its_checkpoint_resumes(stored, caplog):
    expected = probabilities(stored)
    caplog.set_level("INFO", "ecgjax")
    ecgjax.train(stored / "config.json", stored)
    assert "Resuming" in caplog.text
    np.testing.assert_allclose(probabilities(stored), expected, atol=1e-4)


def test_the_command_that_began_it_trains_it_further_by_its_own_rules(stored):
    rule = json.loads((stored / "config.json").read_text())["split"].get("rule", "stratified")
    before = json.loads(next(stored.glob("checkpoints/*/progress.json")).read_text())["progress"]
    for _ in range(2):  # The first rewrites its config.json.
        training = ecgjax.train(tiny_config("ward", train__epochs=3), stored)["training"]
        assert training["history"][:2] == before["history"]
        assert (training["epochs"], training["settings"]["split"]["rule"]) == (3, rule)


def test_a_model_of_strips_keeps_its_windows_columns_members_and_auxiliary_labels():
    """It is that of tests/jobs/test_strips.py."""
    folder = Path(__file__).parent / "strips_v3"
    with np.load(folder / "predicted.npz") as file:
        model, stored = ecgjax.load_model(folder), dict(file)
    inputs = {name: stored[name] for name in ("signal", "columns")}
    np.testing.assert_allclose(model.predict(**inputs), stored["fine"], atol=1e-4)
    coarse = model.for_task("coarse", ()).predict(**inputs)
    np.testing.assert_allclose(coarse, stored["coarse"], atol=1e-4)


def test_a_later_format_is_refused_by_name(stored):
    path = stored / "model/model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(ecgjax.EcgjaxError, match=r"format 99.*Upgrade"):
        ecgjax.load_model(stored)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_pickle(stored, tmp_path):
    np.savez(stored / "model/weights.npz", params=np.array([Trap(tmp_path / "ran")]))
    with pytest.raises(ecgjax.EcgjaxError, match="damaged"):
        ecgjax.load_model(stored)
    assert not (tmp_path / "ran").exists()


def huge_promise():
    header, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": (2**40,)}
    )
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("params/x.npy", header.getvalue())
    return archive.getvalue()


@pytest.mark.parametrize(
    "content", [b"", b"PK\x03\x04", huge_promise()], ids=["empty", "cut", "huge"]
)
def test_damaged_weights_are_named(stored, content):
    (stored / "model/weights.npz").write_bytes(content)
    with pytest.raises(ecgjax.EcgjaxError, match="damaged"):
        ecgjax.load_model(stored)

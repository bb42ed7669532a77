"""Databases that label whole recordings, on simulated files in their layouts."""

import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.fields import Data, Preprocessing, Split
from ecgjax.config.loading import to_settings
from ecgjax.datasets import combining, splits
from ecgjax.datasets.sources import finding
from tests.support import needs

LEADS = ["I", "II", "III", "AVR", "AVL", "AVF", *(f"V{i}" for i in range(1, 7))]
STATEMENTS = """\
,description,diagnostic,form,rhythm,diagnostic_class,diagnostic_subclass
NORM,normal ECG,1.0,,,NORM,NORM
IMI,inferior myocardial infarction,1.0,,,MI,IMI
LVH,left ventricular hypertrophy,1.0,,,HYP,LVH
SR,sinus rhythm,,,1.0,,
"""
CODES = ["{'NORM': 100.0, 'SR': 0.0}", "{'IMI': 15.0, 'LVH': 0.0}", "{'SR': 0.0}"]


def load(folder, preprocessing=None, **data):
    strips = Preprocessing(segmenter={"name": "strip", "length": 50})
    return combining.load(Data(databases=(str(folder),), **data), preprocessing or strips)


def write(path, leads=("II",), fs=100):
    """Lead k is a sine of amplitude k + 1."""
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = np.outer(np.sin(np.arange(2 * fs) * np.pi / 10), 1 + np.arange(len(leads)))
    (1000 * signal).round().astype("<i2").tofile(path.with_suffix(".dat"))
    lines = [f"{path.name}.dat 16 1000/mV 16 0 0 0 0 {lead}\n" for lead in leads]
    path.with_suffix(".hea").write_text(f"{path.name} {len(leads)} {fs} {2 * fs}\n{''.join(lines)}")


@pytest.fixture
def ptb_xl(tmp_path):
    folder, rows = tmp_path / "ptb-xl", []
    for i in range(30):
        name = f"records100/00000/{i + 1:05d}_lr"
        write(folder / name, LEADS)
        rows.append(f'{i + 1},{i // 3}.0,"{CODES[i % 3]}",{i // 3 + 1},{name},records500/x_hr\n')
    heading = "ecg_id,patient_id,scp_codes,strat_fold,filename_lr,filename_hr\n"
    (folder / "ptbxl_database.csv").write_text(heading + "".join(rows))
    (folder / "scp_statements.csv").write_text(STATEMENTS)
    return folder


def test_ptb_xl_has_superclasses_twelve_leads_and_its_official_folds(ptb_xl):
    settings = to_settings("ptb_xl")
    dataset = load(ptb_xl, settings.preprocess)
    assert dataset.classes == ("HYP", "MI", "NORM")
    assert dataset.examples.label.tolist() == [[0, 0, 1], [1, 1, 0]] * 10
    assert "having no label: 00000/00003_lr" in dataset.notes[1]
    heights = dataset.examples.inputs()["signal"][0, 50:150].max(0)
    np.testing.assert_allclose(heights / heights[0], 1 + np.arange(12), rtol=0.01)
    sets = splits.split(dataset, settings.split)
    found = [dataset.patients_in(each) for each in (sets.train, sets.validation, sets.test)]
    assert found == [{f"ptb-xl/{i}" for i in range(8)}, {"ptb-xl/8"}, {"ptb-xl/9"}]


def test_ptb_xl_has_other_tasks(ptb_xl):
    found = finding.survey(*finding.locate(str(ptb_xl)), Data(label_columns=("rhythm",)))
    assert [source.label for source in found.sources[:3]] == [("SR",), None, ("SR",)]


def test_ptb_xl_is_known_by_its_tables_unless_it_has_the_users_labels(ptb_xl):
    folder = ptb_xl.rename(ptb_xl.with_name("1.0.3"))
    dataset = load(folder)
    assert (dataset.name, dataset.official_folds[-1]) == ("ptb-xl", 10)
    (folder / "labels.csv").write_text("record,label\n00001_lr,A\n00002_lr,B\n")
    assert load(folder).classes == ("A", "B")


def test_ptb_xl_tells_of_settings_that_do_less_than_they_seem_to(ptb_xl):
    (ptb_xl / "mine.csv").write_text("record,label\n00001_lr,A\n00002_lr,B\n")
    strips = Preprocessing(fs=500.0, segmenter={"name": "strip", "length": 50})
    notes = str(load(ptb_xl, strips, label_file="mine.csv").notes)
    assert "data.label_file and data.label_pattern are not used" in notes
    assert "--config.data.fs=500" in notes


def test_only_ptb_xl_has_official_folds(database):
    with pytest.raises(EcgjaxError, match="no official folds"):
        splits.split(load(database, Preprocessing()), Split(kind="official"))


def test_a_folder_says_which_rows_and_files_lack_a_partner(tmp_path, caplog):
    for name in "abcd":
        write(tmp_path / name)
    table = "File;Label;Patient\nA.hea;AF;1\nb;sinus;1\nc;AF;2\nzz;AF;3\n"
    (tmp_path / "Labels.csv").write_text(table, "utf-8-sig")
    dataset = load(tmp_path)
    assert (dataset.records, dataset.classes) == (("a", "b", "c"), ("AF", "sinus"))
    assert dataset.examples.label.tolist() == [0, 1, 0]
    assert dataset.patient_of(dataset.examples).tolist() == [0, 0, 1]
    assert dataset.notes[-1].endswith("having no row of labels: d.")
    assert dataset.notes[-2].endswith(": zz.")
    assert dataset.notes[-2] in caplog.text
    (tmp_path / "Labels.csv").write_text(table.replace("c;AF", "c;sinus"))
    assert load(tmp_path).examples.label.tolist() == [0, 1, 1]


def test_cinc_references_may_have_semicolons(tmp_path):
    for name in ("A00001", "A00002"):
        write(tmp_path / "challenge-2017" / "training2017" / name)
    (tmp_path / "challenge-2017" / "REFERENCE-v3.csv").write_text("A00001;O\r\nA00002;~\r\n")
    assert load(tmp_path / "challenge-2017").examples.label.tolist() == [2, 3]


@needs("ludb")
def test_ludb_has_its_published_counts():
    found = finding.survey(*finding.locate("ludb"), Data())
    labels = [label for source in found.sources for label in source.label]
    assert len(found.sources) == 200
    assert labels.count("Sinus rhythm") == 143
    assert labels.count("Left ventricular hypertrophy") == 108

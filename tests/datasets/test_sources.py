"""What a user's folder is found to hold: its records, their labels and their patients."""

import builtins
import dataclasses
import json
import os

import h5py
import numpy as np
import pytest

from ecgjax import EcgjaxError, records
from ecgjax.config import loading
from ecgjax.config.fields import Data, Settings
from ecgjax.datasets.sources import finding, reading, row_sets
from tests.records.samples import twelve_leads, write_wfdb


def survey(folder, **data):
    return finding.survey(*finding.locate(str(folder)), Data(**data))


def column(folder, field, **data):
    return [getattr(source, field) for source in survey(folder, **data).sources]


def fill(folder, names, comments=None, table=None):
    for i, name in enumerate(names):
        write_wfdb(folder / name, comments=[comments[i]] if comments else ())
    if table:
        (folder / "labels.csv").write_text(table)
    return folder


def labelled(names):
    return "record,label\n" + "".join(f"{name},AF\n" for name in names)


@pytest.mark.parametrize(
    "line",
    [
        "# <subject_id>: {}",
        "#Subject ID = {}",
        "# <age>: 9 <patient_id>: {} <sex>: F",
        "# patient {}",
    ],
)
def test_a_header_names_the_patient(tmp_path, line):
    fill(tmp_path, "abcd", [*map(line.format, (7, 7, 8)), "# patient: unknown"], labelled("abcd"))
    assert column(tmp_path, "patient") == ["7", "7", "8", "d"]
    assert column(tmp_path, "patient_from") == ["header"] * 3 + ["blank"]


def test_a_name_in_a_header_is_neither_used_nor_kept(tmp_path, own_cache):
    fill(tmp_path / "x", "ab", ["# Patient name: Roe", "# Subject: Roe"], labelled("ab"))
    assert column(tmp_path / "x", "patient_from") == ["", ""]
    (memo,) = own_cache.glob("listings/*.json")
    assert "Roe" not in memo.read_text()


def test_a_column_of_patient_codes_is_found_but_not_for_a_released_run(tmp_path):
    fill(tmp_path, "ab", table="record,label,Patient Code\na,AF,x1\nb,AF,x1\n")
    assert column(tmp_path, "patient") == ["x1", "x1"]
    assert column(tmp_path, "patient", infer=False) == ["a", "b"]


def test_a_blank_patient_cell_is_noticed(tmp_path):
    fill(tmp_path, "abcd", table="record,label,patient\na,AF,1\nb,AF,\nc,AF,Unknown\nd,AF,1.0\n")
    assert column(tmp_path, "patient_from") == ["table", "blank", "blank", "table"]
    assert any("have no patient" in note and "b, c." in note for note in survey(tmp_path).notes)


@pytest.mark.parametrize(
    "name", ["data_{}_{}", "patient0{}/r{}", "Sub-{}_run{}", "files/p1000/p{}/s{}/ecg"]
)
def test_names_that_say_so_tell_the_patient(tmp_path, name):
    names = [name.format(*pair) for pair in ((1, 1), (1, 2), (2, 3))]
    fill(tmp_path, names, table=labelled(names))
    assert column(tmp_path, "patient") == ["1", "1", "2"]
    assert set(column(tmp_path, "patient_from")) == {"name"}


def test_names_that_only_look_grouped_get_a_pattern_that_works(tmp_path):
    fill(tmp_path, names := ["x_1", "x_2", "y_1"], table=labelled(names))
    assert column(tmp_path, "patient_from") == [""] * 3
    note = survey(tmp_path).notes[-1]
    assert note.startswith("Nothing names the patients")
    assert column(tmp_path, "patient", patient_pattern=note.split("'")[-2]) == ["x", "x", "y"]


def test_a_released_run_keeps_its_patients_and_labels(tmp_path):
    names = ["data_1_1", "data_1_2"]
    table = "record,label\ndata_1_1,{'A': 1}\ndata_1_2,{'B': 1}\n"
    fill(tmp_path, names, ["# <subject_id>: 7"] * 2, table)
    stored = dataclasses.asdict(Settings()) | {"format_version": 2}
    del stored["data"]["infer"]
    (tmp_path / "config.json").write_text(json.dumps(stored))
    data = loading.to_settings(tmp_path / "config.json").data
    listing = finding.survey(*finding.locate(str(tmp_path)), data)
    assert [source.patient for source in listing.sources] == names
    assert listing.database.classes == ("{'A': 1}", "{'B': 1}")
    assert "name patients, which are not used" in listing.notes[-1]


def test_labels_in_headers(tmp_path):
    fill(
        tmp_path, ["g1/a", "g1/b", "g2/c", "g2/d"], ["#Dx: 9, 10", "# Dx: 8", "# Dx: Unknown", "#"]
    )
    assert column(tmp_path, "label") == [("9", "10"), ("8",), None]
    fill(tmp_path, ["g2/c", "g2/d"], ["# Chagas label: True", "# Chagas label: False"])
    assert column(tmp_path, "label", label_columns=("chagas_label",)) == ["True", "False"]


@pytest.mark.parametrize(
    "cells",
    [
        ("{'A': 100.0, 'B': 0.0}", "{'A': 15.0}", "{}"),
        ('{"A": true, "B": true}', '{"A": true, "B": false}', '{"A": false, "B": false}'),
        ("{'A': 1, 'B': 1}", "{'A': 1, 'B': 0}", "{'A': 0, 'B': 0}"),
        ("{'B', 'A'}", "('A',)", "()"),
    ],
)
def test_labels_in_dict_cells(tmp_path, cells):
    quoted = [cell.replace('"', '""') for cell in cells]
    rows = (f'{name},60,"{cell}",x{name}\n' for name, cell in zip("abc", quoted, strict=True))
    fill(tmp_path, "abc", table="record,rate,scp_codes,device\n" + "".join(rows))
    assert column(tmp_path, "label") == [("A", "B"), ("A",), ()]


def test_a_dict_that_commas_have_cut_is_refused_without_quoting_it(tmp_path):
    fill(tmp_path, "ab", table="record,label\na,{'A': 1}\nb,{'Roe': 1, 'B': 0}\n")
    with pytest.raises(EcgjaxError, match=r"^(?!.*Roe).*row 2 .*double quotes"):
        survey(tmp_path)


@pytest.mark.parametrize("name", ["{}/r{}", "set/{}/patient{}/r", "part{1}/{0}/r"])
def test_a_folder_for_each_class(tmp_path, name):
    fill(tmp_path, [name.format(label, i) for label in ("1 NSR", "AF") for i in (1, 2)])
    assert all(f"{source.label}/" in source.name for source in survey(tmp_path).sources)
    assert survey(tmp_path).database.classes == ("1 NSR", "AF")


@pytest.mark.parametrize(
    "folders", [("train", "test"), ("patient1", "patient2"), ("00000", "01000")]
)
def test_other_folders_are_no_classes(tmp_path, folders):
    fill(tmp_path, [f"{folder}/{name}" for folder in folders for name in "ab"])
    with pytest.raises(EcgjaxError, match=r"(?s)no labels.csv, and no .atr.*label_file") as caught:
        survey(tmp_path)
    pattern = str(caught.value).split("label_pattern='")[1].split("'")[0]
    assert set(column(tmp_path, "label", label_pattern=pattern)) == set(folders)


def test_two_levels_of_folders_get_a_flag_for_each(tmp_path):
    fill(tmp_path, [f"{ward}/{label}/r" for ward in ("east", "west") for label in ("AF", "SR")])
    with pytest.raises(EcgjaxError, match="the folders east, west") as caught:
        survey(tmp_path)
    (line,) = (line for line in str(caught.value).splitlines() if "AF, SR" in line)
    assert column(tmp_path, "label", label_pattern=line.split("'")[1]) == ["AF", "SR"] * 2


def test_annotations_are_not_mistaken_for_a_lack_of_labels(tmp_path):
    fill(tmp_path, ["x/a", "x/b", "y/c", "y/d"], ["# Age: 9"] * 4)
    (tmp_path / "x/a.qrs").touch()
    with pytest.raises(EcgjaxError, match="annotator="):
        survey(tmp_path)
    (tmp_path / "y/d.ATR").touch()
    assert column(tmp_path, "label") == [None] * 4


def stack(path, seeds, **datasets):
    with h5py.File(path, "w") as file:
        file.update(tracings=np.stack([twelve_leads(seed) for seed in seeds]), **datasets)


def test_stacks_are_joined_to_their_table_by_name(tmp_path):
    stack(tmp_path / "part0.hdf5", [3, 1, 0], exam_id=[13, 11, 0])
    stack(tmp_path / "part1.hdf5", [2, 0], exam_id=[12, 0])
    table = "exam_id,AF,SB,patient_id\n11,1,0,5\n12,0,0,5\n13,1,1,6\n"
    sources = survey(fill(tmp_path, [], table=table)).sources
    assert [(s.label, s.patient) for s in sources] == [
        (("AF", "SB"), "6"),
        (("AF",), "5"),
        ((), "5"),
    ]
    assert sources[2].files == [tmp_path / "part1.hdf5"]
    recording = reading.open_source(sources[2].path, Data(fs=400, unit="V"), ["aVL"])
    np.testing.assert_allclose(recording.read(0, 600)[:, 0], twelve_leads(2)[:, 4] * 1e3, 1e-6)


def test_a_stack_without_names_follows_the_rows_of_its_table(tmp_path):
    stack(tmp_path / "tracings.h5", [0, 1, 2])
    fill(tmp_path, [], table="id,AF,SB\n1,1,0\n2,0,1\n3,0,1\n")
    assert column(tmp_path, "label") == ["AF", "SB", "SB"]
    with pytest.raises(EcgjaxError, match="2 lines, for 3 recordings"):
        survey(fill(tmp_path, [], table="AF,SB\n1,0\n"))


def test_a_second_survey_opens_only_what_changed(tmp_path, monkeypatch):
    fill(tmp_path, "abc", ["# Dx: 1"] * 3)
    (tmp_path / "d.csv").write_text("1\n2\n")
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    first = survey(tmp_path).sources
    assert [source.files for source in first] == [records.source_files(s.path) for s in first]
    fill(tmp_path, "b", ["# Dx: 2"])
    opened, real = [], open
    monkeypatch.setattr(
        builtins, "open", lambda path, *a, **k: opened.append(path) or real(path, *a, **k)
    )
    assert column(tmp_path, "label") == ["1", "2", "1"]
    assert [path for path in opened if str(tmp_path) in str(path)] == [str(tmp_path / "b.hea")]


def test_a_damaged_or_absent_header_is_listed_and_fails_when_it_is_opened(tmp_path):
    fill(tmp_path, "ab", table=labelled("abc"))
    (tmp_path / "b.hea").write_text("b twelve")
    (tmp_path / "RECORDS").write_text("a\nb\nc\n")
    assert column(tmp_path, "name") == ["a", "b", "c"]
    with pytest.raises(EcgjaxError, match="line 1"):
        reading.open_source(tmp_path / "b.hea", Data())


@pytest.mark.parametrize("folder", ["kaggle", "downloads"])
def test_kaggle_is_known_by_its_tables(tmp_path, folder):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "ptbdb_normal.csv").touch()
    assert finding.locate(str(tmp_path / folder))[0].name == "kaggle_ptb"


@pytest.mark.parametrize(
    ("suffix", "mark", "at"), [(".txt", "  ", 0), (".tsv", "\t", 0), (".csv", ",", 40)]
)
def test_rows_of_a_label_and_an_example(tmp_path, suffix, mark, at):
    signal, label = twelve_leads(length=40).T, np.tile([1, -1, 1], 4)
    for part, rows in (("TRAIN", slice(8)), ("TEST", slice(8, 12))):
        table = np.insert(signal, at, label, axis=1)[rows]
        np.savetxt(tmp_path / f"ECG_{part}{suffix}", table, delimiter=mark)
    (tmp_path / "ECG.txt").write_text("About this set")
    data = Data(databases=(str(tmp_path),))
    parts = row_sets.read(row_sets.find(data), data)
    assert list(parts) == ["ECG_TEST", "ECG_TRAIN"]
    np.testing.assert_allclose(parts["ECG_TEST"]["signal"], signal[8:], 1e-6)
    assert parts["ECG_TRAIN"]["label"].tolist() == label[:8].tolist()


def test_a_first_row_with_a_bad_cell_is_no_heading(tmp_path):
    rows = [f"{label},{cell}," + "0.5," * 30 for label, cell in ((1, "n/a"), (0, "0.1"), (1, "2"))]
    (path := tmp_path / "beats.csv").write_text("\n".join(rows))
    with pytest.raises(EcgjaxError, match="row 0, column 2"):
        row_sets.read([path], Data())
    path.write_text("\n".join(rows[1:]))
    assert row_sets.read([path], Data())["beats"]["signal"].shape == (2, 31)


def test_where_either_end_of_a_row_may_be_the_label_a_flag_says_which(tmp_path):
    np.savetxt(path := tmp_path / "beats.csv", 2 * np.arange(90).reshape(3, 30), delimiter=";")
    with pytest.raises(EcgjaxError, match=r"both.*label_columns=first"):
        row_sets.read([path], Data())
    found = row_sets.read([path], Data(label_columns=("last",)))
    assert found["beats"]["label"].tolist() == [58, 118, 178]

import pytest

from ecgjax import EcgjaxError
from ecgjax.records.labels.label_table import Columns, read_labels

NAMES = ["a1", "a2", "ward/a3"]
ONE_EACH = {"a1": ("AF",), "a2": ("normal",), "ward/a3": ("AF",)}
SEVERAL = {"a1": ("AF", "PVC"), "a2": ("PVC",), "ward/a3": ("AF",)}


def read(tmp_path, text, names=NAMES, encoding="utf-8", **columns):
    (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
    return read_labels(tmp_path / "labels.csv", names, Columns(**columns))


def labels(table):
    return {name: entry.labels for name, entry in table.entries.items()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "|", ", "])
@pytest.mark.parametrize("heading", ["", "record,label,patient\r\n", "FILE,Diagnosis,Subject\r\n"])
def test_any_separator_encoding_and_heading(tmp_path, heading, separator, encoding):
    text = heading + "A1.hea,AF,7\r\na2,normal,7\r\na3.EDF,af,8\r\nlost,AF,9\r\n"
    table = read(tmp_path, text.replace(",", separator), encoding=encoding)
    assert labels(table) == ONE_EACH
    assert [entry.patient for entry in table.entries.values()] == ["7", "7", "8"]
    assert (table.classes, table.unmatched) == (("AF", "normal"), ("lost",))


@pytest.mark.parametrize(
    "text",
    [
        'My study\n\nage,label,notes,record\n61,AF,,a1\n70,normal,"x, y",a2\n5,AF,,ward\\a3\n,,,\n',
        ",record,label\n0,a1,AF\n1,a2,normal\n2,ward/a3,AF\n",
        "Aufnahme;Befund\na1;AF\na2;normal\na3;AF\n",
        "a1,AF,F\na2,normal,M\na3,\uff21\uff26.,F\na1,AF,M\n",
        "record,AF,normal\na1,1,0\na2,0,1\na3,1.0,0\n",
    ],
)
def test_other_layouts(tmp_path, text):
    table = read(tmp_path, text)
    assert labels(table) == ONE_EACH
    assert not table.multi_label
    assert not table.unmatched


@pytest.mark.parametrize(
    "text",
    [
        "record,label\na1,AF;PVC\na2,PVC\na3,AF\n",
        "record;label\na1;AF, PVC\na2;PVC\na3;AF\n",
        'record,label\na1,"AF\nPVC"\na2,PVC\na3,AF\n',
        "record,label\na1,\"['AF', 'PVC']\"\na2,['PVC']\na3,['AF']\n",
        "record,label\na1,AF\na2,PVC\na3,AF\na1,PVC\n",
        "record,AF,PVC\na1,1,1\na2,0,1\na3,1,0\n",
        "Recording,First_label,Second_label\na1,AF,PVC\na2,PVC,\na3,AF,\n",
    ],
)
def test_several_labels(tmp_path, text):
    table = read(tmp_path, text)
    assert labels(table) == SEVERAL
    assert table.multi_label


def test_a_comma_within_a_name_parts_nothing(tmp_path):
    table = read(tmp_path, 'record,label\na1,"Flutter, typical"\na2,Sinus rhythm\na3,n/a\n')
    assert labels(table) == {"a1": ("Flutter, typical",), "a2": ("Sinus rhythm",), "ward/a3": None}


def test_numbers_that_a_spreadsheet_has_changed_still_match(tmp_path):
    table = read(tmp_path, "patient,record,label\n2,1.0,0\n1,2,1\n", names=["001", "002"])
    assert labels(table) == {"001": ("0",), "002": ("1",)}


def test_columns_can_be_named(tmp_path):
    text = "ecg;first;second;bed\na1;x;AF;1\na2;y;normal;1\na3;x;AF;2\n"
    with pytest.raises(EcgjaxError, match=r"first, second, bed.*label_columns"):
        read(tmp_path, text)
    table = read(tmp_path, text, labels=["Second"], patient="#3")
    assert labels(table) == ONE_EACH
    assert table.entries["ward/a3"].patient == "2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,label\nb1,AF\n", "No row (?!.*b1).* called p1/ecg"),
        ("record,label,site\np1/ecg,,north\n", "column label of .* is empty"),
        ("record,label\necg,AF\n", "may be p1/ecg or p2/ecg"),
        ("record,label,patient\np1/ecg,AF,1\np1/ecg,AF,2\n", "p1/ecg to two patients"),
    ],
)
def test_doubt_is_refused(tmp_path, text, message):
    with pytest.raises(EcgjaxError, match=message):
        read(tmp_path, text, names=["p1/ecg", "p2/ecg"])

import dataclasses

import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.fields import Data
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.runs import columns


def grouped(folder, by, comments=("",) * 5):
    """Group -> the numbers of its records."""
    names, row = tuple(f"r{i}" for i in range(len(comments))), np.arange(len(comments))
    paths = tuple(folder / f"{name}.hea" for name in names)
    for path, comment in zip(paths, comments, strict=True):
        path.write_text(f"{path.stem} 1 100 10\n{path.stem}.dat 16 200 16 0 0 0 0 II\n#{comment}\n")
    examples = Examples({}, row, 0 * row, row, 0 * row, 0 * row)
    dataset = Dataset(folder.name, ("a",), names, names, examples, paths=paths)
    data = Data(databases=(str(folder),))
    if (folder / "x.npz").exists():
        dataset = dataclasses.replace(dataset, is_arrays=True)
        data = Data(databases=(str(folder / "x.npz"),))
    found = columns.groups(dataset, examples, data, by)
    return [(name, np.flatnonzero(members).tolist()) for name, members in found.items()]


def test_a_table_beside_the_records_gives_sexes_and_bands_of_age(tmp_path):
    (tmp_path / "labels.csv").write_text("record,label\nr0,a\nr1,a\nr2,a\nr3,a\nr4,a\n")
    (tmp_path / "people.csv").write_text(
        "File;Gender;Age\nr4.dat;;-1\nr0.dat;F;39,5\nr1.dat;female;40\nr2.dat;M;>89\nr3.dat;F;064Y\n"
    )
    assert grouped(tmp_path, "sex") == [("F", [0, 1, 3]), ("M", [2]), ("(missing)", [4])]
    assert grouped(tmp_path, "age:65,40") == [
        *(("under 40", [0]), ("40 to under 65", [1, 3])),
        *(("65 and over", [2]), ("(missing)", [4])),
    ]
    with pytest.raises(EcgjaxError, match="Did you mean 'Gender'"):
        grouped(tmp_path, "gendr")
    with pytest.raises(EcgjaxError, match="does not hold numbers"):
        grouped(tmp_path, "sex:1")


def test_headers_give_them_in_the_databases_ways(tmp_path):
    comments = (" Sex: Male", "<age>: 65 <sex>: M <diagnoses> x", " 69 F 1085 1629 x1", "sex: n/a")
    assert [members for _, members in grouped(tmp_path, "sex", comments)] == [[2], [0, 1], [3]]
    assert grouped(tmp_path, "age", comments) == [("60 to under 75", [1, 2]), ("(missing)", [0, 3])]


def test_many_numbers_of_an_array_are_cut_at_their_quartiles(tmp_path):
    np.savez(
        tmp_path / "x.npz", label=np.zeros(16), weight=np.arange(16.0), site=np.arange(16.0) % 2
    )
    assert [len(members) for _, members in grouped(tmp_path, "weight", [""] * 16)] == [4] * 4
    assert [name for name, _ in grouped(tmp_path, "site", [""] * 16)] == ["0", "1"]


def test_a_comma_that_may_mark_thousands_is_not_guessed_at():
    assert columns.numbers(np.array(["1,200", "0,75"]), "weight").tolist() == [1.2, 0.75]
    with pytest.raises(EcgjaxError, match="weight has 1,200, whose comma"):
        columns.numbers(np.array(["1,200", "950"]), "weight")

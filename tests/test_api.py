"""The public functions' docstrings, which are also the API reference."""

import doctest
import inspect
import shutil

import docstring_parser
import pytest

import ecgjax
from docs import api_reference
from tests.twelve_leads import HAS_12_LEAD_MODEL

FUNCTIONS = api_reference.functions()


def test_the_reference_is_up_to_date():
    assert api_reference.page() == api_reference.PAGE.read_text("utf-8")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_described(name):
    described = docstring_parser.google.parse(FUNCTIONS[name].__doc__).params
    names = [name.strip(" *") for each in described for name in each.arg_name.split(",")]
    assert set(names) == set(inspect.signature(FUNCTIONS[name]).parameters) - {"self"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, database, run, tmp_path, monkeypatch):
    if name == "ecgjax.predict" and not HAS_12_LEAD_MODEL:
        pytest.skip("needs the shipped 12-lead model")
    shutil.copytree(database, tmp_path / "ward")
    shutil.copytree(run, tmp_path / "runs" / "demo")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS[name])
    example = doctest.DocTestParser().get_doctest(text, {"ecgjax": ecgjax}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted
    assert not outcome.failed

"""The scores on PTB-XL, and the shipped 12-lead model's on another hospital's records."""

from collections.abc import Mapping
from typing import Any

from benchmarks.accuracy.experiments import EXPERIMENTS, PTB_XL_TASKS
from benchmarks.tables.result_files import FOLDER, Result
from ecgjax.reports import text
from ecgjax.system import files

AS_PUBLISHED, TRUE_VOLTAGES = "as published, each lead scaled to 1 mV", "true voltages"
FEWEST_POSITIVES = 5  # For a finding to count in the mean.


def _score(name: str, task: str) -> str:
    if task != "all" and task not in EXPERIMENTS[name].tasks:
        return "-"
    scores = files.read_json(FOLDER / f"{name if task == 'all' else f'{name}_{task}'}.json")
    return text.with_interval(scores["macro_auroc"], scores["intervals"]["macro_auroc"])


def _ptb_xl(results: Mapping[str, Result]) -> str:
    names = [name for name in results if name.startswith("ptb_xl")]
    recipes = (f"`{results[name]['command'].partition('=')[2]}`" for name in names)
    rows = [
        [f"`{task}`", published, *(_score(name, task) for name in names)]
        for task, published in PTB_XL_TASKS.items()
    ]
    return text.markdown([["task", "the benchmark's best model", *recipes], *rows])


def _findings(conditions: Mapping[str, Any]) -> str:
    columns = {name: conditions[name]["findings"] for name in (TRUE_VOLTAGES, AS_PUBLISHED)}
    rows = [["finding", "positives", *columns]]
    for name, facts in columns[TRUE_VOLTAGES].items():
        if facts["positives"] >= FEWEST_POSITIVES:
            each = (column[name] for column in columns.values())
            areas = (text.with_interval(x["auroc"], x["interval"]) for x in each)
            rows.append([name, str(facts["positives"]), *areas])
    return text.markdown(rows)


def of_other_hospitals(result: Mapping[str, Any]) -> dict[str, str]:
    conditions = result["ludb"]["conditions"]
    header = ["LUDB's records", "macro AUROC", "a record's largest change in probability, mean"]
    rows = [
        [name, text.percent(each["macro_auroc"], 1), f"{each['largest_change']:.2f}"]
        for name, each in conditions.items()
    ]
    return {"ludb_findings": _findings(conditions), "ludb_changes": text.markdown([header, *rows])}


def tables(results: Mapping[str, Result]) -> dict[str, str]:
    on_ludb = of_other_hospitals(files.read_json(FOLDER / "twelve_leads.json"))
    return {"ptb_xl": _ptb_xl(results), **on_ludb}

"""Runs and records the experiments of results/, and remakes every figure in the docs from them.

    python -m benchmarks.tables.results                     # the docs alone
    python -m benchmarks.tables.results NAME [NAME...]      # train these first, resuming in --runs
    python -m benchmarks.tables.results NAME --commit=HASH  # record a run made at that commit

A table or figure goes between its `<!-- NAME -->` and the `<!-- end -->` after it. NAME may also be
the path of a score in a result file, as in `inter_patient.per_class.S.f1`.
"""

import argparse
import functools
import operator
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import ecgjax
from benchmarks.accuracy.experiments import EXPERIMENTS
from benchmarks.tables import (
    model_card,
    result_files,
    result_tables,
    speed_tables,
    throughput_tables,
    twelve_lead_tables,
)
from ecgjax import cli
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.reports import text
from ecgjax.system import files

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKED = re.compile(r"<!-- ([\w.]+) -->.*?<!-- end -->", re.DOTALL)


def _git(*words: str) -> str:
    done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True, check=False)
    if done.returncode:
        raise EcgjaxError(f"`git {' '.join(words)}` failed: {done.stderr.strip()}")
    return done.stdout.strip()


def run(name: str, runs: Path) -> None:
    if _git("status", "--porcelain", "ecgjax", "configs"):
        raise EcgjaxError("A result names its commit, so commit ecgjax/ and configs/ first.")
    commit = _git("rev-parse", "HEAD")
    if cli.main([*shlex.split(EXPERIMENTS[name].command), f"--workdir={runs / name}"]):
        raise EcgjaxError(f"{name} failed.")
    record(name, runs, commit, timed=True)


def record(name: str, runs: Path, commit: str, *, timed: bool = False) -> None:
    """A run that was made elsewhere is not `timed`: what else its machine was doing is unknown."""
    result = result_files.collect(EXPERIMENTS[name].command, runs / name, commit)
    if not timed:
        result_files.forget_times(result)
    result.pop("per_record", None)  # Nine tenths of the file, and in no table.
    files.write_json(result_files.FOLDER / f"{name}.json", result)
    for task in EXPERIMENTS[name].tasks:
        scores = ecgjax.evaluate(runs / name, label_columns=task)
        about = {"command": f"ecgjax evaluate RUN --label-columns={task}", "run": name}
        kept = {k: x for k, x in scores.items() if k not in ("per_record", "patients", "training")}
        files.write_json(result_files.FOLDER / f"{name}_{task}.json", about | kept)


def tables() -> dict[str, str]:
    results = result_files.read_all()
    speeds = throughput_tables.markdown(files.read_json(result_files.FOLDER / "throughput.json"))
    made = result_tables.tables(results) | {"waiting": result_tables.waiting_table(results)}
    made |= speed_tables.tables() | model_card.tables() | twelve_lead_tables.tables(results)
    return made | {"throughput": f"{speeds}\n"}


def contents() -> dict[str, str]:
    """What stands between the markers of each name."""
    blocks = {name: f"\n{table}" for name, table in tables().items()}
    return blocks | result_tables.figures(result_files.read_all())


def _score(path: str) -> str:
    name, *keys = path.split(".")
    result = files.read_json(result_files.FOLDER / f"{name}.json")
    return text.percent(functools.reduce(operator.getitem, keys, result), 1)


def filled(page: str, made: Mapping[str, str]) -> str:
    def between_markers(found: re.Match[str]) -> str:
        name = found[1]
        content = _score(name) if "." in name else lookup("table or figure", name, made)
        return f"<!-- {name} -->{content}<!-- end -->"

    return MARKED.sub(between_markers, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(EXPERIMENTS))
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="holds a folder NAME")
    parser.add_argument("--commit", help="train nothing: the runs were made at this commit")
    args = parser.parse_args()
    for name in args.names:
        lookup("experiment", name, EXPERIMENTS)
    for name in args.names:
        if args.commit is None:
            run(name, args.runs)
        else:
            record(name, args.runs, _git("rev-parse", "--verify", f"{args.commit}^{{commit}}"))
    made = contents()
    for page in PAGES:
        if (new := filled(old := page.read_text("utf-8"), made)) != old:
            files.write_text(page, new)


if __name__ == "__main__":
    try:
        main()
    except EcgjaxError as error:
        sys.exit(str(error))

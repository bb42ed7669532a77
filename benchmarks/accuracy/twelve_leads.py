"""A 12-lead model of PTB-XL's statements on other hospitals' records, as they are and altered.

    python -m benchmarks.accuracy.twelve_leads [--model=RUN[,RUN...]] [--out=FILE.json]

LUDB's headers scale every lead to span 1 mV. Its stored counts are the microvolts, since only
they obey Einthoven's law. Both readings are scored, and the alterations start from the second.
The mapping of diagnoses to codes is model-labelled: no clinician has checked it.
"""

import argparse
import csv
import fnmatch
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

import ecgjax
from benchmarks.tables import twelve_lead_tables
from benchmarks.tables.twelve_lead_tables import AS_PUBLISHED, FEWEST_POSITIVES, TRUE_VOLTAGES
from ecgjax import records
from ecgjax.cli.options import names
from ecgjax.datasets.sources.finding import locate
from ecgjax.evaluation import curves, intervals, jackknife
from ecgjax.inference import batching, mending
from ecgjax.inference.saved_model import SHIPPED_12_LEAD, SavedModel
from ecgjax.records.formats.wfdb.header import read_header
from ecgjax.records.standard_leads import STANDARD
from ecgjax.system import environment, files

FS = 500  # Of both databases.
Alteration = Callable[[np.ndarray, int], tuple[np.ndarray, float]]  # Given a record's number too.


class Finding(NamedTuple):
    """Patterns, joined by "|"."""

    diagnoses: str
    codes: str  # Its score is the chance that any of them holds.
    undecided: str = ""  # Diagnoses that make a record neither a positive nor a negative.


LUDB = {
    "sinus rhythm": Finding("sinus rhythm", "SR", "irregular sinus rhythm"),
    "sinus bradycardia": Finding("sinus bradycardia", "SBRAD"),
    "sinus tachycardia": Finding("sinus tachycardia", "STACH"),
    "sinus arrhythmia": Finding("sinus arrhythmia|irregular sinus rhythm", "SARRH"),
    "atrial fibrillation": Finding("atrial fibrillation", "AFIB"),
    "atrial flutter": Finding("atrial flutter*", "AFLT"),
    "pacing": Finding("pacemaker presence*|*pacing", "PACE"),
    "atrial premature beats": Finding("atrial extrasystole*", "PAC"),
    "ventricular premature beats": Finding("ventricular extrasystole*", "PVC"),
    "first-degree AV block": Finding("i degree av block", "1AVB|LPR"),
    "third-degree AV block": Finding("iii degree av-block", "3AVB"),
    "complete RBBB": Finding("complete right bundle*", "CRBBB"),
    "incomplete RBBB": Finding("incomplete right bundle*", "IRBBB"),
    "complete LBBB": Finding("complete left bundle*", "CLBBB"),
    "incomplete LBBB": Finding("incomplete left bundle*", "ILBBB"),
    "left anterior fascicular block": Finding("left anterior hemiblock", "LAFB"),
    "other conduction delay": Finding("non-specific intrav*", "IVCD"),
    "left ventricular hypertrophy": Finding(
        "left ventricular hypertrophy", "LVH|VCLVH", "left ventricular overload"
    ),
    "right ventricular hypertrophy": Finding("right ventricular hypertrophy", "RVH"),
    "left atrial enlargement": Finding("left atrial hypertrophy|left atrial overload", "LAO/LAE"),
    "right atrial enlargement": Finding(
        "right atrial hypertrophy|right atrial overload", "RAO/RAE"
    ),
    # PTB-XL files injury under infarction, and does not part new infarcts from old.
    "infarction": Finding("stemi*|scar formation*", "?MI|??MI|IPLMI|INJ*", "undefined ischemia*"),
    "ischaemia": Finding("ischemia*", "ISC*", "undefined ischemia*"),
    "non-specific ST or T changes": Finding(
        "non-specific repolarization*", "NDT|NST_|NT_|LOWT|TAB_|STD_", "*ischemia*|stemi*"
    ),
}
# By SNOMED code. The 40 records hold five or more of these alone.
CINC_2021 = {
    "sinus rhythm": Finding("426783006", "SR"),
    "sinus bradycardia": Finding("426177001", "SBRAD"),
    "sinus tachycardia": Finding("427084000", "STACH"),
    "atrial premature beats": Finding("284470004", "PAC"),
    "ventricular premature beats": Finding("427172004", "PVC"),
    "other conduction delay": Finding("698252002", "IVCD"),
    "T-wave changes": Finding("164934002|59931005", "NDT|NT_|LOWT|TAB_|INVT"),
    "left ventricular hypertrophy": Finding("164873001|55827005", "LVH|VCLVH"),
}


def _at_rate(fs: int) -> Alteration:
    return lambda x, _: (scipy.signal.resample_poly(x, fs, FS, padtype="edge"), fs)


def _filtered(low: float, high: float) -> Alteration:
    """Forwards only, as a monitor does it, which bends the ST segment."""
    sections = scipy.signal.butter(1, (low, high), "bandpass", fs=FS, output="sos")
    return lambda x, _: (scipy.signal.sosfilt(sections, x - x[0], axis=0), FS)


def _unfiltered(x: np.ndarray, number: int) -> tuple[np.ndarray, float]:
    turns = 2 * np.pi * np.arange(len(x))[:, None] / FS
    phase = np.random.default_rng(number).uniform(0, 2 * np.pi, x.shape[1])
    return x + 0.3 * np.sin(0.3 * turns + phase) + 0.05 * np.sin(50 * turns + phase), FS


ALTERATIONS: dict[str, Alteration] = {
    TRUE_VOLTAGES: lambda x, _: (x, FS),
    **{f"{fs} Hz": _at_rate(fs) for fs in (128, 257, 1000)},
    "filtered to 0.5-40 Hz": _filtered(0.5, 40),
    "filtered to 1-25 Hz": _filtered(1, 25),
    "0.3 mV of wander, 0.05 mV of mains": _unfiltered,
    "gain 0.5": lambda x, _: (x / 2, FS),
    "gain 2": lambda x, _: (x * 2, FS),
    "the first 5 s": lambda x, _: (x[: 5 * FS], FS),
    "the first 3 s": lambda x, _: (x[: 3 * FS], FS),
    "repeated to 15 s": lambda x, _: (np.concatenate([x, x[: 5 * FS]]), FS),
    "one dead lead, each in turn": lambda x, number: (x * (np.arange(12) != number % 12), FS),
    "V1 dead": lambda x, _: (x * (np.array(STANDARD) != "V1"), FS),
}


def _matching(names: Collection[str], patterns: str) -> list[str]:
    return [n for n in names if any(fnmatch.fnmatchcase(n, p) for p in patterns.split("|"))]


def probabilities(
    models: Sequence[SavedModel], signals: Sequence[np.ndarray], alter: Alteration
) -> np.ndarray:
    """By the path of `ecgjax predict`."""

    def opened(number: int, model: SavedModel) -> records.Recording:
        recording = records.from_array(*alter(signals[number], number), leads=STANDARD)
        return mending.mended(mending.in_order(recording, model.preprocessing.leads))

    outcomes = list(batching.predict_each(models, range(len(signals)), opened))
    if failed := [outcome for outcome in outcomes if outcome.probabilities is None]:
        raise SystemExit(f"Record {failed[0].source} failed: {failed[0].notes[0]}")
    return np.array([outcome.probabilities for outcome in outcomes])


def scores(
    found: np.ndarray,
    classes: Sequence[str],
    diagnoses: Sequence[Collection[str]],
    findings: Mapping[str, Finding],
) -> dict[str, Any]:
    each: dict[str, dict[str, Any]] = {}
    for name, finding in findings.items():
        if not (columns := [classes.index(code) for code in _matching(classes, finding.codes)]):
            continue
        truth = np.array([bool(_matching(own, finding.diagnoses)) for own in diagnoses])
        kept = truth | [not _matching(own, finding.undecided) for own in diagnoses]
        truth, score = truth[kept], 1 - (1 - found[kept][:, columns].astype(float)).prod(1)
        area = np.array(curves.Curve.of(truth, score).area())
        without = jackknife.areas_without(truth, score, np.arange(len(truth)))
        each[name] = {
            "codes": [classes[i] for i in columns],
            "positives": int(truth.sum()),
            "negatives": int((~truth).sum()),
            "auroc": float(area),
            "interval": intervals.of_score(jackknife.estimate(area, without, truth)),
        }
    common = [x["auroc"] for x in each.values() if x["positives"] >= FEWEST_POSITIVES]
    if not common:
        raise SystemExit("The model's labels are not PTB-XL's statement codes.")
    return {"macro_auroc": float(np.mean(common)), "averaged": len(common), "findings": each}


def on_ludb(models: Sequence[SavedModel]) -> dict[str, Any]:
    folder = locate("ludb")[1]
    with (folder / "ludb.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))[1:]
    diagnoses = [
        {x.strip().lower() for x in "\n".join(row[3:]).splitlines()} - {""} for row in rows
    ]
    headers = [folder / "data" / f"{row[0].strip()}.hea" for row in rows]
    published = [ecgjax.read(path, leads=STANDARD).signal for path in headers]
    gains = ([lead.gain for lead in read_header(path).signals] for path in headers)
    true = [
        signal * gain / 1000 for signal, gain in zip(published, np.array(list(gains)), strict=True)
    ]
    found = {AS_PUBLISHED: probabilities(models, published, ALTERATIONS[TRUE_VOLTAGES])}
    found |= {name: probabilities(models, true, alter) for name, alter in ALTERATIONS.items()}
    score = functools.partial(scores, classes=models[0].classes, diagnoses=diagnoses, findings=LUDB)
    conditions = {
        # AUROC is blind to a shift that all records share, which would move every threshold.
        name: score(each)
        | {"largest_change": float(abs(each - found[TRUE_VOLTAGES]).max(1).mean())}
        for name, each in found.items()
    }
    return {"records": len(rows), "conditions": conditions}


def on_cinc_2021(models: Sequence[SavedModel]) -> dict[str, Any] | None:
    """Any records of the challenge that are at hand, less those that it took from PTB-XL."""
    folder = (environment.data_folder() or Path()) / "challenge-2021" / "records"
    if not (headers := sorted(path for path in folder.glob("*.hea") if path.name[:2] != "HR")):
        return None
    comments = (records.header_comments(path) for path in headers)
    diagnoses = [names(next(x for x in own if "Dx:" in x).partition(":")[2]) for own in comments]
    table = ecgjax.predict(headers, model=models)
    return {"records": len(headers)} | scores(
        table.probabilities, table.classes, diagnoses, CINC_2021
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=names, default=[SHIPPED_12_LEAD])
    parser.add_argument("--out", default=Path(__file__).parents[2] / "results/twelve_leads.json")
    args = parser.parse_args()
    ecgjax.runtime.configure(environment.compile_cache())
    models = [ecgjax.load_model(name) for name in args.model]
    ludb, cinc = on_ludb(models), on_cinc_2021(models)
    about = {"model": [Path(name).name for name in args.model], "version": ecgjax.__version__}
    files.write_json(args.out, about | {"ludb": ludb, "cinc_2021": cinc})
    for name, table in twelve_lead_tables.of_other_hospitals({"ludb": ludb}).items():
        print(f"{name}:\n\n{table}")
    if cinc:
        print(f"{cinc['records']} records of CinC 2021: macro AUROC {cinc['macro_auroc']:.3f}")


if __name__ == "__main__":
    main()

"""The model card's tables of beats, from results/robustness.json."""

from collections.abc import Mapping
from typing import Any

from benchmarks.accuracy.robustness import BINS, RESULT
from ecgjax.annotator.holter import ECTOPIC
from ecgjax.reports import text
from ecgjax.system import files

Result = Mapping[str, Any]
_TESTS = {"ds2": "DS2", "svdb": "13 SVDB records (twin)"}
_STRIPS = {"cinc": "CinC 2017, labelled normal", "ludb": "LUDB, sinus rhythm, 12 leads"}


def _scores(result: Result) -> list[list[str]]:
    header = (f"{name} {rate}" for name in ECTOPIC for rate in ("Se / +P", "F1 (95% interval)"))
    rows = [["test set", "signal", *header, "false S or V in 1,000"]]
    for test, title in _TESTS.items():
        for number, (condition, scores) in enumerate(result[test]["conditions"].items()):
            row, normal = ["" if number else title, condition], scores["mostly_normal"]
            for each in (scores[name] for name in ECTOPIC):
                rates = (each["sensitivity"], each["positive_predictivity"])
                row.append(" / ".join(text.percent(rate, 1) for rate in rates))
                row.append(f"{text.percent(each['f1'], 1)} ({text.interval(each['interval'])})")
            rate = 1000 * normal["false_calls"] / max(normal["beats"], 1)
            rows.append([*row, f"{rate:.1f} in {normal['records']}" if normal["records"] else "-"])
    return rows


def _strips(result: Result) -> list[list[str]]:
    rows = [["test set", "recordings", "with an S call", "with a V call", "S or V in 1,000 beats"]]
    for test, title in _STRIPS.items():
        found, beats = result[test], result[test]["beats"]
        shares = (f"{found[f'with_{name}']:.1%}" for name in ECTOPIC)
        rate = 1000 * sum(beats[name] for name in ECTOPIC) / sum(beats.values())
        rows.append([title, f"{found['records']:,}", *shares, f"{rate:.1f}"])
    return rows


def _calibration(result: Result) -> list[list[str]]:
    rows = [["probability given", *map("{:g} to {:g}".format, BINS, BINS[1:])]]
    for test, title in _TESTS.items():
        for name, (counts, right) in result[test]["reliability"].items():
            shares = (f"{k / max(n, 1):.1%} of {n:,}" for n, k in zip(counts, right, strict=True))
            rows.append([f"{name}, {title}", *shares])
    return rows


def tables() -> dict[str, str]:
    result = files.read_json(RESULT)
    makers = {"beat_scores": _scores, "strip_scores": _strips, "calibration": _calibration}
    return {name: text.markdown(make(result)) for name, make in makers.items()}

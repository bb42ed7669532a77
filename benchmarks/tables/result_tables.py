"""The tables of docs/results.md, and the figures that sentences quote, from the result files."""

import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchmarks.accuracy.experiments import CLAIMS, EXPERIMENTS, PAPERS, Claim, Paper
from benchmarks.tables.result_files import FOLDER, Result
from ecgjax.costs import estimate_text
from ecgjax.reports import text
from ecgjax.sweeps import report
from ecgjax.system import files

Results = Mapping[str, Result]

_NOT_RUN = "not run"
_TITLES = {
    "accuracy": "accuracy",
    "macro_f1": "macro F1",
    "mean_recall": "mean recall",
    "cinc_score": "CinC",
    "macro_auroc": "macro AUROC",
    "f1_S": "F1 of S",
}
_SWEEP_COLUMNS = {
    "imbalance": ("accuracy", "macro_f1", "mean_recall"),
    "inter_patient": ("accuracy", "f1_N", "f1_S", "f1_V", "f1_F"),
    "dense_af_gains": ("validation_cinc_score", "cinc_score"),
    "dual_readings": ("accuracy", "macro_f1", "f1_S", "f1_V", "f1_Q"),
}


def _arguments(result: Mapping[str, Any]) -> str:
    """A command from the value of its --config on."""
    return f"`{result['command'].partition('--config=')[2]}`"


def _budget(result: Result) -> str:
    seeds, folds = len(result.get("seeds", ())), len(result.get("folds", ()))
    split = result["config"]["split"]
    parts = [f"{result['training']['epochs']:g} epochs"] if "training" in result else []
    parts += [f"{seeds} seeds"] * (seeds > 1)
    if split["kind"].endswith("_folds"):
        parts.append(f"{folds or 1} of {split['folds']} folds")
    return ", ".join(parts)


def _config_name(result: Result) -> str:
    return f"`{result['config']['name'].replace('-', ':')}`"


def _variant(paper: Paper, results: Results) -> str:
    if paper.variant not in results:
        return "-"
    result = results[paper.variant]
    return f"{_config_name(result)} {', '.join(text.percent(result[s]) for s in paper.published)}"


def _paper_row(paper: Paper, results: Results) -> list[str]:
    published = ", ".join(f"{_TITLES[name]} {value}" for name, value in paper.published.items())
    name = next((name for name in paper.experiments if name in results), None)
    if name is None:
        return [paper.title, published, _NOT_RUN, "-", "-", "-"]
    result = results[name]
    ours = [text.percent(result[score]) for score in paper.published]
    is_reached = all(
        float(a) >= float(b) for a, b in zip(ours, paper.published.values(), strict=True)
    )
    changes = f"{_config_name(result)} has {EXPERIMENTS[name].changes}"
    faithful = f"**no**; the recipe is not run. {changes}"
    if name == paper.experiments[0]:
        faithful = ", ".join(filter(None, ("**yes**", paper.caveat)))
    scores = f"{', '.join(ours)} ({_budget(result)})"
    reached = "yes" if is_reached else "no"
    return [paper.title, published, scores, reached, faithful, _variant(paper, results)]


def _run_row(name: str, result: Result) -> list[str]:
    by_class = [f"{c} {text.percent(each['f1'], 1)}" for c, each in result["per_class"].items()]
    overall = [key for key in ("cinc_score", "macro_auroc") if key in result]
    by_class += [f"{_TITLES[key]} {text.percent(result[key], 1)}" for key in overall]
    bounds = (result.get("intervals") or {}).get("macro_f1")
    experiment = EXPERIMENTS[name]
    is_estimated = experiment.minutes and name not in _waiting({name: result})
    return [
        _arguments(result),
        f"{result['dataset']}, {result['protocol']}",
        text.percent(result["accuracy"]),
        text.percent(result["macro_f1"]) + (f" ({text.interval(bounds)})" if bounds else ""),
        text.percent(result["mean_recall"]),
        ", ".join(by_class),
        f"{result['training']['parameters']:,} weights, {_budget(result)}",
        f"{experiment.minutes:,}" if is_estimated else "-",
        experiment.changes or "-",
    ]


def verdict(published: str, difference: float, interval: Sequence[float] | None) -> str:
    """A claim holds if the whole interval of the difference has the published sign."""
    sign = -1 if published.startswith("-") else 1
    if interval is None:
        return f"{'its' if sign * difference > 0 else 'the other'} sign, but no interval"
    if all(sign * end > 0 for end in interval):
        return "**holds**"
    return "**reversed**" if all(sign * end < 0 for end in interval) else "not shown"


def _claim_row(claim: Claim, results: Results) -> list[str]:
    published = {"-": "lower", "+": "higher"}.get(claim.published, claim.published)
    start = [claim.text, _TITLES[claim.score], published]
    if claim.experiment not in results:
        return [*start, "-", "-", "-", _NOT_RUN]
    rows = results[claim.experiment]["rows"]
    first, other = (rows[at]["scores"][claim.score] for at in (0, claim.row))
    difference = other["mean"] - first["mean"]
    paired = (rows[claim.row].get("difference") or {}).get("scores", {})
    interval = paired.get(claim.score, {}).get("interval")
    return [
        *start,
        str(len(other["values"])),
        " to ".join(map(report.mean_and_spread, (first, other))),
        text.points(difference) + (f" ({text.signed_interval(interval)})" if interval else ""),
        verdict(claim.published, difference, interval),
    ]


def _sizes(results: Results) -> str:
    names = dict.fromkeys(claim.experiment for claim in CLAIMS)
    return "".join(f"- `{results[name]['command']}`\n" for name in names if name in results)


def _waiting(results: Results) -> list[str]:
    """The experiments with no result, or with that of an earlier and smaller command."""
    return [
        name
        for name, experiment in EXPERIMENTS.items()
        if results.get(name, {}).get("command") != f"ecgjax {experiment.command}"
    ]


def waiting_table(results: Results) -> str:
    rows = [[f"`{name}`", f"{EXPERIMENTS[name].minutes:,}"] for name in _waiting(results)]
    return text.markdown([["`NAME`", "minutes, estimated"], *rows]) if rows else "None.\n"


def _protocol_scores(result: Result) -> dict[str, list[float]]:
    """For each model: macro F1 by beat and by patient, then the same for the F1 of S."""
    pairs = zip(result["rows"][::2], result["rows"][1::2], strict=True)
    return {
        pair[0]["variant"]["config"]: [
            row["scores"][score]["mean"] for score in ("macro_f1", "f1_S") for row in pair
        ]
        for pair in pairs
    }


def _protocols(result: Result) -> str:
    header = ["model", "macro F1, by beat", "DS1/DS2", "F1 of S, by beat", "DS1/DS2"]
    scores = _protocol_scores(result).items()
    rows = [[model, *(text.percent(each, 1) for each in own)] for model, own in scores]
    return f"`{result['command']}`\n\n{text.markdown([header, *rows])}"


def _sweep(result: Result | None, columns: Sequence[str]) -> str:
    if result is None:
        return "This has not been run.\n"
    table = report.as_table(result["rows"], columns)
    return f"`{result['command']}`\n\n{text.markdown(table)}"


def tables(results: Results) -> dict[str, str]:
    papers = [["paper", "published", "ours", "reached", "faithful", "our best variant"]]
    papers += [_paper_row(paper, results) for paper in PAPERS]
    scores = ["accuracy", "macro F1", "mean recall", "F1"]
    runs = [["`--config`", "data", *scores, "size", "minutes", "changes"]]
    listed = (name for name in results if "training" in results[name] and "ptb_xl" not in name)
    runs += [_run_row(name, results[name]) for name in listed]
    claims = [["claim", "score", "published", "seeds", "ours", "difference", "verdict"]]
    claims += [_claim_row(claim, results) for claim in CLAIMS]
    return {
        "papers": text.markdown(papers),
        "runs": text.markdown(runs),
        "claims": f"{text.markdown(claims)}\n{_sizes(results)}",
        "protocol": _protocols(results["protocol"]),
        **{name: _sweep(results.get(name), names) for name, names in _SWEEP_COLUMNS.items()},
    }


def _span(values: Iterable[float], digits: int) -> str:
    lowest, *_, highest = sorted(values)
    return f"{lowest:.{digits}f} to {highest:.{digits}f}"


def figures(results: Results) -> dict[str, str]:
    """Those that are no single score of one file."""
    speeds = {row["model"]: row for row in files.read_json(FOLDER / "throughput.json")}
    ratios = {t: [row[t]["ratio"] for row in speeds.values()] for t in ("training", "inference")}
    focal = files.read_json(FOLDER / "tpu_estimates.json")["cnn_focal"]
    rate = speeds["focal_cnn"]["training"]["ecgjax"]
    losses = (100 * (a - b) for a, b, *_ in _protocol_scores(results["protocol"]).values())
    return {
        "protocol_loss": _span(losses, 0),
        "training_speedups": _span(ratios["training"], 1),
        "training_speedup": f"{statistics.geometric_mean(ratios['training']):.1f}",
        "inference_speedups": _span(ratios["inference"], 1),
        "focal_cpu_time": f"{focal['epochs'] * focal['examples'] / rate / 3600:.0f} hours",
        "focal_tpu_time": estimate_text.duration(focal["run_seconds"]),
    }

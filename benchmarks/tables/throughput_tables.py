"""The throughput benchmark's results as the Markdown of docs/performance.md."""

import statistics
from collections.abc import Sequence
from typing import Any

Rows = Sequence[dict[str, Any]]


def _table(records: Sequence[dict[str, str]], words: Sequence[str] = ("model",)) -> str:
    """The columns named in `words` align left, and the rest right."""
    titles = list(dict.fromkeys(title for record in records for title in record))
    lines = [titles, ["---" if title in words else "---:" for title in titles]]
    lines += [[record.get(title, "-") for title in titles] for record in records]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _speeds(rows: Rows, task: str, peak_gflops: float) -> str:
    def record(model: str, result: dict[str, Any]) -> dict[str, str]:
        share = result["flops_per_example"] / 1e9 / peak_gflops
        return {
            "model": model,
            "ecgjax": f"{result['ecgjax']:,.0f}",
            "peer": f"{result['peer']:,.0f}",
            "ratio": f"{result['ratio']:.2f}",
            "fastest peer": result["winner"],
            "our share of peak": f"{result['ecgjax'] * share:.0%}",
            "peer's share": f"{result['peer'] * share:.0%}",
        }

    ratios = [row[task]["ratio"] for row in rows]
    table = _table([record(row["model"], row[task]) for row in rows], ("model", "fastest peer"))
    return (
        f"### {task.capitalize()}\n\nExamples a second. The geometric mean of the ratios is "
        f"**{statistics.geometric_mean(ratios):.2f}**, and the lowest is {min(ratios):.2f}."
        f"\n\n{table}"
    )


def _memory(rows: Rows) -> str:
    def record(model: str, memory: dict[str, Any]) -> dict[str, str]:
        ours, peer = memory["ecgjax"], memory["torch"]
        return {
            "model": model,
            "peak MB": f"{ours['peak_mb']:,.0f}",
            "PyTorch peak MB": f"{peer['peak_mb']:,.0f}",
            "ratio": f"{memory['ratio']:.2f}",
            "whole process MB": f"{ours['process_mb']:,.0f}",
            "PyTorch process MB": f"{peer['process_mb']:,.0f}",
            "first step s": f"{ours['start_s']:.0f}",
            "PyTorch first step s": f"{peer['start_s']:.0f}",
        }

    return "### Memory in training\n\n" + _table([record(r["model"], r["memory"]) for r in rows])


def _trials(rows: Rows) -> str:
    tried = {name for row in rows for name in row["training"]["trial"] | row["inference"]["trial"]}
    names = sorted(tried | {name.partition(" ")[2] for row in rows for name in row["skipped"]})

    def cell(row: dict[str, Any], name: str) -> str:
        parts = [
            f"{row[task]['trial'][name]:,.0f}" if name in row[task]["trial"] else "not run"
            for task in ("training", "inference")
            if name in row[task]["trial"] or f"{task} {name}" in row["skipped"]
        ]
        return "not run" if set(parts) == {"not run"} else " / ".join(parts) or "-"

    records = [{"variant": name} | {r["model"]: cell(r, name) for r in rows} for name in names]
    return (
        "### Every variant\n\nExamples a second in one short trial: training / inference.\n\n"
        + _table(records, ("variant",))
    )


def markdown(rows: Rows) -> str:
    peak = max(row["matmul_gflops"] for row in rows)
    versions = {name: version for row in rows for name, version in row["versions"].items()}
    heading = (
        f"{rows[0]['cores']} cores; {', '.join(map(' '.join, versions.items()))}. "
        f"The matrix-product peak was {peak:.0f} GFLOP/s."
    )
    if any(row["clock"] != "wall" for row in rows):
        heading += " These rates are by CPU time, so they are rough."
    speeds = [_speeds(rows, task, peak) for task in ("training", "inference")]
    return "\n\n".join([heading, *speeds, _memory(rows), _trials(rows)])

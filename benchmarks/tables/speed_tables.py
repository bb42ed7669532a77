"""The compilers' estimates, and the comparison with the last release, as Markdown."""

from collections.abc import Mapping
from typing import Any

from benchmarks.tables.result_files import FOLDER
from ecgjax.costs import estimate_text
from ecgjax.reports import text
from ecgjax.system import files

Results = Mapping[str, Any]


def _tpu(results: Results) -> list[list[str]]:
    header = ["config", "batch", "cycles a step", "feeding", "of the peak", "memory", "whole run"]
    return [header] + [
        [
            f"`{name}`",
            f"{cost['batch_size']}",
            f"{cost['step_cycles'] / 1e6:.2f}M",
            f"{cost['feed_cycles'] / cost['step_cycles']:.1%}",
            f"{cost['peak_share']:.1%}",
            estimate_text.size(cost["memory_bytes"]),
            estimate_text.duration(cost["run_seconds"]),
        ]
        for name, cost in results.items()
    ]


def _gpu(results: Results) -> list[list[str]]:
    return [["config", "batch", "kernels a step", "of which convolutions", "memory"]] + [
        [
            f"`{name}`",
            *(f"{cost[key]}" for key in ("batch_size", "kernels", "convolutions")),
            estimate_text.size(cost["memory_bytes"]),
        ]
        for name, cost in results.items()
    ]


def _releases(results: Results) -> list[list[str]]:
    ratios = [
        [task, *(f"{each[task]['ratio']:.2f}" for each in results.values())]
        for task in ("training", "inference")
    ]
    return [["", *(f"`{name}`" for name in results)], *ratios]


def tables() -> dict[str, str]:
    makers = {"tpu_estimates": _tpu, "gpu_estimates": _gpu, "releases": _releases}
    return {
        name: text.markdown(rows(files.read_json(FOLDER / f"{name}.json")))
        for name, rows in makers.items()
    }

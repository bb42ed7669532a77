"""The TPU compiler's estimates for each architecture's recipe, on one v5e chip in bfloat16.

    python -m benchmarks.speed.tpu_estimates [--configs cnn_focal vgg2]

It needs libtpu, but no TPU and no data. It updates results/tpu_estimates.json, and prints the
table that stands in docs/accelerators.md. With `--configs` and no names it only prints.
"""

import argparse
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgjax.config import loading
from ecgjax.costs import estimate_text
from ecgjax.jobs import compile as job
from ecgjax.reports import text
from ecgjax.system import files

RESULTS = Path(__file__).parents[2] / "results" / "tpu_estimates.json"
CONFIGS = (
    *("cnn_focal", "dual_cnn_bilstm", "vgg1", "vgg2", "resnet"),
    *("dense_ecg_beats", "dense_ecg_af", "kachuee_resnet"),
)


def table(results: Mapping[str, Any]) -> str:
    rows = [["config", "batch", "cycles a step", "feeding", "of the peak", "memory", "whole run"]]
    rows += [
        [
            f"`{name}`",
            f"{cost['batch_size']}",
            f"{cost['step_cycles'] / 1e6:.2f}M",
            f"{cost['feed_cycles'] / cost['step_cycles']:.1%}",
            f"{cost['peak_share']:.1%}",
            estimate_text.size(cost["memory_bytes"]),
            estimate_text.duration(cost["run_seconds"]),
        ]
        for name in CONFIGS
        if (cost := results.get(name))
    ]
    return text.markdown(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--configs", nargs="*", default=CONFIGS)
    results = files.read_json(RESULTS) if RESULTS.exists() else {}
    for name in parser.parse_args().configs:
        config = loading.with_overrides(loading.load_config(name), {"train.dtype": "bfloat16"})
        with tempfile.TemporaryDirectory() as empty:  # So every machine takes the published sizes.
            os.environ.update(ECGJAX_DATA=empty, ECGJAX_CACHE=empty)
            results[name] = job.compile(config, "v5e-1")
        print(estimate_text.summary(results[name]), end="\n\n", flush=True)
        files.write_json(RESULTS, results)
    print(table(results))


if __name__ == "__main__":
    main()

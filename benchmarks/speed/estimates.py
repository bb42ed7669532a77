"""A chip's compiler's estimates for each architecture's recipe, in bfloat16.

    python -m benchmarks.speed.estimates tpu|gpu [--configs cnn_focal vgg2]

It needs libtpu or JAX's CUDA plugin, but no chip and no data. It updates
results/tpu_estimates.json or results/gpu_estimates.json.
"""

import argparse
import os
import tempfile
from pathlib import Path

from ecgjax.config import loading
from ecgjax.costs import estimate_text
from ecgjax.jobs import compile as job
from ecgjax.system import files

RESULTS = Path(__file__).parents[2] / "results"
TARGETS = {"tpu": "v5e-1", "gpu": "a100"}
CONFIGS = (
    *("cnn_focal", "dual_cnn_bilstm", "vgg1", "vgg2", "resnet"),
    *("dense_ecg_beats", "dense_ecg_af", "kachuee_resnet"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("platform", choices=TARGETS)
    parser.add_argument("--configs", nargs="+", default=CONFIGS)
    args = parser.parse_args()
    path = RESULTS / f"{args.platform}_estimates.json"
    results = files.read_json(path) if path.exists() else {}
    for name in args.configs:
        config = loading.with_overrides(loading.load_config(name), {"train.dtype": "bfloat16"})
        with tempfile.TemporaryDirectory() as empty:  # So every machine takes the published sizes.
            os.environ.update(ECGJAX_DATA=empty, ECGJAX_CACHE=empty)
            results[name] = job.compile(config, TARGETS[args.platform])
        print(estimate_text.summary(results[name]), end="\n\n", flush=True)
        files.write_json(path, results)


if __name__ == "__main__":
    main()

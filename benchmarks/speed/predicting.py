"""Records a second of `ecgjax predict`, on copies of LUDB's: 12 leads, 10 s, 500 Hz, WFDB.

    python -m benchmarks.speed.predicting [--model=RUN[,RUN...]]

Each timing is a whole process. The rate is that of the further records of a large folder over a
small one, so it leaves start-up out. The files are in the system's cache.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed.measuring import RSS_UNITS_PER_MB
from ecgjax.datasets.sources import finding
from ecgjax.inference.saved_model import SHIPPED_12_LEAD
from ecgjax.system import machine

COPIES, REPEATS = 7, 3


def predict(folder: Path, model: str, table: Path) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    words = ["predict", str(folder), f"--out={table}", f"--model={model}"]
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "ecgjax", *words], stdout=subprocess.DEVNULL
    ) as job:
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit("predict failed")
    return time.perf_counter() - started, usage.ru_maxrss / RSS_UNITS_PER_MB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=SHIPPED_12_LEAD)
    parser.add_argument("--repeats", type=int, default=REPEATS)
    args = parser.parse_args()
    small = finding.locate("ludb")[1].absolute() / "data"
    count = len(list(small.glob("*.hea")))
    with tempfile.TemporaryDirectory() as scratch:
        large, table = Path(scratch, "large"), Path(scratch, "table.csv")
        large.mkdir()
        for copy in range(COPIES):
            (large / str(copy)).symlink_to(small)
        predict(small / "1.hea", args.model, table)  # Fills the cache of compiled programs.
        runs = [
            [predict(x, args.model, table) for x in (small, large)] for _ in range(args.repeats)
        ]
    rates = [(COPIES - 1) * count / (many[0] - few[0]) for few, many in runs]
    rate, (few, many) = statistics.median(rates), runs[-1]
    print(
        f"{rate:.0f} records a second ({min(rates):.0f} to {max(rates):.0f}) on "
        f"{machine.usable_cores()} cores, after {few[0] - count / rate:.1f} s of start-up.\n"
        f"Peak memory: {few[1]:.0f} MB for {count} records, and {many[1]:.0f} MB for "
        f"{COPIES * count:,}."
    )


if __name__ == "__main__":
    main()

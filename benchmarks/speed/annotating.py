"""Time and memory of `ecgjax annotate` on long recordings, beside wfdb's XQRS detector.

    python -m benchmarks.speed.annotating

A day is MIT-BIH's 48 records end to end. Each timing is a whole process, from start to exit.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed.measuring import RSS_UNITS_PER_MB
from ecgjax import records
from ecgjax.datasets.sources import finding
from ecgjax.reports import text

_XQRS = """
import sys, time, wfdb
from wfdb import processing
record = wfdb.rdrecord(sys.argv[1], channels=[0])
started = time.perf_counter()
processing.xqrs_detect(record.p_signal[:, 0], record.fs, verbose=False)
print(time.perf_counter() - started)
"""


def write_days(path: Path, days: int) -> Path:
    headers = records.find_recordings(finding.locate("mitdb")[1])
    with path.with_suffix(".dat").open("wb") as file:
        file.writelines(header.with_suffix(".dat").read_bytes() for header in headers * days)
    signal = f"{path.name}.dat 212 200 11 1024 0 0 0"
    path.with_suffix(".hea").write_text(f"{path.name} 2 360\n{signal} MLII\n{signal} V1\n")
    return path


def annotate(path: Path) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "ecgjax", "annotate", str(path), f"--out={path.parent}"]
    _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, command), 0)
    if status:
        sys.exit("annotate failed")
    return time.perf_counter() - started, usage.ru_maxrss / RSS_UNITS_PER_MB


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        day, ten = write_days(Path(scratch, "day"), 1), write_days(Path(scratch, "ten"), 10)
        os.environ["ECGJAX_CACHE"] = f"{scratch}/cache"
        first, *later = (annotate(day) for _ in range(4))
        results = {
            "24 hours, first use": first,
            "24 hours, median of three": tuple(map(statistics.median, zip(*later, strict=True))),
            "10 days": annotate(ten),
        }
        xqrs = float(subprocess.check_output([sys.executable, "-c", _XQRS, str(day)]))
    rows = [[name, f"{seconds:.1f}", f"{mb:,.0f}"] for name, (seconds, mb) in results.items()]
    rows.append(["XQRS on 24 hours, detection alone", f"{xqrs:.1f}", ""])
    print(text.markdown([["job", "seconds", "peak MB"], *rows]))


if __name__ == "__main__":
    main()

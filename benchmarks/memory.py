"""Peak memory of `simlab run mars` at 1,000 and 10,000 runs, and the cost of the larger report."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

SIMLAB = [sys.executable, "-m", "simlab"]


def peaks(runs, folder):
    """In MB, of the campaign's own process and of its largest worker, sampled at 10 Hz."""
    process = psutil.Popen(
        [*SIMLAB, "run", "mars", "--runs", str(runs), "--out", folder], stdout=subprocess.DEVNULL
    )
    own = worker = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            own = max(own, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children())])
        time.sleep(0.1)
    assert process.returncode == 0
    return own / 1e6, worker / 1e6


def main(folder):
    small, large = (peaks(runs, Path(folder, str(runs))) for runs in (1000, 10_000))
    for name, before, after in zip(("Campaign", "Worker"), small, large, strict=True):
        print(
            f"{name}: {before:.0f} MB at 1,000 runs, {after:.0f} MB at 10,000: "
            f"{after / before:.2f}×"
        )
    started = time.perf_counter()
    subprocess.run([*SIMLAB, "report", Path(folder, "10000")], check=True)
    size = Path(folder, "10000", "report.html").stat().st_size / 1e6
    print(f"The report of 10,000 runs: {time.perf_counter() - started:.0f} s, {size:.1f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)

"""What the benchmarks share: paths, and running a command while watching its time and memory."""

import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
SHARED_DATA = ROOT.parent / "shared" / "data"
COVID = SHARED_DATA / "covid_prov_id.csv"
CENSUS = SHARED_DATA / "province_population_2020.csv"
FIRST_RELEASE = "2a1f608"


@contextmanager
def checkout(commit=FIRST_RELEASE):
    """A folder with that commit.

    A command that is run there uses its code, and the libraries installed here.
    """
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float  # the most that the command and its workers held at once
    status: int
    processor_seconds: float  # of the command and its workers


def run(*arguments, stdout=subprocess.DEVNULL, **options):
    """The estimator command, in a process of its own."""
    start, peak, used = time.perf_counter(), 0, {}
    process = psutil.Popen(
        [sys.executable, "-m", "estimator", *map(str, arguments)], stdout=stdout, **options
    )
    while True:
        try:
            status = process.wait(0.02 if time.perf_counter() - start < 15 else 0.5)
            return Measured(time.perf_counter() - start, peak / 1e9, status, sum(used.values()))
        except psutil.TimeoutExpired:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
                used |= {one.pid: sum(one.cpu_times()[:2]) for one in family}
            except psutil.Error:
                continue

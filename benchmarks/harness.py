"""Timing, peak memory and reporting for the benchmarks."""

import multiprocessing
import os
import resource
import shutil
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd


def seconds(function, repeat=5):
    """The best of several runs."""
    best = float("inf")
    for _ in range(repeat):
        start = time.perf_counter()
        function()
        best = min(best, time.perf_counter() - start)
    return best


def r_seconds(script, repeat=1):
    """The best time of an R script's `run()`; None if R or a package is missing."""
    timing = f"cat(min(replicate({repeat}, system.time(run())[3])))"
    # The packages may be spread over several installations of R.
    for folder in os.get_exec_path():
        if program := shutil.which("Rscript", path=folder):
            done = subprocess.run(
                [program, "-"],
                input=f"{script}\n{timing}\n",
                capture_output=True,
                text=True,
            )
            if not done.returncode:
                return float(done.stdout.split()[-1])
    return None


def _measure(function, arguments):
    """A function that returns a time has left its own set-up out of it."""
    start = time.perf_counter()
    elapsed = function(*arguments) or time.perf_counter() - start
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's peak
        return elapsed, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(function, *arguments):
    """Seconds, and the peak megabytes of a whole process, imports included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, function, arguments).result()


def duration(value):
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def compare(case, ours, baseline, theirs):
    if theirs is None:
        return row(case, duration(ours), f"{baseline}: not installed", "")
    ratio = theirs / ours
    verdict = f"{ratio:,.1f}× faster" if ratio >= 1 else f"{1 / ratio:.1f}× as long"
    row(case, duration(ours), f"{baseline}: {duration(theirs)}", verdict)


def memory(case, function, *arguments):
    elapsed, peak = in_new_process(function, *arguments)
    row(case, duration(elapsed), "", f"{peak:,.0f} MB")


def row(*entries):
    print("| " + " | ".join(entries) + " |", flush=True)


def header():
    row("Case", "skmulti", "Baseline", "Result")
    row(*["---"] * 4)


def data_path(name):
    """A reference file, if SKMULTI_TEST_DATA points to them; otherwise None."""
    folder = os.environ.get("SKMULTI_TEST_DATA")
    return Path(folder) / name if folder else None


def read_data(name, **options):
    path = data_path(name)
    return None if path is None else pd.read_csv(path, **options)

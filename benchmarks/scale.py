"""Streaming in constant memory, and the cost of the import."""

import subprocess
import sys

import numpy as np
import pandas as pd

from benchmarks.harness import duration, header, memory, row
from skmulti import Anova

IMPORT = """
import time
import sklearn.base, sklearn.feature_selection, sklearn.metrics
start = time.perf_counter()
import skmulti
print(time.perf_counter() - start)
"""


def stream(n_chunks):
    rng, model = np.random.default_rng(0), Anova()
    for _ in range(n_chunks):
        X = pd.DataFrame(rng.integers(0, [3, 2, 4], (10**6, 3)), columns=list("abc"))
        model.partial_fit(X, rng.normal(size=10**6))


def main():
    header()
    for n_chunks in 10, 100:
        memory(f"`Anova.partial_fit`, {n_chunks} million rows", stream, n_chunks)
    added = min(
        float(subprocess.check_output([sys.executable, "-c", IMPORT])) for _ in range(5)
    )
    row("`import skmulti`, after scikit-learn", duration(added), "", "")


if __name__ == "__main__":
    main()

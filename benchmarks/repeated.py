"""Repeated measures, against statsmodels and at scale."""

import numpy as np
import pandas as pd
from statsmodels.stats.anova import AnovaRM

from benchmarks.harness import compare, header, memory, seconds
from skmulti import Anova


def subjects(n):
    """Each subject is measured in 3 x 4 cells."""
    codes = np.indices((n, 3, 4)).reshape(3, -1).T
    y = np.random.default_rng(0).normal(size=len(codes))
    return pd.DataFrame(codes, columns=["subject", "a", "b"]), y


def fit(n):
    X, y = subjects(n)
    return seconds(lambda: Anova(subject="subject").fit(X, y), 3)


def main():
    header()
    X, y = subjects(200)
    peer = AnovaRM(X.assign(y=y), "y", "subject", within=["a", "b"])
    case = "`Anova`, 200 subjects × 12 cells"
    compare(case, fit(200), "statsmodels' `AnovaRM`", seconds(peer.fit, 1))
    for n in 1000, 10_000, 100_000:
        memory(f"`Anova`, {n:,} subjects × 12 cells", fit, n)


if __name__ == "__main__":
    main()

"""The classical methods against SciPy and statsmodels."""

import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm

from benchmarks.harness import compare, header, row, seconds
from skmulti import Anova, MeanComparisons
from skmulti.datasets import make_heteroscedastic


def factorial(n_rows, rng):
    X = pd.DataFrame(rng.integers(0, [3, 2, 4], (n_rows, 3)), columns=list("abc"))
    return X, rng.normal(size=n_rows)


def kept_kilobytes(X, y):
    tracemalloc.start()
    model = Anova().fit(X, y)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del model
    return size / 1e3


def main():
    header()
    X, y = make_heteroscedastic(20, sd=1, random_state=0)
    samples = [values.to_numpy() for _, values in y.groupby(X["A"], sort=False)]
    peers = {
        "tukey": lambda: stats.tukey_hsd(*samples),
        "dunnett": lambda: stats.dunnett(*samples[1:], control=samples[0]),
    }
    for method, peer in peers.items():
        model = MeanComparisons(method=method)
        compare(
            f"{method.title()} with intervals, 20 groups of 4 to 20",
            seconds(lambda model=model: model.fit(X, y), 20),
            "SciPy",
            seconds(lambda peer=peer: peer().confidence_interval(), 3),
        )

    rng = np.random.default_rng(0)
    X, y = factorial(10**6, rng)
    data = X.assign(y=y)
    compare(
        "`Anova`, a million rows, 24 cells",
        seconds(lambda: Anova().fit(X, y)),
        "statsmodels",
        seconds(lambda: anova_lm(smf.ols("y ~ C(a)*C(b)*C(c)", data).fit(), typ=2), 1),
    )
    few = kept_kilobytes(*factorial(1000, rng))
    many = kept_kilobytes(X, y)
    row(
        "The same, memory kept",
        f"{many:.0f} kB",
        f"1,000 rows: {few:.0f} kB",
        f"{many / few:.1f}×",
    )


if __name__ == "__main__":
    main()

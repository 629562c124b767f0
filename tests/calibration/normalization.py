"""The level of t tests on unchanged genes, when the classes differ technically.

Run: python -m tests.calibration.normalization
"""

import numpy as np
from scipy import stats

from skmulti import LogCPM, SampleNormalizer
from tests.calibration.report import print_table

N_GENES = 2000
IS_TREATED = np.arange(16)[:, None] >= 8


def make_arrays(rng, n_changed):
    """The treated arrays are brighter by 0.3, and their first genes rise by 1."""
    values = rng.normal(8, 2, N_GENES) + rng.normal(0, 0.3, (16, N_GENES))
    values[:, :n_changed] += IS_TREATED
    return values + 0.3 * IS_TREATED + rng.normal(0, 0.1, (16, 1))


def make_counts(rng, n_changed):
    """The treated libraries are twice as deep, and their first genes rise fourfold."""
    means = np.tile(rng.lognormal(5, 1.2, N_GENES), (16, 1))
    means[:, :n_changed] *= np.where(IS_TREATED, 4, 1)
    means *= np.where(IS_TREATED, 2, 1) * rng.uniform(0.7, 1.3, (16, 1))
    return rng.poisson(means * rng.gamma(10, 0.1, means.shape))


STEPS = {
    "Arrays, not normalised": (make_arrays, None),
    **{
        method: (make_arrays, SampleNormalizer(method=method))
        for method in ("stable", "median", "mean", "median_iqr", "quantile")
    },
    "total": (make_counts, LogCPM(method="total")),
    "tmm": (make_counts, LogCPM(method="tmm")),
    "stable counts": (make_counts, LogCPM()),
}


def simulate(name, changed, n_datasets):
    """The share of unchanged genes with p < 0.05, and its standard error."""
    make, step = STEPS[name]
    n_changed = round(changed * N_GENES)
    rates = []
    for seed in range(n_datasets):
        values = make(np.random.default_rng(seed), n_changed)
        if step is not None:
            values = step.fit_transform(values)
        unchanged = values[:, n_changed:]
        # Equal quantiles make a gene constant if it is the highest on every array.
        varying = unchanged[:, np.ptp(unchanged, axis=0) > 0]
        control, treated = (
            (half.mean(axis=0), half.std(axis=0, ddof=1), 8)
            for half in np.split(varying, 2)
        )
        test = stats.ttest_ind_from_stats(*control, *treated)
        rates.append(np.sum(test.pvalue < 0.05) / unchanged.shape[1])
    return np.mean(rates), stats.sem(rates)


if __name__ == "__main__":
    shares = [0, 0.05, 0.3]
    rows = []
    for name in STEPS:
        rates, errors = np.transpose([simulate(name, share, 100) for share in shares])
        rows.append([name, *(f"{rate:.3f}" for rate in rates), f"{errors.max():.3f}"])
    header = ["Method", *(f"{share:.0%} rise" for share in shares), "Largest s.e."]
    print_table("Unchanged genes with p < 0.05", header, rows)

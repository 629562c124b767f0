"""Signs inferred and their error, in the settings of Yu (2018), Figures 3.2 to 3.4.

The figures' scales span those at which tests at 0.05 get 20% to 10% of signs wrong.
With SKMULTI_TEST_DATA set, it also counts the signs given to real noise.
Run: python -m tests.calibration.signs
"""

import os

import numpy as np
from scipy import optimize, stats

from skmulti import SignErrorController
from skmulti.datasets import make_effects
from skmulti.signs import AsymmetricLaplace, mser, sign_error_proportion, t_to_z
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly, read_data, read_expression

SYMMETRIC = "posterior, lean=False"
METHODS = ["by", "loose", "loose_exact", "tight", "posterior", SYMMETRIC]
SINGLE_CLASSES = ["golub_3051", "prostate_singh", "all_leukemia"]


def infer(method, z, prior="auto"):
    params = {"method": method}
    if method == SYMMETRIC:
        params = {"method": "posterior", "lean": False}
    with quietly():
        return SignErrorController(prior=prior, **params).fit_predict(z)


def paper_power(m, scale, skew, slab, n_datasets):
    """For tight and posterior, the default prior's signs over the Laplace prior's."""
    totals = np.zeros((2, 2))
    for seed in range(n_datasets):
        z, _ = make_effects(m, scale=scale, skew=skew, slab=slab, random_state=seed)
        totals += [
            [
                np.count_nonzero(infer(method, z, prior))
                for method in ("tight", "posterior")
            ]
            for prior in ("auto", "laplace")
        ]
    return totals[0] / totals[1]


def simulate(m, scale, skew, slab, n_datasets, methods=METHODS):
    """By method: the mean number of signs, the mean error, and its standard error."""
    results = []
    for seed in range(n_datasets):
        z, effects = make_effects(
            m, scale=scale, skew=skew, slab=slab, random_state=seed
        )
        inferred = [infer(method, z) for method in methods]
        results.append(
            [[np.count_nonzero(s), sign_error_proportion(effects, s)] for s in inferred]
        )
    return np.c_[np.mean(results, axis=0), stats.sem(results)[:, 1]]


def scale_for(skew, rate):
    return round(
        optimize.brentq(lambda t: mser(AsymmetricLaplace(t, skew)) - rate, 1e-3, 1), 3
    )


def one_class(name):
    """The samples of the Golub ALL, the healthy prostate or the NEG class."""
    X, classes = read_expression(name)
    if name == "all_leukemia":
        subtypes = read_data("all_leukemia_samples.csv")["subtype"]
        return X.to_numpy()[subtypes == "NEG"]
    return X.to_numpy()[classes == classes[0]]


def null_splits(name, n_splits):
    """The z-scores of pooled t tests between random halves of one class."""
    samples = one_class(name)
    rng = np.random.default_rng(0)
    for _ in range(n_splits):
        test = stats.ttest_ind(*np.array_split(rng.permutation(samples), 2))
        yield t_to_z(test.statistic, test.df)


def print_null_splits(n_splits=100):
    methods = ["loose", "posterior", SYMMETRIC]
    rows = []
    for name in SINGLE_CLASSES:
        shares = np.array(
            [
                [np.mean(infer(method, z) != 0) for method in methods]
                for z in null_splits(name, n_splits)
            ]
        )
        entries = [f"{np.mean(s > 0.01):.0%} / {s.max():.0%}" for s in shares.T]
        rows.append([name, len(one_class(name)), *entries])
    print_table(
        "Null splits with signs for over 1% of genes / largest share of genes",
        ["Data", "Samples", *methods],
        rows,
    )


def settings():
    """The arguments of `simulate` for each row of the table."""
    laplace = [(scale_for(q, r), q) for q, r in [(0.1, 0.1), (0.3, 0.2), (0.5, 0.1)]]
    cases = [(m, *case, 0, n) for m, n in [(5000, 40), (100, 120)] for case in laplace]
    slabs = [(0.033, 0.1), (0.1, 0.3), (0.167, 0.5)]
    return cases + [(5000, *case, 0.01, 40) for case in slabs]


def print_simulations(cases, results):
    rows = [
        [
            f"{m:,}",
            q,
            scale,
            f"{slab:.0%}",
            *(f"{n:.{int(n < 100)}f} / {e:.3f}" for n, e, _ in result),
            f"{result[:, 2].max():.3f}",
            "{:.2f}, {:.2f}".format(*kept),
        ]
        for (m, scale, q, slab, _), result, kept in zip(
            cases, results, in_parallel(paper_power, cases), strict=True
        )
    ]
    print_table(
        "Signs inferred / share wrong, at 0.1",
        ["m", "q", "τ", "Slab", *METHODS, "Largest s.e.", "Kept"],
        rows,
    )


if __name__ == "__main__":
    print_simulations(settings(), in_parallel(simulate, settings()))
    if os.environ.get("SKMULTI_TEST_DATA"):
        print_null_splits()

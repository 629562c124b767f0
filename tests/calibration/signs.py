"""Signs inferred and their error, in the settings of Yu (2018), Figures 3.2 to 3.4.

The figures' scales span those at which tests at 0.05 get 30% to 10% of signs wrong.
Run: python -m tests.calibration.signs
"""

from itertools import product

import numpy as np
from scipy import optimize, stats

from skmulti import SignErrorController
from skmulti.datasets import make_effects
from skmulti.signs import AsymmetricLaplace, mser, sign_error_proportion
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

METHODS = ["by", "loose", "loose_exact", "tight", "posterior"]


def simulate(m, scale, skew, slab, n_datasets, methods=METHODS):
    """By method: the mean number of signs, the mean error, and its standard error."""
    results = []
    for seed in range(n_datasets):
        z, effects = make_effects(
            m, scale=scale, skew=skew, slab=slab, random_state=seed
        )
        with quietly():
            inferred = [
                SignErrorController(method=method).fit_predict(z) for method in methods
            ]
        results.append(
            [[np.count_nonzero(s), sign_error_proportion(effects, s)] for s in inferred]
        )
    return np.c_[np.mean(results, axis=0), stats.sem(results)[:, 1]]


def scale_for(skew, rate):
    return round(
        optimize.brentq(lambda t: mser(AsymmetricLaplace(t, skew)) - rate, 1e-3, 1), 3
    )


if __name__ == "__main__":
    laplace = [
        (scale_for(q, r), q) for q, r in product([0.1, 0.3, 0.5], [0.3, 0.2, 0.1])
    ]
    cases = [
        (m, *case, 0, n)
        for m, n in [(5000, 200), (100, 500)]
        for case in [*laplace, (0.15, 0.3)]
    ]
    cases += [
        (5000, round(t * q / 0.3, 3), q, 0.01, 200)
        for q, t in product([0.1, 0.3, 0.5], [0.03, 0.1])
    ]
    rows = [
        [
            f"{m:,}",
            q,
            scale,
            f"{slab:.0%}",
            *(f"{n:.{int(n < 100)}f} / {e:.3f}" for n, e, _ in result),
            f"{result[:, 2].max():.3f}",
        ]
        for (m, scale, q, slab, _), result in zip(
            cases, in_parallel(simulate, cases), strict=True
        )
    ]
    print_table(
        "Signs inferred / share wrong, at 0.1",
        ["m", "q", "τ", "Slab", *METHODS, "Largest s.e."],
        rows,
    )

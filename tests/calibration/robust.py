"""The level and power of the robust comparisons, and of robust tests in blocks.

Run it with: python -m tests.calibration.robust [number of data sets]
"""

import sys

import numpy as np
import pandas as pd

from skmulti import Anova, MeanComparisons, MMLAnova, MMLContrasts
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

METHODS = ("mml", "amml")
ALL = (*METHODS, "least squares")
ERRORS = ("normal", "t3", "outliers")
N_RESAMPLES = 99

# Sizes and standard deviations.
GROUPS = [
    ((4, 4, 4, 4), (1, 1, 1, 1)),
    ((12, 12, 12, 12), (1, 1, 1, 1)),
    ((3, 5, 10, 25), (1, 1, 1, 1)),
    ((4, 6, 12, 25), (3, 2, 1, 1)),
]
LAYOUTS = ("4 x 9 blocks", "20 x 4 blocks", "6 x 6 Latin square")


def draw_errors(kind, rng, size):
    """Normal or t errors, or normal ones of which a tenth are 8 times as large."""
    if kind == "t3":
        return rng.standard_t(3, size)
    errors = rng.standard_normal(size)
    if kind == "outliers":
        errors *= np.where(rng.random(size) < 0.1, 8, 1)
    return errors


def layout(name):
    """The factors of an unreplicated design; the first is the treatment."""
    treatments, _, blocks = name.split()[:3]
    row, column = np.indices((int(treatments), int(blocks))).reshape(2, -1)
    if "Latin" in name:
        return pd.DataFrame({"g": (row + column) % 6, "row": row, "column": column})
    return pd.DataFrame({"g": row, "block": column})


def _rates(models, X, mean, sd, errors, n_datasets, seed):
    """How often each model rejects anything about the treatment."""
    rng = np.random.default_rng(seed)
    hits = np.zeros(len(models))
    for number in range(n_datasets):
        y = mean + sd * draw_errors(errors, rng, len(X))
        for j, model in enumerate(models):
            if isinstance(model, MMLAnova | MMLContrasts):
                model.set_params(n_resamples=N_RESAMPLES, random_state=number)
            with quietly():
                reject = model.fit(X, y).table_["reject"]
            hits[j] += reject["g"] if "g" in reject else reject.any()
    return hits / n_datasets


def group_rates(sizes, sds, errors, shift, n_datasets, methods=ALL, seed=0):
    """The rates of MML, AMML and Tukey, with the last group shifted."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    models = [
        MMLContrasts(method=m) if m in METHODS else MeanComparisons(pooled=True)
        for m in methods
    ]
    mean = shift * (group == group.max())
    X = pd.DataFrame({"g": group})
    return _rates(models, X, mean, np.take(sds, group), errors, n_datasets, seed)


def block_rates(name, test, errors, shift, n_datasets, methods=ALL, seed=0):
    """The rates of MML, AMML and least squares, with one treatment shifted."""
    X = layout(name)
    if test == "ANOVA":
        robust, plain, options = MMLAnova, Anova, {"max_order": 1}
    else:
        robust, plain = MMLContrasts, MeanComparisons
        options = {"max_order": 1, "factors": "g"}
    models = [
        robust(method=m, **options) if m in METHODS else plain(**options)
        for m in methods
    ]
    mean = shift * (X["g"] == 0) + 3.0 * X.iloc[:, 1]
    return _rates(models, X, mean.to_numpy(), 1.0, errors, n_datasets, seed)


def _report(title, header, function, settings, shift, n_datasets):
    cases = [(*setting, e, shift, n_datasets) for setting in settings for e in ERRORS]
    results = iter(in_parallel(function, cases))
    rows = []
    for setting in settings:
        labels = [
            part if isinstance(part, str) else str(part)[1:-1] for part in setting
        ]
        rates = [" / ".join(f"{rate:.3f}" for rate in next(results)) for _ in ERRORS]
        rows.append(labels + rates)
    print_table(f"{title} (MML / AMML / least squares)", [*header, *ERRORS], rows)


if __name__ == "__main__":
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    of_groups = ["Sizes", "Standard deviations"], group_rates, GROUPS
    blocks = [(name, test) for name in LAYOUTS for test in ("ANOVA", "Pairs")]
    of_blocks = ["Design", "Test"], block_rates, blocks
    _report("Familywise level", *of_groups, 0, n)
    _report("Power for a shift of 2", *of_groups, 2, n // 4)
    _report("Level without replicates", *of_blocks, 0, n)
    _report("Power without replicates, for a shift of 2", *of_blocks, 2, n // 4)

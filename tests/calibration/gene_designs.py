"""Levels and power of the gene tests in designs with covariates.

Run: python -m tests.calibration.gene_designs
"""

from itertools import product

import numpy as np
import pandas as pd

from skmulti import DifferentialExpression
from skmulti.datasets import make_expression
from tests.calibration.expression import ERRORS
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

LEVELS = np.array([0.05, 1e-3])


def _labels(codes):
    return pd.DataFrame({"unit": pd.Categorical(codes)})


def pairs(rng):
    return (15, 15), _labels(np.tile(np.arange(15), 2)), {}


def batches(rng):
    """Four batches that hold the classes unevenly, and an age that differs too."""
    batch = np.repeat(np.tile(np.arange(4), 2), [8, 6, 4, 2, 2, 3, 4, 6])
    age = rng.normal(np.repeat([50, 55], [20, 15]), 10)
    return (20, 15), _labels(batch).assign(age=age), {}


def f_test(rng):
    return (12, 10, 14, 10), _labels(np.arange(46) % 3), {"omnibus": "f"}


def gaps(rng):
    return *batches(rng)[:2], {"nan_policy": "omit"}


def slope(rng):
    return (15, 15), _labels(np.arange(30) % 3), {"target": "continuous"}


def trend(rng):
    return (4, 4), _labels(np.arange(8) % 2), {"trend": True}


def least_effect(rng):
    return *batches(rng)[:2], {"min_effect": 1.0}


DESIGNS = {
    "15 pairs": pairs,
    "20 v 15, uneven batches and age": batches,
    "The same, 10% missing": gaps,
    "The same, effects at `min_effect`": least_effect,
    "F test of four classes, batches": f_test,
    "Slope, 30 samples in batches": slope,
    "4 v 4, batches and a trend": trend,
}


def simulate(design, errors, n_genes, changed, seed=0):
    """The parameters, the arguments of fit, and which genes changed."""
    rng = np.random.default_rng(seed)
    n, covariates, params = DESIGNS[design](rng)
    X, y, effects = make_expression(
        n, n_genes, changed=changed, **ERRORS[errors], random_state=seed
    )
    X, is_last = X.to_numpy(copy=True), (y == y.iloc[-1]).to_numpy()
    if "trend" in params:
        level = X.mean(axis=0)
        X = level + (X - level) * np.exp((8 - level) / 3)
    if "target" in params:
        y = is_last + rng.normal(0, 0.5, len(y))
        X += np.outer(y - is_last, effects)
    if "min_effect" in params:
        X += np.outer(
            is_last, np.where(effects, np.sign(effects), (-1) ** np.arange(n_genes))
        )
    columns = pd.get_dummies(covariates).to_numpy(float)
    X += (columns - columns.mean(axis=0)) @ rng.normal(size=(columns.shape[1], n_genes))
    if "nan_policy" in params:
        X[rng.random(X.shape) < 0.1] = np.nan
    return params, (X, y, covariates), effects.to_numpy() != 0


def levels(design, errors, n_genes, method="auto"):
    """The share of null genes whose p-values are under each of LEVELS."""
    params, data, _ = simulate(design, errors, n_genes, changed=0)
    with quietly():
        pvalues = DifferentialExpression(method=method, **params).fit(*data).pvalues_
    return np.mean(pvalues[:, None] <= LEVELS, axis=0)


def true_discoveries(design, method, n_genes=20_000):
    params, data, changed = simulate(design, "outliers", n_genes, changed=0.05)
    with quietly():
        model = DifferentialExpression(method=method, **params).fit(*data)
    return int(model.get_support()[changed].sum())


def main():
    cases = [(*case, 100_000) for case in product(DESIGNS, ERRORS)]
    rates = np.reshape(in_parallel(levels, cases), (len(DESIGNS), len(ERRORS), -1))
    rows = [
        [
            design,
            *(", ".join(f"{x:.2f}" for x in rate / LEVELS) for rate in own),
            " / ".join(
                str(true_discoveries(design, m)) for m in ("auto", "moderated_t")
            ),
        ]
        for design, own in zip(DESIGNS, rates, strict=True)
    ]
    print_table(
        "The default's level over its target, at 0.05 and 0.001",
        ["Design", *ERRORS, "Found with outliers, default / moderated t"],
        rows,
    )


if __name__ == "__main__":
    main()

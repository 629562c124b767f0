"""What the five folds of `fit_transform` cost, beside one fit without its tests."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import skmulti as sk
from benchmarks.harness import duration, header, row, seconds
from skmulti._data.reading import read_rows, sample_of_fold
from skmulti._numerics.workers import one_blas_thread


def fit_without_tests(model, X, y):
    """Read the rows, fit them as a fold does, and encode them."""
    with one_blas_thread():
        factors = model._read_factors(X, reset=True)
        observations = read_rows(model._design, factors, y, None)
        model._fit_fold(sample_of_fold(model._design, observations)).encode(factors)


def main():
    header()
    warnings.simplefilter("ignore", sk.InferenceWarning)
    rng, n_rows = np.random.default_rng(0), 100_000
    factors = pd.DataFrame(rng.integers(0, [3, 4], (n_rows, 2)), columns=["a", "b"])
    groups = pd.DataFrame({"g": rng.integers(0, 1000, n_rows)})
    y = rng.normal(size=n_rows) + rng.normal(size=1000)[groups["g"]]
    cases = [
        (sk.Anova(), factors, y),
        (sk.PBAnova(random_state=0), factors, y),
        (sk.MMLAnova(calibration="asymptotic"), factors, y),
        (sk.GLMAnova(), factors, rng.poisson(3, n_rows)),
        (sk.MixedAnova(random="g"), factors.join(groups), y),
        (sk.MeanComparisons(), factors, y),
        (sk.FABInterval(), groups, y),
    ]
    for model, X, response in cases:
        calls = model.fit_transform, model.fit, partial(fit_without_tests, model)
        # The three take turns, so that a busy moment slows them all.
        rounds = [
            [seconds(partial(call, X, response), 1) for call in calls]
            for _ in range(15)
        ]
        both, fit, bare = np.min(rounds, axis=0)
        row(
            f"`{type(model).__name__}`, {len(X):,} rows",
            duration(both),
            f"`fit`: {duration(fit)}; without tests: {duration(bare)}",
            f"{both / bare:.1f}× as long; the folds, {(both - fit) / bare:.1f}×",
        )


if __name__ == "__main__":
    main()

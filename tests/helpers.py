"""Reference data, random designs and Monte Carlo tolerances."""

import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skmulti import InferenceWarning
from skmulti.datasets import make_heteroscedastic

POTATO_FACTORS = ["variety", "regime", "temp"]

# Simulated results may stray this many standard errors: once in 16,000 checks.
Z = 4.0
# A claimed error rate is held to fewer, and so many runs are needed that the tolerance
# is at most this share of the claim. Thus a level of 0.065 cannot pass for 0.05.
Z_CLAIM, WIDEST = 3.0, 0.3


def data_path(name):
    folder = os.environ.get("SKMULTI_TEST_DATA")
    if not folder:
        pytest.skip("SKMULTI_TEST_DATA is not set")
    return Path(folder) / name


def read_data(name, **options):
    return pd.read_csv(data_path(name), **options)


def read_expression(name):
    """Samples by genes, and the class that begins each sample's name."""
    X = read_data(f"{name}.csv.gz", index_col=0).T
    return X, X.index.str.split("_").str[0]


def potato_rows():
    rows = read_data("potato_leakage.csv")
    return rows[POTATO_FACTORS], rows["leak"]


def groups(**values):
    """X and y for one factor, from lists of responses by level."""
    labels = [name for name, ys in values.items() for _ in ys]
    return pd.DataFrame({"g": labels}), np.concatenate([*values.values()], dtype=float)


def fit_table(estimator, table):
    """Fit a table of factors followed by n, mean and sd or var."""
    columns = {name: table[name] for name in table.columns[-3:]}
    return estimator.fit_summary(table.iloc[:, :-3], **columns)


def random_design(seed, levels=(3, 2, 2), empty=0, sizes=(3, 9), effect=1.0):
    rng = np.random.default_rng(seed)
    n = rng.integers(*sizes, np.prod(levels))
    n[rng.choice(len(n), empty, replace=False)] = 0
    mean, sd = rng.normal(0, effect, len(n)), rng.uniform(0.5, 2, len(n))
    return make_heteroscedastic(levels, n=n, mean=mean, sd=sd, random_state=seed)


def indicators(frame, terms):
    """An intercept, and a column for every combination of each term's levels."""
    columns = [np.ones((len(frame), 1))]
    for term in terms:
        names = [term] if isinstance(term, str) else list(term)
        codes = frame.groupby(names).ngroup().to_numpy()
        columns.append(np.eye(codes.max() + 1)[codes])
    return np.hstack(columns)


def rate_tolerance(rate, *sizes):
    """How far apart estimates of one rate, from samples of these sizes, may be."""
    rate = np.asarray(rate, dtype=float)
    return Z * np.sqrt(rate * (1 - rate) * sum(1 / size for size in sizes))


def assert_rate(actual, expected, *sizes, rounding=0.0):
    error = np.abs(np.asarray(actual, dtype=float) - expected)
    assert np.all(error <= rate_tolerance(expected, *sizes) + rounding), (
        f"{actual} differs from {expected}"
    )


def assert_claim(rate, std_error, claim=0.05, *, may_be_cautious=True):
    """Hold a simulated error rate to its claim, and refuse a vague simulation."""
    tolerance = Z_CLAIM * np.asarray(std_error)
    if np.any(tolerance > WIDEST * claim):
        raise ValueError(f"A tolerance of {tolerance} needs more runs.")
    excess = np.asarray(rate, dtype=float) - claim
    distance = excess if may_be_cautious else np.abs(excess)
    assert np.all(distance <= tolerance), f"{rate} is not within {tolerance} of {claim}"


def assert_level(rates, n_runs, *, may_be_cautious=False):
    """Hold levels to 0.05, in each setting and then in all of them together.

    `rates` is one level, or a row of levels for each setting. Each setting must have
    its own random numbers. `n_runs` is one number, or one for each setting.
    """
    rates = np.atleast_1d(np.asarray(rates, dtype=float))
    n_runs = np.broadcast_to(n_runs, len(rates))
    for own, n in zip(rates, n_runs, strict=True):
        distance = own - 0.05 if may_be_cautious else np.abs(own - 0.05)
        assert np.all(distance <= rate_tolerance(0.05, n)), f"{own} among {rates}"
    pooled = np.average(rates, axis=0, weights=n_runs)
    std_error = np.sqrt(0.05 * 0.95 / n_runs.sum())
    assert_claim(pooled, std_error, may_be_cautious=may_be_cautious)


def slow(*values):
    """A case of a test that runs with the simulations."""
    return pytest.param(*values, marks=pytest.mark.simulation)


def shortfall(reason):
    """Mark a claim that is known to fail. The manual lists each of these."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        yield


def refusal(function, *arguments, **options):
    """The message with which a call is refused."""
    with pytest.raises(ValueError, match=r"\w") as caught:
        function(*arguments, **options)
    return str(caught.value)

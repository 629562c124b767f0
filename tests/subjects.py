"""Random designs with subjects, and slow, obvious twins of their analyses."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from tests.helpers import indicators


def random_subjects(seed, between, within, sizes=(4, 8), covariate=False):
    """X and y, sorted by subject, for unequal groups with unequal covariances.

    `between` and `within` map one-letter names to numbers of levels. The subject is
    "id", and the covariate is "x".
    """
    rng = np.random.default_rng(seed)
    cells = list(product(*map(range, within.values())))
    rows, y, subject = [], [], 0
    for group in product(*map(range, between.values())):
        mean = rng.normal(0, 0.5, len(cells))
        root = rng.normal(0, rng.uniform(0.5, 2), (len(cells), len(cells)))
        for _ in range(rng.integers(*sizes)):
            x = rng.normal(5, 1)
            rows += [(*group, *cell, subject, x) for cell in cells]
            y.extend(mean + root @ rng.normal(size=len(cells)) + x)
            subject += 1
    X = pd.DataFrame(rows, columns=[*between, *within, "id", "x"])
    return (X if covariate else X.drop(columns="x")), np.array(y)


def subsets(names):
    return [s for k in range(len(names) + 1) for s in combinations(names, k)]


def letters(label):
    """The columns in a term's label."""
    return frozenset(label.split(":"))


def projector(columns):
    basis = linalg.orth(columns) if columns.size else columns
    return basis @ basis.T


def term_columns(X, term):
    """A term's columns under sum-to-zero constraints, with the covariate centred."""
    columns = np.ones((len(X), 1))
    for name in sorted(term):
        if name == "x":
            own = (X[["x"]] - X["x"].mean()).to_numpy()
        else:
            own = linalg.helmert(X[name].nunique()).T[X[name]]
        columns = (columns[:, :, None] * own[:, None, :]).reshape(len(X), -1)
    return columns


def model_columns(X, terms):
    return np.hstack([np.empty((len(X), 0)), *(term_columns(X, t) for t in terms)])


def stratum_projector(X, effect):
    """Project the rows on the interaction of the subjects with a within effect."""
    return sum(
        (-1) ** (len(effect) - len(part)) * projector(indicators(X, [("id", *part)]))
        for part in subsets(sorted(effect))
    )


def dense_anova(X, y, labels, within, ss_type):
    """The F tests of the labelled terms, by projections of all the rows."""
    terms = [frozenset(), *map(letters, labels)]
    within, rows = set(within), []
    strata = {e: stratum_projector(X, e) for e in {term & within for term in terms}}
    for term in terms[1:]:
        stratum = strata[term & within]
        model = [other for other in terms if other & within == term & within]
        adjusted_for = {
            1: model[: model.index(term)],
            2: [other for other in model if not term <= other],
            3: [other for other in model if other != term],
        }[ss_type]
        smaller = projector(model_columns(X, adjusted_for))
        gain = projector(model_columns(X, [*adjusted_for, term])) - smaller
        error = stratum - projector(model_columns(X, model))
        df, df_error = round(np.trace(gain)), round(np.trace(error))
        sum_sq, error_sq = y @ gain @ y, y @ error @ y
        residuals = (error @ y).reshape(X["id"].nunique(), -1)
        products = residuals.T @ residuals
        dimension = np.trace(stratum) / X["id"].nunique()
        rows.append(
            {
                "sum_sq": sum_sq,
                "df": df,
                "df_error": df_error,
                "statistic": (sum_sq / df) / (error_sq / df_error),
                "epsilon": np.trace(products) ** 2 / (dimension * np.sum(products**2)),
                "partial_eta_sq": sum_sq / (sum_sq + error_sq),
            }
        )
    return pd.DataFrame(rows, index=labels)


def group_profiles(X, y, between):
    """For each between cell, its subjects by their within cells."""
    groups = X.assign(y=y).groupby(list(between))
    return [g["y"].to_numpy().reshape(g["id"].nunique(), -1) for _, g in groups]


def kronecker_hypothesis(label, levels):
    """A term's contrasts of the stacked mean vectors, with equal weights."""
    parts = [
        np.diff(np.eye(size), axis=0) if name in letters(label) else np.ones((1, size))
        for name, size in levels.items()
    ]
    return reduce(np.kron, parts)


def stacked_moments(profiles):
    """The stacked mean vectors and their covariance, over any leading axes."""
    means = np.concatenate([group.mean(axis=-2) for group in profiles], axis=-1)
    covariance = np.zeros((*means.shape, means.shape[-1]))
    for i, group in enumerate(profiles):
        n, width = group.shape[-2:]
        deviations = group - group.mean(axis=-2, keepdims=True)
        own = slice(i * width, (i + 1) * width)
        covariance[..., own, own] = deviations.swapaxes(-1, -2) @ deviations
        covariance[..., own, own] /= n * (n - 1)
    return means, covariance


def wald_statistic(hypothesis, means, covariance):
    estimates = (means @ hypothesis.T)[..., None]
    solution = np.linalg.solve(hypothesis @ covariance @ hypothesis.T, estimates)
    return np.sum(estimates * solution, axis=(-2, -1))


def redraw_subjects(profiles, n_draws, seed):
    """Whole new data sets, with means of zero and each group's own covariance."""
    rng = np.random.default_rng(seed)
    return [
        rng.multivariate_normal(
            np.zeros(group.shape[1]), np.cov(group.T), (n_draws, len(group))
        )
        for group in profiles
    ]


def assert_printed(actual, printed):
    """Agree with a number to the last digit that its source prints."""
    mantissa, _, exponent = printed.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    assert actual == pytest.approx(float(printed), rel=0, abs=unit / 2)

"""Random designs for mixed models, and a twin that forms the whole covariance."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from tests.helpers import indicators

# By name: our parameters, and lme4's random terms.
KINDS = {
    "one": ({"random": ["a"]}, "(1|a)"),
    "nested": ({"random": ["a", ("a", "b")]}, "(1|a) + (1|a:b)"),
    "crossed": ({"random": ["a", "b"]}, "(1|a) + (1|b)"),
    "slope": ({"random": ["a"], "random_slopes": {"a": ["x"]}}, "(x|a)"),
    "factor slope": (
        {"random": ["a", "b"], "random_slopes": {"b": ["t"]}},
        "(1|a) + (t|b)",
    ),
}


def random_design(seed, kind):
    """Unbalanced rows, with a third of the variances zero and any unit of x."""
    rng = np.random.default_rng(seed)
    n_a, n_b = rng.integers(4, 14), rng.integers(3, 7)
    n = n_a * n_b * 2
    X = pd.DataFrame(
        {
            "t": rng.choice(["t1", "t2", "t3"], n),
            "a": rng.integers(n_a, size=n),
            "b": rng.integers(n_b, size=n),
        }
    )
    x = rng.normal(size=n)
    y = 0.5 * x + (X["t"] == "t2") + rng.normal(size=n)
    shared = [X["a"], X["b"], X["a"] * n_b + X["b"], X["a"], X["b"]]
    for level, amount in zip(shared, [1, 1, 1, x, X["t"] == "t3"], strict=True):
        sd = rng.choice([0, 0.5, 3])
        y += amount * rng.normal(0, sd, level.max() + 1)[level]
    X["x"] = 10.0 ** rng.integers(-3, 5) * (x + rng.choice([0, 20]))
    params = (
        {"random_slopes": {}} | KINDS[kind][0] | {"terms": ["t"], "covariates": "x"}
    )
    return X, y * 10.0 ** rng.integers(-2, 3), params


def linear_parts(X, model):
    """The fitted variance parameters, and the matrix that each one multiplies in V."""

    def same(columns):
        level = X.groupby(list(np.atleast_1d(columns))).ngroup().to_numpy()
        return level[:, None] == level

    def of_matrix(matrix, design, mask):
        for i, j in combinations_with_replacement(range(len(matrix)), 2):
            part = np.outer(design[:, i], design[:, j]) * mask
            yield matrix.iloc[i, j], part if i == j else part + part.T

    variances, parts = model.variance_components_["estimate"], []
    for key in model.random or []:
        if key in (model.random_slopes or {}):
            slopes = pd.get_dummies(X[model.random_slopes[key]], drop_first=True)
            design = np.c_[np.ones(len(X)), slopes.to_numpy(float)]
            parts += of_matrix(model.covariances_[key], design, same(key))
        else:
            parts.append((variances[":".join(np.atleast_1d(key))], 1.0 * same(key)))
    noise = (X[model.precision] if model.precision else np.ones(len(X))) ** -0.5
    by = model.variance_by
    for level in [None] if by is None else sorted(set(X[by])):
        rows = np.asarray(noise * (True if by is None else X[by] == level))
        if model.time is None:
            name = "Residual" if by is None else f"Residual, {level}"
            parts.append((variances[name], np.diag(rows**2)))
        else:
            matrix = model.covariances_[
                model.subject if by is None else (model.subject, level)
            ]
            design = pd.get_dummies(X[model.time]).to_numpy(float) * rows[:, None]
            parts += of_matrix(matrix, design, same(model.subject))
    values, matrices = zip(*parts, strict=True)
    return np.array(values), np.array(matrices)


class Dense:
    """The textbook formulas, at the variances that a model found."""

    def __init__(self, X, y, model):
        columns = [pd.get_dummies(X["t"], drop_first=True).to_numpy(float), X[["x"]]]
        self.X = np.column_stack([indicators(X, []), *columns])
        self.values, self.parts = linear_parts(X, model)
        self.V = np.tensordot(self.values, self.parts, 1)
        self.inverse = np.linalg.inv(self.V)
        weighted = self.inverse @ self.X
        self.cov = np.linalg.inv(self.X.T @ weighted)
        self.beta = self.cov @ weighted.T @ y
        self.P = self.inverse - weighted @ self.cov @ weighted.T
        self.Py = self.P @ np.asarray(y)
        log_dets = np.linalg.slogdet(self.V)[1] - np.linalg.slogdet(self.cov)[1]
        self.log_likelihood = (
            -(log_dets + y @ self.Py + (len(y) - 4) * np.log(2 * np.pi)) / 2
        )

        projected, variates = self.P @ self.parts, self.parts @ self.Py
        self.score = variates @ self.Py - np.trace(projected, axis1=1, axis2=2)
        self.expected = np.einsum("iab,jba->ij", projected, projected) / 2
        self.observed = variates @ self.P @ variates.T - self.expected
        self.changed = self.parts @ weighted @ self.cov
        self.slopes = (weighted @ self.cov).T @ self.changed

    def contrast(self, weights, method):
        """The estimate, its standard error and its df."""
        is_adjusted = method == "kenward_roger"
        W = np.linalg.inv(self.expected if is_adjusted else self.observed)
        variance, slope = weights @ self.cov @ weights, self.slopes @ weights @ weights
        changed = self.changed @ weights
        bias = 2 * np.sum(W * (changed @ self.P @ changed.T)) * is_adjusted
        return (
            weights @ self.beta,
            np.sqrt(variance + bias),
            2 * variance**2 / (slope @ W @ slope),
        )

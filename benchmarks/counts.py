"""GLMAnova and the sandwich covariance, against statsmodels and at scale."""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.api import GLM, OLS
from statsmodels.formula.api import glm
from statsmodels.genmod.families import Binomial

from benchmarks.harness import compare, header, memory, seconds
from skmulti import Anova, GLMAnova

N = 10**6


def beside_statsmodels(case, data, formula, covariates):
    model = GLMAnova(family="binomial", max_order=1, covariates=covariates)
    ours = seconds(lambda: model.fit(data.drop(columns="y"), data["y"]), 2)
    theirs = seconds(lambda: glm(formula, data, family=Binomial()).fit(), 1)
    compare(f"{case}, with the table", ours, "statsmodels, one fit", theirs)


def clustered(n_rows, has_giant=False):
    """Clusters of about ten rows, in two arms, with a factor and a covariate."""
    rng = np.random.default_rng(0)
    user = rng.integers(n_rows // 10, size=n_rows)
    user[: has_giant * n_rows // 2] = 0
    X = pd.DataFrame({"arm": user % 2, "day": rng.integers(3, size=n_rows), "id": user})
    X["x"] = rng.normal(size=n_rows)
    return X, 1 * (rng.logistic(size=n_rows) < rng.normal(size=n_rows)[user] + X["x"])


def fit_clusters(X, y, family="normal"):
    options = {"cluster": "id", "max_order": 1, "covariates": "x" if "x" in X else None}
    model = (
        Anova(**options) if family == "normal" else GLMAnova(family=family, **options)
    )
    return model.fit(X, y)


def plain_clusters(X, y, family):
    """The peer, which starts from the same table, and makes one fit."""
    levels = pd.get_dummies(X[["arm", "day"]].astype("category"), drop_first=True)
    design = levels.join(X.filter(["x"])).assign(one=1).to_numpy(float)
    model = OLS(y, design) if family == "normal" else GLM(y, design, Binomial())
    return model.fit(cov_type="cluster", cov_kwds={"groups": X["id"].to_numpy()}).bse


def with_a_giant(n_rows):
    fit_clusters(*clustered(n_rows, has_giant=True))


def clusters():
    table, y = clustered(N)
    for family, name in ("normal", "Anova"), ("binomial", "GLMAnova"):
        for X, case in (table.drop(columns="x"), ""), (table, ", with a covariate"):
            ours, theirs = (
                seconds(partial(run, X, y, family), 3)
                for run in (fit_clusters, plain_clusters)
            )
            case = f"`{name}`, a million rows in 100,000 clusters{case}"
            compare(case, ours, "statsmodels, without CR2", theirs)
    for has_giant, case in (
        (False, "Ten million rows"),
        (True, "One cluster holds half"),
    ):
        small, large = (
            seconds(partial(fit_clusters, *clustered(n, has_giant)), 1)
            for n in (N, 10 * N)
        )
        compare(f"`Anova` with a covariate. {case}", large, "a million", small)
    memory("The same, a million rows", with_a_giant, N)
    memory("The same, ten million rows", with_a_giant, 10 * N)


def levels_seconds(n_levels):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": np.arange(10 * n_levels) % n_levels})
    X["t"] = rng.lognormal(size=len(X))
    y = rng.poisson(X["t"])
    return seconds(lambda: GLMAnova(exposure="t").fit(X, y), 3)


def wide_designs():
    large, small = levels_seconds(10_000), levels_seconds(1000)
    compare("One factor of 10,000 levels", large, "1,000 levels", small)
    rng, group = np.random.default_rng(0), np.arange(1000) % 100
    y = rng.poisson(3, 1000)
    models = (GLMAnova().fit(group[:, None], own) for own in (y * (group > 1), y))
    empty, full = (seconds(model.compare, 3) for model in models)
    compare("All pairs of 100 groups, two without events", empty, "none without", full)
    X, y = rng.integers(2, size=(5000, 8)), rng.poisson(3, 5000)
    ours, additive = (
        seconds(partial(GLMAnova(max_order=order).fit, X, y), 1) for order in (4, 1)
    )
    compare("Eight factors on 5,000 rows, 162 terms", ours, "8 terms", additive)


def main():
    header()
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers([2, 3, 4], size=(N, 3)), columns=["a", "b", "c"])
    x = rng.normal(size=N)
    data["y"] = 1 * (rng.logistic(size=N) < 0.2 * data["a"] + 0.3 * x - 1)
    formula = "y ~ C(a) + C(b) + C(c)"
    beside_statsmodels("A million rows, three factors", data, formula, None)
    beside_statsmodels(
        "The same and a covariate", data.assign(x=x), f"{formula} + x", "x"
    )

    clusters()
    wide_designs()


if __name__ == "__main__":
    main()

"""Wide designs and covariates, against statsmodels and pandas."""

import tracemalloc

import numpy as np
import pandas as pd
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from benchmarks.harness import (
    compare,
    duration,
    header,
    in_new_process,
    memory,
    row,
    seconds,
)
from skmulti import Anova, PBAnova
from skmulti.datasets import make_heteroscedastic

DESIGNS = {"2¹⁰": (2,) * 10, "3⁷": (3,) * 7, "1000 × 2 × 4": (1000, 2, 4)}
# statsmodels needs many minutes for all of the last design, so it gets a part.
PEER_LEVELS = {"1000 × 2 × 4": (200, 2, 4)}


def design(levels, n=2):
    X, y = make_heteroscedastic(levels, n=n, random_state=0)
    return X.rename(columns=str.lower), y  # C and I mean something in a formula


def fit_anova(levels):
    X, y = design(levels)
    return seconds(lambda: Anova().fit(X, y), 2)


def fit_statsmodels(levels):
    X, y = design(levels)
    formula = f"y ~ ({' + '.join(X)})**4"
    return seconds(lambda: anova_lm(ols(formula, X.assign(y=y)).fit(), typ=2), 1)


def fit_bootstrap():
    X, y = design((200, 4), n=5)
    return seconds(lambda: PBAnova(random_state=0).fit(X, y), 1)


def with_covariates(n_rows):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, [2, 3, 4], (n_rows, 3)), columns=list("abc"))
    X[["u", "v"]] = rng.normal(size=(n_rows, 2))
    return X, X["u"] + rng.normal(size=n_rows)


def many_covariates():
    """The seconds of a fit, and its peak memory as a multiple of the data's."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(20_000, 60))).add_prefix("x")
    model, y = Anova(covariates=list(X)), rng.normal(size=len(X))
    X["group"] = rng.integers(0, 300, len(X))
    elapsed = seconds(lambda: model.fit(X, y), 2)
    tracemalloc.start()
    model.fit(X, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return elapsed, peak / (X.memory_usage().sum() + y.nbytes)


def main():
    header()
    for name, levels in DESIGNS.items():
        ours, peak = in_new_process(fit_anova, levels)
        peer = PEER_LEVELS.get(name, levels)
        baseline = "statsmodels" if peer == levels else f"statsmodels, {peer[0]} levels"
        compare(
            f"`Anova`, {name}, {peak:,.0f} MB", ours, baseline, fit_statsmodels(peer)
        )
    memory("`PBAnova`, 200 × 4", fit_bootstrap)

    elapsed, share = many_covariates()
    case = "`Anova`, 20,000 rows, 60 covariates, 300 groups"
    row(case, duration(elapsed), "the data's memory", f"{share:.1f}× as much")

    X, y = with_covariates(10**6)
    model = Anova(covariates=["u", "v"])
    ours = seconds(lambda: model.fit(X, y))
    grouped = X.assign(y=y)
    theirs = seconds(lambda: grouped.groupby(list("abc")).agg(["count", "mean", "var"]))
    compare("`Anova`, a million rows, two covariates", ours, "pandas `groupby`", theirs)
    X, y = with_covariates(10**7)
    longer = seconds(lambda: model.fit(X, y), 2)
    row(
        "Ten million rows",
        duration(longer),
        "a million",
        f"{longer / ours:.1f}× as long",
    )


if __name__ == "__main__":
    main()

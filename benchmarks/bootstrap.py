"""The parametric bootstrap against the paper's loop, and at scale."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import compare, header, memory, read_data, seconds
from skmulti import PBAnova, PBTukey
from skmulti.datasets import load_potato, make_heteroscedastic

FACTORS = ["variety", "regime", "temp"]


def potato_rows():
    """The real rows if they are at hand, or else rows like them."""
    rows = read_data("potato_leakage.csv")
    if rows is not None:
        return rows[FACTORS], rows["leak"]
    table = load_potato()
    rows = table.loc[table.index.repeat(table["n"])]
    return rows[FACTORS], np.random.default_rng(0).normal(rows["mean"], rows["sd"])


def draw_by_draw(cells, n_resamples=9999):
    """Algorithms 1, 2 and 4 as printed, for the five tests of the default fit."""
    n, mean, var = (cells[name].to_numpy() for name in ("n", "mean", "var"))
    a, b, c = (cells.index.codes[j] * 2.0 - 1 for j in range(3))
    main = [np.ones(8), a, b, c]
    models = [
        [*main, a * b, a * c, b * c],
        [*main, a * c, b * c],
        [*main, a * b, b * c],
        [*main, a * b, a * c],
        [*main[:3], a * b],
    ]

    def statistic(design, mean, var):
        weights = np.diag(n / var)
        projected = design.T @ weights @ mean
        inverse = np.linalg.inv(design.T @ weights @ design)
        return mean @ weights @ mean - projected @ inverse @ projected

    rng, pvalues = np.random.default_rng(0), []
    for design in map(np.column_stack, models):
        observed, hits = statistic(design, mean, var), 0
        for _ in range(n_resamples):
            means = rng.normal(0, np.sqrt(var / n))
            variances = var * rng.chisquare(n - 1) / (n - 1)
            hits += statistic(design, means, variances) >= observed
        pvalues.append((1 + hits) / (1 + n_resamples))
    return pvalues


def only_draw(n):
    rng = np.random.default_rng(0)
    rng.standard_normal((9999, len(n)))
    rng.chisquare(n - 1, (9999, len(n)))


def a_million_resamples():
    PBAnova(n_resamples=1_000_000, random_state=0).fit(*potato_rows())


def many_groups(n_groups):
    PBTukey(random_state=0).fit(*make_heteroscedastic(n_groups, random_state=0))


def corrections():
    """What df_correction costs, with cells of 3 to 30."""
    cases = (PBAnova, (3, 2, 4)), (PBAnova, (100,)), (PBTukey, (6,)), (PBTukey, (100,))
    for estimator, levels in cases:
        n = np.resize([3, 30, 12, 5, 20], np.prod(levels))
        data = make_heteroscedastic(levels, n=n, random_state=0)
        ours, plain = (
            seconds(
                partial(estimator(df_correction=flag, random_state=0).fit, *data), 10
            )
            for flag in (True, False)
        )
        case = (
            f"`{estimator.__name__}`, {' × '.join(map(str, levels))} cells, corrected"
        )
        compare(case, ours, "`df_correction=False`", plain)


def main():
    header()
    X, y = potato_rows()
    anova = PBAnova(random_state=0)
    ours = seconds(lambda: anova.fit(X, y), 200)
    loop = seconds(lambda: draw_by_draw(anova.cells_), 3)
    compare("`PBAnova`, potato rows", ours, "the paper's loop in NumPy", loop)
    n = anova.cells_["n"].to_numpy()
    draws = seconds(lambda: only_draw(n), 200)
    compare("The same", ours, "drawing one set of random numbers", draws)

    skewed = np.exp(2 * (y - np.mean(y)) / np.std(y))
    assert "Skew" in anova.fit(X, skewed).summary().facts
    ours = seconds(lambda: anova.fit(X, skewed), 100)
    compare("The same rows made lognormal", ours, "the paper's loop in NumPy", loop)

    corrections()

    rng = np.random.default_rng(0)
    codes = pd.DataFrame(rng.integers(0, [3, 2, 4], (10**6, 3)), columns=FACTORS)
    y = pd.Series(rng.normal(size=10**6))
    for kind, X in ("integer", codes), ("text", codes.astype(str)):
        keys = [X[name] for name in FACTORS]
        compare(
            f"`PBAnova`, a million rows, 24 cells, {kind} labels",
            seconds(lambda X=X: anova.fit(X, y)),
            "pandas `groupby`",
            seconds(lambda keys=keys: y.groupby(keys).agg(["count", "mean", "var"])),
        )
    memory("`PBAnova`, potato rows, a million resamples", a_million_resamples)
    memory("`PBTukey`, 200 groups", many_groups, 200)
    memory("`PBTukey`, 1,000 groups (the limit)", many_groups, 1000)


if __name__ == "__main__":
    main()

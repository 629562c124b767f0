from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from sklearn.model_selection import GridSearchCV, KFold

from skmulti import InferenceWarning, PBAnova
from skmulti._numerics.bootstrap import draw_cells
from skmulti.datasets import load_potato, make_heteroscedastic
from tests.helpers import (
    assert_rate,
    fit_table,
    groups,
    indicators,
    potato_rows,
    quietly,
    random_design,
)

# Statistic, df and p-value for the potato rows, from an independent implementation
# of Alver and Zhang (2022) with two million draws or more.
POTATO = {
    "variety:regime:temp": (2.033475, 1, 0.1614),
    "variety:temp": (2.067625, 2, 0.3745),
    "regime:temp": (3.573273, 2, 0.1993),
    "temp": (40.763420, 4, 0.0015),
}


@pytest.mark.parametrize("source", ["rows", "summary"])
def test_potato(source):
    anova = PBAnova(n_resamples=400_000, random_state=0)
    if source == "rows":
        table, rtol = anova.fit(*potato_rows()).table_, 5e-7
    else:  # printed to two decimals, which keeps about three digits
        table, rtol = fit_table(anova, load_potato()).table_, 2e-3
    statistic, df, pvalue = np.array(list(POTATO.values())).T
    assert_allclose(table.loc[list(POTATO), "statistic"], statistic, rtol)
    assert table.loc[list(POTATO), "df"].tolist() == df.tolist()
    assert_rate(table.loc[list(POTATO), "pvalue"], pvalue, 4e5, 2e6, rounding=5e-5)
    assert_allclose(table.loc["variety:regime", "statistic"], 52.227888, rtol)
    assert table.loc["variety:regime", "pvalue"] < 3e-5  # the reference is below 1e-5
    assert anova.terms_ == ["variety", "regime", "temp", ("variety", "regime")]
    assert table.loc[["variety", "regime"], "pvalue"].isna().all()


def test_grid_search_over_alpha():
    search = GridSearchCV(
        PBAnova(random_state=0),
        {"alpha": [0.001, 0.05, 0.7]},
        cv=KFold(5, shuffle=True, random_state=0),
        error_score="raise",
    )
    with quietly():
        scores = search.fit(*potato_rows()).cv_results_["mean_test_score"]
    assert len(set(scores)) == 3
    assert scores.max() > 0.3


def wald_by_definition(anova, contrast, n_draws):
    """The statistic and its first draws, one solve at a time."""
    n, mean, var = anova.cells_.to_numpy().T

    def statistic(mean, var):
        value = contrast @ mean
        return value @ np.linalg.solve(contrast * (var / n) @ contrast.T, value)

    seed = np.random.SeedSequence(anova.random_state, spawn_key=(0,))
    z, ratio = draw_cells(n - 1, np.random.Generator(np.random.SFC64(seed)), n_draws)
    draws = [
        statistic(z[:, i] * np.sqrt(var / n), ratio[:, i] * var) for i in range(n_draws)
    ]
    return statistic(mean, var), np.array(draws)


def assert_matches(anova, label, contrast):
    statistic, draws = wald_by_definition(anova, contrast, anova.n_resamples)
    row = anova.table_.loc[label]
    assert row["df"] == len(contrast)
    assert_allclose(row["statistic"], statistic, 1e-9)
    assert_allclose(anova.null_distribution_[label], draws, 1e-7)
    assert row["pvalue"] == (1 + np.sum(draws >= statistic)) / (1 + len(draws))


@pytest.mark.parametrize(
    ("levels", "empty", "effect"),
    [
        ((5,), 0, 1),
        ((3, 4), 2, 0),
        ((3, 2, 4), 0, 0.3),
        ((3, 3, 3), 4, 0.4),
        ((2, 2, 2, 2), 0, 0.3),
        ((40, 3), 0, 0),  # too many equations to unroll, in the model's space
        ((40, 2), 0, 0),  # and in its complement
    ],
)
def test_selection_matches_its_definition(levels, empty, effect):
    X, y = random_design(1, levels, empty, effect=effect)
    with quietly():  # empty cells leave some effects undetermined
        anova = PBAnova(resample="normal", n_resamples=99, alpha=0.1, random_state=3)
        anova.fit(X, y)
    cells, retained = anova.cells_.index.to_frame(index=False), []
    for order in range(len(levels), 0, -1):
        lower = [t for k in range(1, order + 1) for t in combinations(X.columns, k)]
        model = retained + lower
        for term in combinations(X.columns, order):
            label = ":".join(term)
            if any(set(term) < set(higher) for higher in retained):
                assert np.isnan(anova.table_.loc[label, "pvalue"])
            else:
                design = indicators(cells, [t for t in model if t != term])
                assert_matches(anova, label, linalg.null_space(design.T).T)
                if anova.table_.loc[label, "pvalue"] > 0.1:
                    continue
            retained.append(term)
    assert set(anova.table_.query("retained").index) == set(map(":".join, retained))


def test_marginal_hypotheses_match_kronecker_contrasts():
    levels = {"A": 3, "B": 2, "C": 4}
    anova = PBAnova(hypothesis="marginal", n_resamples=99, random_state=0)
    anova.fit(*random_design(2, (3, 2, 4)))
    for label in anova.table_.index:
        contrast = np.ones((1, 1))
        for name, size in levels.items():
            part = (
                np.diff(np.eye(size), axis=0) if name in label else np.ones((1, size))
            )
            contrast = np.kron(contrast, part)
        assert_matches(anova, label, contrast)


def test_marginal_hypotheses_with_an_empty_cell():
    X, y = make_heteroscedastic((3, 2), n=[4, 4, 4, 4, 4, 0], random_state=0)
    with pytest.warns(InferenceWarning, match="'a3', 'b2'(.|\n)*compare only"):
        table = PBAnova(hypothesis="marginal").fit(X, y).table_
    assert table["df"].tolist() == [1, 0, 1]
    part = (X["A"] != "a3").to_numpy()
    complete = PBAnova(hypothesis="marginal").fit(X[part], y[part]).table_
    assert_allclose(table["statistic"].iloc[[0, 2]], complete["statistic"].iloc[[0, 2]])
    assert table.loc["B", "retained"]


def test_model_reproduces_the_table():
    anova = fit_table(PBAnova(), load_potato())
    result = anova.test_model([("variety", "regime")])
    assert (
        result.to_dict()
        == anova.table_.loc["temp"].drop(["retained", "df_error"]).to_dict()
    )
    assert anova.test_model([])["df"] == 7
    with pytest.warns(InferenceWarning, match="0 df"):
        assert np.isnan(anova.test_model(["variety:regime:temp"])["pvalue"])


@pytest.mark.parametrize(("terms", "empty"), [(["A", "B", "C"], 2), (["C", "A:B"], 0)])
def test_effects_and_predictions_match_dense_least_squares(terms, empty):
    X, y = random_design(4, (3, 2, 3), empty, effect=5)
    y += 20 * ((X["A"] == "a1") & (X["B"] == "b1"))
    anova = PBAnova(terms=terms, random_state=0).fit(X, y)
    assert anova.table_["retained"].drop("Lack of fit").all()
    levels = {name: sorted(set(X[name])) for name in X}
    grid = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    design = indicators(grid.to_frame(index=False), anova.terms_)
    n, mean, var = anova.cells_.to_numpy().T
    observed = design[grid.get_indexer(anova.cells_.index)]
    # From standardised cell means to the whole grid, empty cells included.
    solver = design @ np.linalg.pinv(observed * np.sqrt(n / var)[:, None], 1e-10)
    standardised = mean * np.sqrt(n / var)

    def expected(matrix):
        return np.column_stack([matrix @ standardised, np.linalg.norm(matrix, axis=1)])

    assert_allclose(anova.transform(grid.to_frame(index=False)), expected(solver))
    for label, effects in anova.effects_.groupby(level="term"):
        operator = np.ones((1, 1))
        for name, values in levels.items():
            average = np.full((1, len(values)), 1 / len(values))
            part = np.eye(len(values)) - average if name in label else average
            operator = np.kron(operator, part)
        assert_allclose(effects, expected(operator @ solver), atol=1e-10)


def test_unseen_levels_get_the_model_or_the_overall_mean():
    X, y = make_heteroscedastic((2, 2), n=50, mean=[[0], [9]], sd=1, random_state=0)
    anova = PBAnova(alpha=0.001, random_state=0).fit(X, y)
    assert anova.terms_ == ["A"]
    new = pd.DataFrame({"A": ["a2", "a2", "new"], "B": ["b1", "new", "b1"]})
    known, irrelevant, unknown = anova.transform(new)
    assert_allclose(irrelevant, known)
    assert_allclose(unknown, [y.mean(), y.std()])


def test_a_tied_cell_is_as_if_one_more_row_had_the_pooled_spread():
    data = groups(a=[1, 1], b=[2, 3, 5], c=[0, 4, 4, 1])
    with pytest.warns(InferenceWarning, match="tied values: 'a'"):
        model = PBAnova(random_state=0).fit(*data)
    cells = model.cells_.copy()
    cells.loc["a", "var"] = np.average(cells["var"], weights=cells["n"] - 1) / 2
    expected = PBAnova(random_state=0).fit_summary(cells.index.to_frame(), **cells)
    assert_allclose(model.table_["pvalue"], expected.table_["pvalue"])


def test_a_few_lone_rows_spoil_no_test():
    X, y = make_heteroscedastic((4, 3), n=[1, 1, 1] + [300] * 9, random_state=0)
    with pytest.warns(InferenceWarning, match=r"too few rows.*\('a1', 'b1'\)"):
        table = PBAnova(max_order=1, random_state=0).fit(X, y + X["B"].eq("b1")).table_
    assert table["pvalue"].notna().all()
    assert table["reject"].tolist() == [False, True, False]


def test_confounded_factors_are_not_tested_or_dropped():
    X, y = groups(a=[1, 2, 3], b=[4, 5, 6])
    with pytest.warns(InferenceWarning, match="0 degrees of freedom"):
        anova = PBAnova().fit(X.assign(h=X["g"]), y)
    assert anova.table_["pvalue"].isna().all()
    assert_allclose(anova.predict(X.assign(h=X["g"])), [2, 2, 2, 5, 5, 5])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"terms": ["A", "Z"]}, "'Z', which is not a column.*'A', 'B', 'C'"),
        ({"terms": []}, "terms is empty"),
        ({"hypothesis": "type3"}, "one of 'hierarchical', 'marginal'; got 'type3'"),
        ({"max_order": 0}, "max_order"),
        ({"n_resamples": 1e4}, "n_resamples must be an instance of int"),
        ({"random_state": "x"}, "random_state"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        PBAnova(**params).fit(*random_design(0))


def test_too_few_resamples_are_refused():
    with pytest.raises(ValueError, match="at least 19"):
        PBAnova(n_resamples=10).fit(*random_design(0))


@pytest.mark.parametrize(
    ("levels", "message"),
    [((10_001,), "limit.*10,000"), ((20, 20, 20), "limit"), ((2,) * 13, "5,000")],
)
def test_limits(levels, message):
    with pytest.raises(ValueError, match=message):
        PBAnova(max_order=None).fit(*make_heteroscedastic(levels, n=2))

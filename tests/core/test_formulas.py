"""Formulas, the powers of a covariate, and the order that is chosen by default."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone

from skmulti import (
    Anova,
    GLMAnova,
    MeanComparisons,
    MixedAnova,
    MMLAnova,
    PBAnova,
    PhyloAnova,
)
from skmulti.anova import residual_normality_test
from skmulti.datasets import make_heteroscedastic
from skmulti.plot import InteractionDisplay
from tests.helpers import assert_level, quietly, random_design, refusal

X, Y = random_design(0, (3, 2, 2))
RNG = np.random.default_rng(0)
CURVED = X[["A"]].assign(x=RNG.uniform(20, 80, len(X)))
BENT = Y + (CURVED["x"] - 45) ** 2 / 100
SEEDED = {"n_resamples": 99, "random_state": 0}


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("A + B", ["A", "B"]),
        ("C + A * B", ["C", "A", "B", ("A", "B")]),
        ("A / B", ["A", ("A", "B")]),
        ("A*B*C - A:B:C", ["A", "B", "C", ("A", "B"), ("A", "C"), ("B", "C")]),
        ("(A + B + C) ** 2", ["A", "B", "C", ("A", "B"), ("A", "C"), ("B", "C")]),
        ("1 + `B`\n + A : B", ["B", ("A", "B")]),
    ],
)
def test_a_formula_is_the_list_that_it_spells(formula, terms):
    model = Anova(terms=formula).fit(X, Y)
    assert model.terms_ == terms
    assert_frame_equal(model.table_, Anova(terms=terms).fit(X, Y).table_)


@pytest.mark.parametrize("name", ["a + b", "dose (mg)", "poly(x, 2)", "y ~ x", "1"])
def test_the_name_of_a_column_is_that_column(name):
    renamed = X.rename(columns={"A": name})
    assert Anova(terms=name).fit(renamed, Y).terms_ == [name]
    assert Anova(terms=f"B + `{name}`").fit(renamed, Y).terms_ == ["B", name]


def test_columns_without_names():
    assert Anova(terms="x0 + x2").fit(X.to_numpy(), Y).terms_ == ["x0", "x2"]
    model = Anova(terms="`0` * `1`").fit(X.set_axis([0, 1, 2], axis=1), Y)
    assert model.terms_ == [0, 1, (0, 1)]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("A + D", "'D' is not a column"),
        ("y ~ A", "it has a ~"),
        ("A + log(x)", "'log(x)' is not allowed"),
        ("C(A)", "is not allowed"),
        ("A + I(x**2)", "is not allowed"),
        ("A + {x + 1}", "is not allowed"),
        ("A + poly(log(x), 2)", "is not allowed"),
        ("A + x**2", "with itself"),
        ("A + x^2", "with itself"),
        ("1", "is empty"),
        ("A - A", "is empty"),
        ("A - 1", "intercept"),
        ("0 + A", "intercept"),
        ("A + (1 | x)", "cannot be read"),
        ("A +", "cannot be read"),
        ("(A", "cannot be read"),
        ("A x", "cannot be read"),
        (".", "cannot be read"),
        ("(A + x)**1000000000", "too many terms"),
        ("*".join("A" * 40), "too many terms"),
    ],
)
def test_a_bad_formula_is_told_what_is_allowed(formula, cause):
    message = refusal(Anova(terms=formula, covariates="x").fit, CURVED, BENT)
    assert cause in message
    assert "It may hold the names of columns" in message


def test_nothing_is_evaluated(tmp_path):
    formula = f"A + open({str(tmp_path / 'made')!r}, 'w')"
    assert "not allowed" in refusal(Anova(terms=formula).fit, X, Y)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "covariates", "message"),
    [
        ("A + poly(x, 2)", None, "covariates=['x']"),
        ("poly(x, 2) + A:x", "x", "two different degrees"),
        ("A + poly(x, 11)", "x", "from 1 to 10"),
    ],
)
def test_powers_that_are_refused(formula, covariates, message):
    model = Anova(terms=formula, covariates=covariates)
    assert message in refusal(model.fit, CURVED, BENT)


def test_random_takes_a_formula():
    site, plot, dose = np.indices((6, 3, 4)).reshape(3, -1)
    table = pd.DataFrame({"site": site, "plot": plot, "dose": dose})
    y = RNG.normal(size=6)[site] + RNG.normal(size=(6, 3))[site, plot]
    y += RNG.normal(size=len(y))
    by_formula = MixedAnova(random="site / plot", terms="dose").fit(table, y)
    by_list = clone(by_formula).set_params(random=["site", ("site", "plot")])
    by_list.fit(table, y)
    assert_frame_equal(by_formula.table_, by_list.table_)
    assert_frame_equal(by_formula.variance_components_, by_list.variance_components_)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("sign", ["+", "*"])
def test_powers_equal_those_of_statsmodels(sign, degree):
    model = Anova(terms=f"A {sign} poly(x, {degree})", covariates="x")
    model.fit(CURVED, BENT)
    table = CURVED.assign(y=BENT)
    powers = f"np.vander(x / 50, {degree + 1})[:, :-1]"
    peer = smf.ols(f"y ~ A {sign} {powers}", table).fit()
    expected = sm.stats.anova_lm(peer, typ=2)
    assert_allclose(model.table_[["sum_sq", "df"]], expected[["sum_sq", "df"]], 1e-6)
    assert model.table_.index[1] == f"poly(x, {degree})"

    def at(x):
        rows = pd.DataFrame({"A": ["a1", "a2", "a3"], "x": x})
        predicted = peer.get_prediction(rows)
        return rows, np.c_[predicted.predicted_mean, predicted.se_mean]

    for value, x in [({"x": 60}, 60), (None, CURVED["x"].mean())]:
        rows, expected = at(x)
        means = model.compare("A", at=value).means_
        assert_allclose(means[["mean", "std_error"]], expected, 1e-8)
        assert_allclose(
            pickle.loads(pickle.dumps(model)).transform(rows), expected, 1e-8
        )
    drawn = InteractionDisplay.from_estimator(model, x="x", trace="A").mean
    assert_allclose(drawn.iloc[0], at(drawn.index[0])[1][:, 0], 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        Anova(),
        PBAnova(**SEEDED),
        MixedAnova(variance_by="A"),
        GLMAnova(dispersion="pooled"),
        PhyloAnova(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_powers_equal_those_made_by_hand(model):
    y = np.rint(np.abs(BENT))
    by_hand = CURVED.assign(square=CURVED["x"] ** 2, cube=CURVED["x"] ** 3)
    plain = clone(model).set_params(covariates=["x", "square", "cube"])
    curved = clone(model).set_params(covariates="x", terms="A + poly(x, 3)")
    with quietly():
        plain.fit(by_hand, y)
        curved.fit(CURVED, y)
    assert list(curved.slopes_.index) == ["x", "x^2", "x^3"]
    assert_allclose(curved.slopes_, plain.slopes_, 1e-5)
    assert_allclose(curved.transform(CURVED), plain.transform(by_hand), 1e-6)
    assert curved.table_.loc["poly(x, 3)", "df"] == 3
    assert_allclose(
        *(own.table_.loc["A", "statistic"] for own in (curved, plain)), 1e-6
    )


def test_powers_do_not_depend_on_the_origin_or_on_chunks():
    model = Anova(terms="A * poly(x, 4)", covariates="x", ss_type=3).fit(CURVED, BENT)
    late = clone(model).fit(CURVED.assign(x=CURVED["x"] + 1e9), BENT)
    assert_frame_equal(late.table_, model.table_, rtol=1e-5)
    streamed = clone(model)
    with quietly():
        for rows in np.array_split(RNG.permutation(len(BENT)), 3):
            streamed.partial_fit(CURVED.iloc[rows], BENT.iloc[rows])
    for name in "table_", "slopes_", "effects_":
        assert_frame_equal(getattr(streamed, name), getattr(model, name), rtol=1e-7)
    again = clone(model).set_params(terms=model.terms_).fit(CURVED, BENT)
    assert_frame_equal(again.table_, model.table_)


def test_powers_with_subjects_gaps_and_residual_tests():
    ids = np.arange(len(CURVED))
    long = pd.concat([CURVED.assign(id=ids, time=t) for t in "ab"], ignore_index=True)
    y = np.tile(BENT, 2) + RNG.normal(size=len(long))
    options = {"terms": "A + poly(x, 2)", "covariates": "x"}
    of_means = Anova(**options).fit(CURVED, y.reshape(2, -1).mean(axis=0))
    repeated = Anova(terms="time * (A + poly(x, 2))", covariates="x", subject="id")
    table = repeated.fit(long, y).table_.loc[["A", "poly(x, 2)"]]
    assert_allclose(table["pvalue"], of_means.table_["pvalue"].iloc[:2])

    gappy = CURVED.assign(x=CURVED["x"].mask(ids < 3))
    omitting = Anova(nan_policy="omit", **options).fit(gappy, BENT)
    assert_frame_equal(
        omitting.table_, Anova(**options).fit(CURVED[3:], BENT[3:]).table_
    )
    residuals = BENT - Anova(**options).fit(CURVED, BENT).predict(CURVED)
    found = residual_normality_test(CURVED, BENT, method="shapiro", **options)
    assert_allclose(found.pvalue, stats.shapiro(residuals).pvalue)


@pytest.mark.simulation
def test_a_curved_covariate_leaves_the_level_of_groups_that_differ_in_it():
    rng, n_runs = np.random.default_rng(1), 2000
    table = pd.DataFrame({"A": np.repeat(["a", "b"], 20)})
    model, rejected = Anova(terms="A + poly(x, 2)", covariates="x"), []
    for _ in range(n_runs):
        x = rng.normal(size=40) * np.repeat([1, 2], 20)
        model.fit(table.assign(x=x), x**2 + rng.standard_t(5, 40))
        rejected.append(model.table_.loc["A", "reject"])
    assert_level(np.mean(rejected), n_runs)


@pytest.mark.parametrize(
    "model",
    [Anova(), MMLAnova(**SEEDED), MixedAnova(), MeanComparisons(factors="A")],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize(("levels", "order"), [((4, 5), 1), ((3, 3, 2), 2)])
def test_one_plot_of_each_treatment_lowers_the_order(model, levels, order):
    data = make_heteroscedastic(levels, n=1, random_state=0)
    chosen = clone(model).fit(*data)
    assert_frame_equal(
        chosen.table_, clone(model).set_params(max_order=order).fit(*data).table_
    )
    assert "no error degrees of freedom" in chosen.summary().facts["Interactions"]


def test_the_order_stays_with_a_replicate_or_with_counts():
    blocks, y = make_heteroscedastic((4, 5), n=1, random_state=0)
    rows = [0, *range(len(y))]
    replicated = Anova().fit(blocks.iloc[rows], [0.0, *y])
    counted = GLMAnova().fit(blocks, np.arange(len(y)) + 3)
    for model in replicated, counted:
        assert model.terms_ == ["A", "B", ("A", "B")]
        assert "Interactions" not in model.summary().facts


def test_the_order_falls_at_the_limit_on_terms():
    factors = np.tile(RNG.integers(0, 6, (8, 40)), (2, 1))
    with quietly():
        model = Anova().fit(factors, RNG.normal(size=16))
    assert len(model.terms_) == 40 + 40 * 39 // 2
    assert "limit on terms" in model.summary().facts["Interactions"]
    assert "limit is 5,000" in refusal(Anova(max_order=4).fit, factors, np.arange(16))


@pytest.mark.parametrize("max_order", [0, "all", 1.5, True])
def test_a_bad_order_is_refused_even_beside_terms(max_order):
    assert "max_order" in refusal(Anova(terms="A", max_order=max_order).fit, X, Y)

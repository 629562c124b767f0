"""df_correction, in the term tests and the comparisons."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from skmulti import PBAnova, PBContrasts, PBDunnett, PBTukey
from skmulti._fit.unequal import wald as _wald
from skmulti._numerics.bootstrap import draw_cells, normal_score, t_of_score
from skmulti._numerics.resampling import Resampler
from skmulti.datasets import load_iron, load_ivory, load_potato, make_heteroscedastic
from skmulti.plot import NullDistributionDisplay
from tests import small_cells as twin
from tests.helpers import assert_rate, fit_table, indicators

SEEDED = {"n_resamples": 999, "random_state": 0}
N = np.array([3, 20, 4, 12, 30, 5])


def uneven(levels=(3, 2), seed=0):
    n = np.resize(N, np.prod(levels))
    sd = np.resize([2, 1, 3, 1, 0.5], len(n))
    return make_heteroscedastic(levels, n=n, sd=sd, random_state=seed)


def summaries(model):
    """The df, means and variances of means, and the bootstrap's own draws of them."""
    cells = model.cells_
    df, variance = cells["n"].to_numpy() - 1, (cells["var"] / cells["n"]).to_numpy()
    (z, ratio), *_ = Resampler(999, 0).map(lambda *a: draw_cells(df, *a), len(df))
    true = twin.drawn_from(variance, df, True)
    return df, (cells["mean"].to_numpy(), variance), (z.T * true**0.5, ratio.T * true)


def pvalue(observed, null):
    return (1 + np.sum(null >= observed)) / (1 + len(null))


def test_the_score_has_the_tail_of_t_and_inverts():
    # No level is claimed for cells of two, so this starts at two degrees of freedom.
    t, df = np.meshgrid(np.linspace(-8, 8, 33), [2.0, 5, 30])
    assert_allclose(normal_score(t, df), stats.norm.isf(stats.t.sf(t, df)), atol=0.08)
    assert_allclose(normal_score(t_of_score(2.5, df), df), 2.5)


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize(
    "reduced", [[], ["A"], ["A", "B"], [("A", "B"), "C"], [("A", "B"), ("A", "C")]]
)
def test_a_reduced_models_test_matches_its_definition(reduced, blocks, monkeypatch):
    if blocks:
        monkeypatch.setattr(
            _wald, "_block_work", lambda space: 0 if space.split else np.inf
        )
    model = PBAnova(**SEEDED).fit(*uneven((4, 2, 3)))
    df, observed, draws = summaries(model)
    columns = indicators(model.cells_.index.to_frame(index=False), reduced)
    hypothesis = linalg.null_space(columns.T).T
    score, null = (
        twin.term_statistic(hypothesis, df, True, *x) for x in (observed, draws)
    )
    result = model.test_model(reduced)
    assert result["pvalue"] == pvalue(score, null)
    assert_allclose(
        result["statistic"], twin.term_statistic(hypothesis, df, False, *observed)
    )


@pytest.mark.parametrize(
    ("options", "weights"),
    [({"hypothesis": "marginal"}, np.ones(6)), ({"max_order": 1}, N)],
)
def test_marginal_and_within_model_tests_match_their_definitions(options, weights):
    model = PBAnova(**options, **SEEDED).fit(*uneven())
    df, observed, draws = summaries(model)
    # The least-squares effects of A in the additive model, with these cell weights.
    columns = pd.get_dummies(model.cells_.index.to_frame().astype(str), drop_first=True)
    root = np.sqrt(weights)
    design = np.column_stack([np.ones(6), columns.to_numpy(float)])
    hypothesis = (np.linalg.pinv(root[:, None] * design) * root)[1:3]
    score, null = (
        twin.term_statistic(hypothesis, df, True, *x) for x in (observed, draws)
    )
    assert_allclose(model.null_distribution_["A"], null)
    assert model.table_.loc["A", "pvalue"] == pvalue(score, null)


@pytest.mark.parametrize("factors", [None, "A"])
@pytest.mark.parametrize("step_down", [False, True])
def test_comparisons_match_their_definition(factors, step_down):
    options = {"factors": factors, "weights": "equal", "step_down": step_down}
    model = PBTukey(**options, **SEEDED).fit(*uneven())
    contrasts = np.kron(twin.pairs(3), [0.5, 0.5]) if factors else twin.pairs(6)
    df, observed, draws = summaries(model)
    scores, null = (
        twin.row_statistics(contrasts, df, True, *x) for x in (observed, draws)
    )
    assert_allclose(model.null_distribution_, np.sqrt(null.max(axis=1)))
    expected = np.array([pvalue(s, null.max(axis=1)) for s in scores])
    if step_down:
        own = np.array([pvalue(s, null[:, scores <= s].max(axis=1)) for s in scores])
        expected = [own[scores >= s].max() for s in scores]
    assert_array_equal(model.table_["pvalue"], expected)

    table = model.table_
    half_widths = (table["upper"] - table["estimate"]) / table["std_error"]
    row_df = twin.satterthwaite(contrasts, df, observed[1])
    assert_allclose(
        twin.squared_score(half_widths**2, row_df), np.sort(null.max(1))[949]
    )
    assert model.critical_value_ == pytest.approx(half_widths.max())


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_a_family_of_several_blocks_of_rows_matches_its_definition(alternative):
    model = PBTukey(alternative=alternative, **SEEDED).fit(*uneven((18,)))
    df, _, draws = summaries(model)
    scores = np.sqrt(twin.row_statistics(twin.pairs(18), df, True, *draws))
    if alternative == "less":
        scores *= np.sign(draws[0] @ twin.pairs(18).T)
    assert_allclose(model.null_distribution_, scores.max(axis=1))


def test_comparisons_of_correlated_means_match_their_definition():
    model = PBTukey(factors="A", max_order=1, **SEEDED).fit(*uneven())
    df, _, draws = summaries(model)
    design = indicators(model.cells_.index.to_frame(index=False), ["A", "B"])
    effects = (np.linalg.pinv(np.sqrt(N)[:, None] * design) * np.sqrt(N))[1:4]
    null = twin.family_statistic(twin.pairs(3) @ effects, df, True, *draws)
    assert_allclose(model.null_distribution_, np.sqrt(null))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_an_interval_leaves_out_zero_exactly_when_its_row_is_rejected(alternative):
    X, y = uneven((12,))
    y = y + np.linspace(-3, 3, 12)[pd.factorize(X.iloc[:, 0])[0]]
    table = (
        PBDunnett(alternative=alternative, **SEEDED)
        .fit(X, y * (-1) ** (alternative == "less"))
        .table_
    )
    assert 0 < table["reject"].sum() < 11
    assert_array_equal(table["reject"], (table["lower"] > 0) | (table["upper"] < 0))


def test_one_contrast_with_a_covariate_is_close_to_welchs_t():
    # A score is nearly pivotal, so its tail should be that of t on Satterthwaite's df.
    X, y = make_heteroscedastic(2, n=[7, 40], sd=[2, 1], random_state=0)
    X["x"] = np.cos(np.arange(len(y)))
    model = PBTukey(covariates="x", n_resamples=9999, random_state=0).fit(X, y)
    assert model.df_correction_
    assert_rate(np.mean(model.null_distribution_ > 1.96), 0.05, 9999)


@pytest.mark.parametrize("estimator", [PBAnova, PBTukey])
@pytest.mark.parametrize("load", [load_potato, load_iron, load_ivory])
def test_the_papers_analyses_are_not_corrected(estimator, load):
    default = fit_table(estimator(**SEEDED), load())
    plain = fit_table(estimator(df_correction=False, **SEEDED), load())
    assert default.df_correction_ is False
    pd.testing.assert_frame_equal(default.table_, plain.table_, check_exact=True)


@pytest.mark.parametrize("estimator", [PBAnova, PBContrasts, PBTukey, PBDunnett])
def test_auto_follows_the_sizes_and_the_summary_says_so(estimator):
    for n, expected in ([7, 21], True), ([7, 20], False), ([8, 99], False):
        data = make_heteroscedastic(2, n=n, random_state=0)
        model = estimator(**SEEDED).fit(*data)
        assert model.df_correction_ is expected
        assert ("df correction" in str(model.summary())) is expected
        forced = estimator(df_correction=not expected, **SEEDED).fit(*data)
        assert forced.df_correction_ is not expected
        assert_allclose(forced.table_["statistic"], model.table_["statistic"])
    with pytest.raises(ValueError, match="df_correction must be"):
        estimator(df_correction="yes").fit(*data)


@pytest.mark.parametrize("estimator", [PBAnova, PBTukey])
@pytest.mark.parametrize("covariates", [None, "x"])
def test_row_order_shift_and_scale_do_not_matter(estimator, covariates):
    X, y = uneven(seed=3)
    rng = np.random.default_rng(0)
    if covariates:
        X, y = pd.concat([X, X]), pd.concat([y, y + rng.normal(size=len(y))])
        X["x"] = rng.normal(size=len(y))
    order = rng.permutation(len(y))
    model = estimator(covariates=covariates, **SEEDED)
    expected = model.fit(X, y).table_["pvalue"]
    assert model.df_correction_
    moved = model.fit(X.iloc[order], 1e-90 * (y.iloc[order] + 1e3))
    assert_array_equal(moved.table_["pvalue"], expected)


@pytest.mark.parametrize("estimator", [PBAnova, PBDunnett])
def test_the_plot_draws_the_data_on_the_scale_of_the_draws(estimator):
    model = estimator(**SEEDED).fit(*uneven((6,)))
    display = NullDistributionDisplay.from_estimator(model)
    observed = np.max(display.observed)
    assert pvalue(observed, display.null_distribution) == model.table_["pvalue"].min()
    assert "normal score" in display.xlabel

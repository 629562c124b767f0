"""Classical comparisons, and the distributions behind them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.stats.multitest import multipletests

from skmulti import Anova, MeanComparisons
from skmulti._numerics.studentized import LargestT
from skmulti.datasets import (
    load_coagulation,
    load_flux,
    load_service_center,
    make_heteroscedastic,
)
from tests.helpers import groups, quietly, random_design, read_data

DIETS = load_coagulation()["diet"], load_coagulation()["time"]


def one_way(seed, k=4):
    X, y = random_design(seed, (k,))
    return X, y, [values.to_numpy() for _, values in y.groupby(X["A"])]


@pytest.mark.parametrize(
    ("method", "upper", "digits"),
    [
        ("tukey", [9.275446, 11.275446, 4.056044, 5.824075, -1.422906, -3.422906], 6),
        ("lsd", [8.19, 10.19, 3.02, 4.85, -2.33, -4.33], 2),
        ("bonferroni", [9.47, 11.47, 4.24, 6.00, -1.26, -3.26], 2),
        ("scheffe", [9.66, 11.66, 4.42, 6.17, -1.10, -3.10], 2),
    ],
)
def test_coagulation_intervals_of_scholz(method, upper, digits):
    table = MeanComparisons(method=method).fit(*DIETS).table_
    assert_allclose(table["estimate"], [5, 7, 0, 2, -5, -7], atol=1e-12)
    assert_allclose(table["upper"], upper, rtol=0, atol=0.51 * 10.0**-digits)


def test_intervals_for_the_means_of_scholz():
    model = MeanComparisons(contrasts="means", method="none")
    table = model.fit(*DIETS).table_
    assert_allclose(
        table["upper"] - table["estimate"],
        [2.468145, 2.015232, 2.015232, 1.745242],
        1e-6,
    )
    flux = load_flux()
    table = model.set_params(pooled=False).fit(flux["flux"], flux["sir"]).table_
    expected = [[9.513, 9.920], [9.489, 10.477], [9.714, 11.386]]
    assert_allclose(table[["lower", "upper"]], expected, atol=5e-4)


def test_service_centre_of_scholz():
    data = load_service_center()
    weights = [
        (-2, -1, 0, 1, 2),
        (2, -1, -2, -1, 2),
        (-1, 2, 0, -2, 1),
        (1, -4, 6, -4, 1),
    ]
    contrasts = {i: pd.Series(w, [2, 3, 4, 5, 7]) for i, w in enumerate(weights)}
    table = (
        MeanComparisons(contrasts=contrasts).fit(data["staff"], data["calls"]).table_
    )
    expected = [
        [6.2697, 11.5803],
        [-7.0168, -0.7332],
        [-1.2553, 4.0553],
        [-9.5753, 4.4753],
    ]
    assert_allclose(table[["lower", "upper"]], expected, atol=5e-5)


def test_iron_of_alver():
    iron = read_data("seawater_iron.csv")
    table = (
        MeanComparisons(method="dunnett").fit(iron.iloc[:, 0], iron.iloc[:, 1]).table_
    )
    # Table 4.4 comes from R's randomised integration, whose tolerance is 0.001.
    assert_allclose(table["pvalue"], [0.9998, 0.9999, 0.0065, 0.0118, 0], atol=1e-3)
    assert_allclose(table["upper"], [0.0448, 0.0504, 0.1138, 0.1084, 0.2053], atol=2e-4)


@pytest.mark.parametrize("seed", range(2))
def test_tukey_against_scipy(seed):
    X, y, samples = one_way(seed)
    table = MeanComparisons(method="tukey").fit(X, y).table_
    expected = stats.tukey_hsd(*samples)
    pairs = np.triu_indices(4, 1)[::-1]
    assert_allclose(table["pvalue"], expected.pvalue[pairs], atol=1e-8)
    assert_allclose(
        table["lower"], expected.confidence_interval().low[pairs], atol=1e-7
    )


def test_games_howell_from_welch_tests():
    X, y, samples = one_way(0, 9)
    model = MeanComparisons(method="games_howell").fit(X, y)
    for row, (i, j) in list(enumerate(zip(*np.triu_indices(9, 1), strict=True)))[::7]:
        welch = stats.ttest_ind(samples[j], samples[i], equal_var=False)
        null = stats.studentized_range(9, welch.df)
        expected = [welch.statistic, welch.df, null.sf(abs(welch.statistic) * 2**0.5)]
        assert_allclose(
            model.table_[["statistic", "df", "pvalue"]].iloc[row], expected, 1e-6
        )
        assert_allclose(null.sf(model.critical_value_[row] * 2**0.5), 0.05, 1e-6)
    assert MeanComparisons(pooled=False).fit(X, y).table_.equals(model.table_)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_dunnett_against_scipy(alternative):
    X, y, samples = one_way(1)
    expected = stats.dunnett(
        *samples[1:], control=samples[0], alternative=alternative, rng=0
    )
    model = MeanComparisons(contrasts="control", alternative=alternative, pooled=True)
    model.fit(X, y)
    assert_allclose(model.table_["pvalue"], expected.pvalue, atol=1e-3)  # SciPy samples


@pytest.mark.parametrize(
    ("k", "df"), [(3, 1), (10, 2.5), (100, 12), (1000, 3), (1000, 5000)]
)
def test_the_studentized_range_against_scipy(k, df):
    t = np.array([0.3, 2, 4, 5.5])
    expected = stats.studentized_range.sf(t * 2**0.5, k, df)
    assert_allclose(LargestT.of_pairs([k]).sf(t, df), expected, 1e-5, 1e-9)


def dunnett_by_adaptive_quadrature(t, df, shares, two_sided):
    load, sd = np.sqrt(1 - shares), np.sqrt(shares)

    def given_scale(w):
        def integrand(z):
            out = special.ndtr((load * z - w) / sd) + two_sided * special.ndtr(
                (-load * z - w) / sd
            )
            return np.exp(-z * z / 2) * -np.expm1(
                np.log1p(-np.minimum(out, 1 - 1e-16)).sum()
            )

        return integrate.quad(
            integrand,
            -abs(w) - 9,
            abs(w) + 9,
            points=np.add.outer([-w, w], [-0.3, 0, 0.3]).ravel(),
            epsabs=0,
            epsrel=1e-7,
            limit=200,
        )[0]

    mode = (1 + max(t, 0) ** 2 / df) ** -0.5
    scale = stats.chi(df, scale=df**-0.5)
    outer = integrate.quad(
        lambda s: scale.pdf(s) * given_scale(t * s),
        0,
        7 * mode,
        points=[mode],
        epsabs=0,
        epsrel=1e-7,
    )
    return outer[0] / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(
    ("t", "df", "shares", "two_sided"),
    [
        (2.5, 3, [0.5, 0.5, 0.2], True),
        (15, 40, [0.5, 0.3, 0.9], True),
        (3, 10, [0.001, 0.002, 0.6], True),
        (1, 4, [1e-5, 0.02, 0.02], True),
        (2, 30, [1e-4, 0.003], False),
        (-0.7, 5, [0.5, 0.1], False),
        (9, 20, [0.05] * 30, False),
    ],
)
@pytest.mark.simulation
def test_dunnett_against_adaptive_quadrature(t, df, shares, two_sided):
    shares = np.array(shares)
    expected = dunnett_by_adaptive_quadrature(t, df, shares, two_sided)
    assert_allclose(LargestT.of_control([shares], two_sided).sf(t, df), expected, 1e-6)


@pytest.mark.parametrize(
    "method", ["tukey", "dunnett", "games_howell", "lsd", "sidak", "scheffe"]
)
def test_two_groups_give_the_t_test_in_the_far_tail(method):
    a, b = np.arange(10), np.arange(100, 110)
    row = MeanComparisons(method=method).fit(*groups(a=a, b=b)).table_.iloc[0]
    expected = stats.ttest_ind(b, a)
    assert_allclose(
        [row["pvalue"], row["lower"]],
        [expected.pvalue, expected.confidence_interval().low],
        1e-8,
    )


def test_bonferroni_is_the_limit_of_the_far_tail():
    assert_allclose(LargestT.of_pairs([5]).sf(25, 1e7), 20 * stats.t.sf(25, 1e7), 1e-6)


@pytest.mark.parametrize("method", ["bonferroni", "sidak"])
def test_against_statsmodels(method):
    raw, adjusted = (
        MeanComparisons(method=m).fit(*one_way(0)[:2]).table_["pvalue"]
        for m in ("none", method)
    )
    assert_allclose(adjusted, multipletests(raw, method=method)[1])


@pytest.mark.parametrize("contrasts", ["pairwise", "control", "polynomial"])
def test_lsd_waits_for_the_f_test(contrasts):
    means = [0.0, 0.1, 0.0, 0.5, 0.8, 0.9, 1.0, 1.6]
    X = pd.Series(range(8)).repeat([4, 6] * 4)
    y = np.take(means, X) + np.tile([-1, 1], 20)
    raw, lsd = (
        MeanComparisons(method=m, contrasts=contrasts).fit(X, y).table_["pvalue"]
        for m in ("none", "lsd")
    )
    gate = Anova().fit(X, y).table_["pvalue"].iloc[0]
    assert raw.min() < gate < raw.max()
    assert_allclose(lsd, np.maximum(raw, gate))


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("method", ["auto", "dunnett", "sidak", "scheffe", "none"])
def test_an_interval_touches_zero_at_its_own_pvalue(method, alternative, pooled):
    X, y = random_design(3)
    model = MeanComparisons(
        method=method, alternative=alternative, pooled=pooled, factors="A", by="B"
    )
    table = model.fit(X, y).table_
    row = table["statistic"].argmin()
    ends = model.set_params(alpha=table["pvalue"].iloc[row]).fit(X, y).table_
    assert ends["upper"].iloc[row] == pytest.approx(0, abs=1e-7)


def test_blocks_give_the_paired_t_test():
    X, y = make_heteroscedastic((2, 7), n=1, random_state=0)
    table = MeanComparisons(factors="A", max_order=1).fit(X, y).table_
    assert_allclose(table["pvalue"], stats.ttest_rel(y[:7], y[7:]).pvalue)


@pytest.mark.parametrize("method", ["tukey", "dunnett", "scheffe", "sidak"])
def test_groups_without_a_variance(method):
    X, y = groups(a=[1, 1], b=[2, 2], c=[3, 5], d=[9])
    with quietly():
        table = MeanComparisons(method=method, pooled=False).fit(X, y).table_
    defined = table.index.isin(["c - a", "c - b"])
    assert table["pvalue"].notna().tolist() == defined.tolist()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"method": "tukey", "contrasts": "means"}, 'needs contrasts="pairwise"'),
        ({"method": "tukey", "alternative": "less"}, "two-sided"),
        ({"method": "lsd", "pooled": False}, "pooled=True"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        MeanComparisons(**params).fit(*DIETS)

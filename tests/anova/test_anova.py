"""The F test, Welch's test and the randomisation test."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.oneway import anova_oneway

from skmulti import Anova, InferenceWarning
from skmulti._fit import permutation as _permutation
from skmulti.datasets import load_coagulation, load_flux, make_heteroscedastic
from tests.helpers import (
    assert_rate,
    groups,
    indicators,
    potato_rows,
    quietly,
    random_design,
    read_data,
)

FLUX = load_flux()["flux"], load_flux()["sir"]
SQUARE = pd.DataFrame({"g": list("aaaabbbb"), "h": list("xxyyxxyy")})


def permuting(**params):
    return Anova(method="permutation", random_state=0, **params)


def test_the_examples_of_scholz():
    table = Anova().fit(*FLUX).table_
    assert_allclose(table["sum_sq"], [2.1733, 4.4717], atol=5e-5)
    assert_allclose(
        table.loc["flux", ["statistic", "pvalue"]].tolist(),
        [3.645173, 0.051264],
        atol=5e-7,
    )
    data = load_coagulation()
    row = Anova().fit(data["diet"], data["time"]).table_.loc["diet"]
    assert_allclose([row["statistic"], row["pvalue"]], [13.571429, 4.658471e-05], 1e-6)
    assert_allclose(
        [row["partial_eta_sq"], row["omega_sq"]], [228 / 340, 211.2 / 345.6]
    )


def test_crabs():
    crabs = read_data("hermit_crabs.csv")
    for y, expected in (
        (crabs["count"], 2.9669),
        (np.log(crabs["count"] + 1 / 6), 2.3226),
    ):
        table = Anova().fit(crabs["site"], y).table_
        assert table.loc["site", "statistic"] == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("ss_type", "car"),
    [
        (1, [46.02123, 26.28699, 16.21922]),
        (2, [20.21991, 26.57571, 15.82573]),
        (3, [25.44653, 20.12333, 10.42072]),
    ],
)
def test_potato_against_r(ss_type, car):
    table = Anova(ss_type=ss_type).fit(*potato_rows()).table_
    assert_allclose(table["statistic"].iloc[:3], car, atol=5e-6)


@pytest.mark.parametrize(
    "name", ["SiRstv", "AtmWtAg", *(f"SmLs0{i}" for i in range(1, 10))]
)
def test_nist_certified_values(name):
    certified = read_data("nist_anova/certified_values.csv", index_col=0).loc[name]
    suffix = ".csv.gz" if name == "SmLs09" else ".csv"
    rows = read_data(f"nist_anova/{name}{suffix}")
    table = Anova().fit(rows["group"], rows["y"]).table_
    assert_allclose(
        table["statistic"].iloc[0], certified["f"], 1e-3 if name >= "SmLs07" else 1e-9
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("max_order", [1, 2, 3])
@pytest.mark.parametrize("ss_type", [1, 2, 3])
def test_against_statsmodels(seed, max_order, ss_type):
    X, y = random_design(seed)
    data = X.rename(columns=str.lower).assign(y=y)
    fit = smf.ols(f"y ~ (C(a, Sum) + C(b, Sum) + C(c, Sum)) ** {max_order}", data).fit()
    expected = anova_lm(fit, typ=ss_type).drop("Intercept", errors="ignore")
    model = Anova(method="f", ss_type=ss_type, max_order=max_order).fit(X, y)
    assert_allclose(
        model.table_[["sum_sq", "df", "statistic", "pvalue"]],
        expected[["sum_sq", "df", "F", "PR(>F)"]],
        1e-8,
    )
    prediction = fit.get_prediction()
    assert_allclose(
        model.transform(X), np.c_[prediction.predicted_mean, prediction.se_mean], 1e-8
    )
    assert_allclose(model.effects_.iloc[:3], np.c_[fit.params, fit.bse][:3], 1e-8)


def residual(columns, y):
    fitted = columns @ np.linalg.lstsq(columns, y, rcond=1e-10)[0]
    return np.array(
        [np.sum((y - fitted) ** 2), len(y) - np.linalg.matrix_rank(columns)]
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("ss_type", [1, 2])
def test_empty_cells_against_regression_on_indicators(seed, ss_type):
    X, y = random_design(seed, (3, 3, 2), empty=4)
    with quietly():
        model = Anova(ss_type=ss_type).fit(X, y)
    for i, term in enumerate(model.terms_):
        rest = [t for t in model.terms_ if not set(term) <= set(t)]
        rest = model.terms_[:i] if ss_type == 1 else rest
        expected = residual(indicators(X, rest), y) - residual(
            indicators(X, [*rest, term]), y
        )
        assert_allclose(model.table_[["sum_sq", "df"]].iloc[i], expected, atol=1e-9)


def test_type_3_with_an_empty_cell_compares_the_complete_levels():
    X, y = make_heteroscedastic((3, 2), n=[3, 5, 4, 6, 0, 7], random_state=0)
    with pytest.warns(InferenceWarning, match="Type III tests of 'A', 'B'"):
        model = Anova(ss_type=3).fit(X, y)
    cells, weights = model.cells_, np.array([1, 1, -1, -1, 0])
    expected = (weights @ cells["mean"]) ** 2 / (weights**2 @ (1 / cells["n"]))
    assert_allclose(model.table_.loc["A", ["sum_sq", "df"]].tolist(), [expected, 1])
    with quietly():
        recoded = Anova(ss_type=3).fit(X.replace({"a3": "a0", "b1": "b9"}), y)
    assert_allclose(recoded.table_["sum_sq"], model.table_["sum_sq"])


def test_type_3_ignores_coding():
    y = [1, 2, 3, 4, 5, 6, 1, 2]
    for X in SQUARE, SQUARE.replace({"a": "z"}):
        assert_allclose(
            Anova(ss_type=3).fit(X, y).table_["statistic"].iloc[:3], [4, 4, 36]
        )


def test_an_empty_cell_leaves_the_interaction_no_df():
    with pytest.warns(InferenceWarning, match=r"\('b', 'y'\).*'g:h'"):
        table = Anova().fit(SQUARE[:6], np.arange(1, 7)).table_
    assert table["df"].tolist() == [1, 1, 0, 3]
    assert_allclose(table["statistic"], [32, 8, np.nan, np.nan])


@pytest.mark.parametrize("ss_type", [1, 2, 3])
def test_a_nested_factor(ss_type):
    X, y = make_heteroscedastic((3, 4), n=3, random_state=0)
    crossed = Anova().fit(X, y).table_["sum_sq"]
    nested = Anova(terms=["A", ("A", "B")], ss_type=ss_type).fit(X, y).table_
    assert nested["df"].tolist() == [2, 9, 24]
    assert_allclose(nested["sum_sq"][:2], [crossed["A"], crossed["B"] + crossed["A:B"]])


def test_blocks_give_the_paired_t_test():
    X, y = make_heteroscedastic((2, 7), n=1, random_state=0)
    pvalue = Anova(max_order=1).fit(X, y).table_.loc["A", "pvalue"]
    assert_allclose(pvalue, stats.ttest_rel(y[:7], y[7:]).pvalue)


def test_an_exact_fit_has_no_test():
    X, _ = make_heteroscedastic((3, 3), n=1)
    with pytest.warns(InferenceWarning, match="residual variance is zero"):
        model = Anova(max_order=1).fit(
            X, np.add.outer([0.1, 0.7, 5.3], [0.2, 0.3, 9]).ravel()
        )
    assert model.table_["pvalue"].isna().all()


def test_lack_of_fit():
    X, y = random_design(0, (3, 4))
    model = Anova().fit(X, y)
    columns = ["statistic", "df", "pvalue"]
    assert_allclose(
        model.test_model(["A", "B"])[columns].tolist(),
        model.table_.loc["A:B", columns].tolist(),
    )


@pytest.mark.parametrize("seed", range(3))
def test_one_way_against_scipy_and_statsmodels(seed):
    X, y = random_design(seed, (5,))
    samples = [values for _, values in y.groupby(X["A"])]
    columns = ["statistic", "pvalue"]
    assert_allclose(Anova().fit(X, y).table_[columns].iloc[0], stats.f_oneway(*samples))
    welch, expected = Anova(method="welch").fit(X, y).table_, anova_oneway(samples)
    assert_allclose(welch[columns].iloc[0], [expected.statistic, expected.pvalue])
    assert_allclose(welch["df"], expected.df)


def test_welch_names_the_groups_without_a_variance():
    with pytest.warns(InferenceWarning, match="(?s)'d'.*'a', 'b'"):
        table = (
            Anova(method="welch")
            .fit(*groups(a=[1, 1], b=[2, 2], c=[3, 5], d=[9]))
            .table_
        )
    assert table["pvalue"].isna().all()


def test_the_exact_randomisation_test_of_scholz():
    model = permuting().fit(*FLUX)
    assert model.table_.loc["flux", "pvalue"] == pytest.approx(
        741_048 / 17_153_136, 1e-12
    )
    assert model.table_.loc["flux", "mc_error"] == 0
    assert "exact" in model.summary().facts["Resamples"]


@pytest.mark.parametrize(
    "n", [(2, 5), (3, 3), (2, 2, 2), (1, 3, 3), (2, 2, 3), (1, 2, 2, 2)]
)
def test_enumeration_against_every_permutation(n, monkeypatch):
    monkeypatch.setattr(_permutation, "BATCH_ENTRIES", 40)
    y = np.random.default_rng(0).integers(0, 5, sum(n))
    parts = np.split(np.array(list(permutations(y))), np.cumsum(n)[:-1], axis=1)
    between = sum(part.sum(axis=1) ** 2 * (60 // part.shape[1]) for part in parts)
    X = pd.Series(np.repeat(range(len(n)), n))
    for values in y, y / 10 + 1e6:
        assert_allclose(
            permuting().fit(X, values).table_["pvalue"].iloc[0],
            np.mean(between >= between[0]),
        )


def test_rounding_does_not_break_ties():
    X, y = groups(a=[0.1, 0.2, 0.3], b=[0.3, 0.2, 0.1])
    assert permuting().fit(X, y).table_["pvalue"].iloc[0] == 1


def test_sampling_agrees_with_enumeration(monkeypatch):
    monkeypatch.setattr(_permutation, "MAX_SPLITS", 0)
    tables = [permuting(n_resamples=99_999, n_jobs=j).fit(*FLUX).table_ for j in (1, 2)]
    assert_rate(tables[0].loc["flux", "pvalue"], 0.043202, 99_999)
    assert tables[0].equals(tables[1])


def test_permuted_residuals_against_refitting():
    X, y = make_heteroscedastic(
        (2, 2), n=[1, 2, 2, 2], mean=[0, 3, 1, 4], random_state=0
    )
    small, big = (indicators(X, terms) for terms in (["B"], ["A", "B"]))
    leave = [np.eye(7) - m @ np.linalg.pinv(m) for m in (small, big)]
    draws = np.array(list(permutations(leave[0] @ y)))
    ratio = np.divide(*(np.sum((draws @ m) ** 2, axis=1) for m in leave))
    pvalue = permuting(max_order=1).fit(X, y).table_.loc["A", "pvalue"]
    assert_rate(pvalue, np.mean(ratio >= ratio[0] * (1 - 1e-9)), 9999)


def test_bad_parameters():
    X, y = random_design(0)
    for params, message in [
        ({"ss_type": 4}, "1, 2, 3"),
        ({"method": "welch"}, "PBAnova"),
    ]:
        with pytest.raises(ValueError, match=message):
            Anova(**params).fit(X, y)
    assert not hasattr(permuting(), "partial_fit")
    with pytest.raises(ValueError, match="every observation"):
        permuting().partial_fit(X, y)
    with pytest.raises(ValueError, match="every observation"):
        permuting().fit_summary(pd.Series([1, 2]), n=3, mean=[0, 1], sd=1)


def test_codes_are_labels():
    for codes, scale in product([[1, 2, 3], [1, 2, 10]], [1, 1e-150]):
        y = scale * np.array([1, 2, 3, 7, 8, 9, 1, 2, 3])
        table = Anova().fit(pd.Series(codes).repeat(3), y).table_
        assert_allclose([*table["df"], table["statistic"].iloc[0]], [2, 6, 36])

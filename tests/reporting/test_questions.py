"""The questions of a paper. References are from emmeans 1.8.4, car and multcomp."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import (
    Anova,
    InferenceWarning,
    MeanComparisons,
    MixedAnova,
    MMLContrasts,
    PBAnova,
)
from skmulti.datasets import load_coagulation
from skmulti.robust import location_scale
from tests.helpers import assert_rate, groups, random_design, read_data
from tests.mixed.test_twin import split_plot

X, y = random_design(0, (3, 2))
DIETS = load_coagulation()


def diets(**params):
    return Anova(**params).fit(DIETS[["diet"]], DIETS["time"])


def conformity(*columns, **params):
    data = read_data("textbook/conformity.csv")
    return Anova(**params).fit(data[["partner.status", *columns]], data["conformity"])


def test_means_at_a_value_of_a_covariate():
    terms = ["partner.status", ("partner.status", "fscore")]
    model = conformity("fscore", covariates="fscore", terms=terms)
    table = model.compare(at={"fscore": 30}).table_
    assert_allclose(
        table.loc[["low - high"], ["estimate", "std_error"]],
        [[-7.701009, 1.864814]],
        1e-6,
    )
    blocks = model.compare(at={"fscore": [30, 50]})
    assert blocks.table_["label"].tolist() == [
        "fscore 30: low - high",
        "fscore 50: low - high",
    ]
    rows = blocks.means_.index.to_frame(index=False)[["partner.status", "fscore"]]
    assert_allclose(blocks.means_[["mean", "std_error"]], model.transform(rows))
    with pytest.warns(InferenceWarning, match="standard deviations from its mean"):
        model.compare(at={"fscore": 300})
    with pytest.raises(ValueError, match="at names 'score', which is not a covariate"):
        model.compare(at={"score": 30})


def test_simple_effects_interaction_contrasts_and_effect_sizes():
    model = conformity("fcategory", ss_type=3)
    simple = model.simple_effects("fcategory", by="partner.status")
    assert_allclose(simple.loc["high"][:3].astype(float), [2.138324, 2, 39], 1e-6)
    table = model.compare(
        ["partner.status", "fcategory"], contrasts="interaction"
    ).table_
    row = table.loc["(low - high) × (low - high)", ["estimate", "std_error"]]
    assert_allclose(row.astype(float), [-9.267857, 3.450653], 1e-6)
    sizes = model.effect_sizes(alpha=0.1).loc["partner.status"]
    assert_allclose(
        sizes[["partial_eta_sq", "lower", "upper"]],
        [0.226574, 0.061568, 0.402024],
        atol=1e-6,
    )


def test_ratios_on_the_original_scale():
    pigs = read_data("textbook/pigs.csv")
    model = Anova(method="f", max_order=1, response_transform="log").fit(
        pigs[["source", "percent"]], pigs["conc"]
    )
    found = model.compare("source", weights="equal")
    ratios = found.table_.loc["soy - fish", ["ratio", "ratio_lower", "ratio_upper"]]
    assert_allclose(ratios.astype(float), [1.313595, 1.150506, 1.499803], 1e-6)
    means = found.means_.loc["fish", ["response", "response_lower", "response_upper"]]
    assert_allclose(means, [29.79952, 27.62197, 32.14874], 1e-6)


@pytest.mark.parametrize(
    "model", [Anova(), PBAnova(random_state=0), MixedAnova(random="A")]
)
@pytest.mark.parametrize(
    ("name", "inverse"),
    [("log", np.exp), ("sqrt", np.square), ("logit", stats.logistic.cdf)],
)
def test_a_transform_is_the_fit_of_transformed_values(model, name, inverse):
    values = 3 + y / 4
    model.set_params(response_transform=None).fit(X, values)
    pvalues, predicted = model.table_["pvalue"], model.predict(X)
    model.set_params(response_transform=name).fit(X, inverse(values))
    assert_allclose(model.table_["pvalue"], pvalues, 1e-6)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), inverse(predicted))
    assert ("ratio" in model.compare("B").table_) == (name != "sqrt")
    with pytest.raises(ValueError, match=f'"{name}", y must be .* at the positions 0'):
        model.fit(X, np.append(-1, inverse(values)[1:]))


def test_the_multivariate_t():
    data = read_data("textbook/cholesterol.csv")
    first, second, third, *drugs = sorted(set(data["trt"]))
    contrasts = {
        "a": {second: 1, first: -1},
        "b": {third: 1, first: -1},
        "c": {third: 1, second: -1},
        "d": dict.fromkeys(drugs, 1 / 2)
        | dict.fromkeys([first, second, third], -1 / 3),
    }
    model = Anova().fit(data[["trt"]], data["response"])
    pvalue = model.compare(contrasts=contrasts, method="single_step").table_["pvalue"]
    assert_allclose(pvalue[:3], [0.0742, 0.00015, 0.1158], atol=2e-4, rtol=0)
    assert pvalue["d"] < 1e-10


def test_the_multivariate_t_of_all_pairs_is_tukeys():
    model = Anova().fit(*random_design(0, (4,), sizes=(5, 6)))
    expected = model.compare().table_["pvalue"]
    assert_allclose(
        model.compare(method="single_step").table_["pvalue"], expected, 0.005
    )


def test_null_and_equivalence_against_t_tests():
    a, b = np.random.default_rng(0).normal(size=(2, 15))
    model = Anova().fit(*groups(a=a, b=b))
    above, below = (
        stats.ttest_ind(b - shift, a, alternative=side).pvalue
        for shift, side in [(-1, "greater"), (1, "less")]
    )
    assert_allclose(
        model.compare(null=-1, alternative="greater").table_["pvalue"], above
    )
    found = model.compare(alternative="equivalence", margin=1)
    assert_allclose(found.table_["pvalue"], max(above, below))
    assert_allclose(
        found.table_[["lower", "upper"]],
        [stats.ttest_ind(b, a).confidence_interval(0.9)],
    )
    assert not hasattr(found, "letters_")
    assert model.compare(pooled=False).summary().title == "Welch's t test"
    with pytest.raises(ValueError, match="margin go together"):
        model.compare(alternative="equivalence")


def test_hsus_intervals_by_their_formula_for_equal_sizes():
    rows, values = random_design(3, (4,), sizes=(6, 7))
    model = Anova().fit(rows, values)
    dunnett = model.compare(contrasts="control", alternative="greater")
    margin = dunnett.critical_value_ * dunnett.table_["std_error"].iloc[0]
    means = dunnett.means_["mean"].to_numpy()
    lead = means - [np.delete(means, i).max() for i in range(4)]
    table = model.compare(contrasts="best", alternative="greater").table_
    expected = [lead, np.minimum(lead - margin, 0), np.maximum(lead + margin, 0)]
    assert_allclose(table[["estimate", "lower", "upper"]].T, expected, atol=1e-7)
    assert (table["reject"] == (table["upper"] == 0)).all()
    mirrored = (
        Anova().fit(rows, -values).compare(contrasts="best", alternative="less").table_
    )
    assert_allclose(-mirrored[["estimate", "upper", "lower"]].T, expected, atol=1e-7)


def test_consecutive_levels_and_their_labels():
    doses = X.assign(A=X["A"].str[1].astype(int)).rename(columns={"A": "dose"})
    model = Anova().fit(doses, y)
    found = model.compare("dose", by="B", contrasts="consecutive")
    assert found.table_["label"].tolist()[:2] == [
        "B b1: dose 2 - dose 1",
        "B b1: dose 3 - dose 2",
    ]
    assert_allclose(
        found.table_["estimate"], found.means_["mean"].groupby("B").diff().dropna()
    )
    assert model.compare("B", by="dose").table_["label"].iloc[1] == "dose 2: b2 - b1"


def test_permutation_against_a_loop():
    data = DIETS[DIETS["diet"] != "C"]
    codes, values = (
        pd.factorize(data["diet"], sort=True)[0],
        data["time"].to_numpy(float),
    )
    n, rng = np.bincount(codes), np.random.default_rng(0)

    def statistics(v):
        means = np.bincount(codes, v) / n
        variance = np.sum((v - means[codes]) ** 2) / (len(v) - 3)
        i, j = np.triu_indices(3, 1)
        return np.abs(means[i] - means[j]) / np.sqrt(variance * (1 / n[i] + 1 / n[j]))

    observed = statistics(values)
    order = np.argsort(observed)
    null = np.array([statistics(rng.permutation(values))[order] for _ in range(4000)])
    stepped = np.mean(
        np.maximum.accumulate(null, axis=1) >= observed[order] - 1e-9, axis=0
    )
    expected = np.maximum.accumulate(stepped[::-1])[::-1][np.argsort(order)]
    direct = MeanComparisons(method="permutation", random_state=0).fit(
        data[["diet"]], values
    )
    assert_rate(direct.table_["pvalue"], expected, 4000, 9999)
    model = Anova().fit(data[["diet"]], values)
    with pytest.raises(ValueError, match="has not kept"):
        pickle.loads(pickle.dumps(model)).compare(method="permutation")
    later = model.compare(method="permutation", random_state=0)
    assert_allclose(later.table_["pvalue"], direct.table_["pvalue"])


def test_simple_effects_under_unequal_variances_are_welchs_tests():
    table = PBAnova(random_state=0).fit(X, y).simple_effects("A", by="B")
    for level, row in table.iterrows():
        own = X["B"] == level
        welch = Anova(method="welch").fit(X.loc[own, ["A"]], y[own]).table_
        assert_allclose(row["pvalue"], welch["pvalue"].iloc[0])


def test_simple_effects_within_subjects_are_hotellings_tests():
    rows, values = split_plot(5)
    strata = Anova(subject="plot").fit(rows, values)
    mixed = MixedAnova(subject="plot", time="sub", correlation="unstructured").fit(
        rows, values
    )
    for factor, by in ("sub", "whole"), ("whole", "sub"):
        expected = mixed.simple_effects(factor, by=by).iloc[:, :4]
        assert_allclose(
            strata.simple_effects(factor, by=by).iloc[:, :4], expected, 1e-5
        )


def test_simple_effects_with_an_empty_cell():
    kept = (X["A"] != "a1") | (X["B"] != "b1")
    with pytest.warns(InferenceWarning):
        model = Anova().fit(X[kept], y[kept])
    simple = model.simple_effects("A", by="B")
    assert simple["df"].tolist() == [1, 2]
    with pytest.warns(InferenceWarning, match="NaN for 'a1'"):
        assert model.simple_effects("B", by="A")["pvalue"].isna().tolist() == [
            True,
            False,
            False,
        ]


def test_w24_locations_are_those_of_each_cell():
    model = MMLContrasts(method="w24", random_state=0).fit(
        DIETS[["diet"]], DIETS["time"]
    )
    cells = DIETS.groupby("diet")["time"]
    expected = [location_scale(own, method="w24")[0] for _, own in cells]
    assert_allclose(model.means_["mean"], expected)
    with pytest.raises(ValueError, match="three observations in each cell"):
        model.fit(*groups(a=[1, 2], b=[1, 2, 4]))


def test_each_mean_has_its_own_interval():
    means = diets().compare().means_
    expected = stats.t.interval(0.95, 20, means["mean"], means["std_error"])
    assert_allclose(means[["lower", "upper"]].T, expected)

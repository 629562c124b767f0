"""Values from lme4 1.1-31, lmerTest, pbkrtest, nlme, mmrm and emmeans.

Those programs stop early, so variances are compared to four digits.
"""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmulti import InferenceWarning, MixedAnova
from tests.helpers import read_data

F_AND_DF = ["statistic", "df_error"]
CONTRAST = ["estimate", "std_error", "df"]


def fit(data, response, **params):
    return MixedAnova(ss_type=3, **params).fit(
        data.drop(columns=response), data[response]
    )


def variances(model):
    return model.variance_components_["estimate"]


def contrast(model, row, *factors, **options):
    table = model.compare(*factors, weights="equal", **options).table_
    return table.loc[row, CONTRAST].astype(float)


def test_a_split_plot_with_lost_plots():
    data = read_data("mixed/beets_split_plot.csv").drop(index=[2, 18], columns="yield")
    terms = ["block", "harvest", "sow", ("harvest", "sow")]
    with pytest.warns(InferenceWarning, match="breaks down for 'block'"):
        model = fit(data, "sugpct", random=[("block", "harvest")], terms=terms)
    assert_allclose(variances(model), [0.00101082, 0.00148854], 1e-4)
    expected = [[14.446179, 1.992855], [139.98389, 14.087385]]
    assert_allclose(model.table_.loc[["harvest", "sow"], F_AND_DF], expected, 1e-5)
    assert_allclose(
        model.table_.iloc[3, [0, 3]].astype(float), [4.576185, 0.0141731], 1e-5
    )
    assert 0.1 < model.table_.loc["block", "pvalue"] < 0.5
    assert_allclose(
        contrast(model, "sow2 - sow1", "sow"), [0.116667, 0.0222751, 14.0015], 1e-5
    )


def test_sites():
    random = ["site", ("site", "block"), ("site", "trt")]
    model = fit(
        read_data("mixed/maize_sites.csv"), "harvwt", random=random, terms=["trt"]
    )
    assert_allclose(variances(model), [2.0380, 0.058818, 0.192512, 0.747079], 1e-4)
    assert_allclose(model.table_[F_AND_DF], [[5.34355, 79.135]], 1e-5)


def test_no_fixed_term():
    data = read_data("textbook/pastes_nested.csv").drop(columns="cask")
    model = fit(data, "strength", random=["batch", "sample"])
    assert_allclose(variances(model), [1.65731, 8.43367, 0.678], 1e-4)
    assert model.table_.empty
    assert "batch 1.657" in str(model.summary())


def test_a_random_slope():
    data = read_data("textbook/sleep_repeated.csv")
    slopes = {"Subject": ["Days"]}
    model = fit(
        data, "Reaction", random=["Subject"], random_slopes=slopes, covariates="Days"
    )
    assert_allclose(variances(model), [612.09, 35.0717, 654.941], 1e-4)
    assert_allclose(model.covariances_["Subject"].iloc[0, 1], 9.6043, 1e-4)
    assert_allclose(model.slopes_[CONTRAST], [[10.467286, 1.545789, 17]], 1e-5)
    assert_allclose(model.predict(data.iloc[:1, 1:]), 253.6637, 1e-6)
    assert_allclose(model.log_likelihood_, -871.8141, 1e-7)


def test_subjects_crossed_with_items():
    data = read_data("mixed/word_recognition.csv.gz")
    params = {"random": ["id", "item"], "random_slopes": {"id": ["stimulus"]}}
    table = fit(data, "log_rt", method="satterthwaite", **params).table_
    assert_allclose(table.loc["stimulus", F_AND_DF].astype(float), [6.007, 29.04], 1e-4)
    assert_allclose(table.loc["frequency", "statistic"], 62.132, 1e-5)


def test_autoregressive_errors():
    params = {"subject": "Cow", "time": "Time", "correlation": "ar1"}
    model = fit(
        read_data("mixed/milk_protein.csv"), "protein", method="satterthwaite", **params
    )
    first = model.covariances_["Cow"].iloc[0].to_numpy()
    assert_allclose([first[1] / first[0], first[0]], [0.656206, 0.0964003], 1e-5)
    assert_allclose(model.table_["statistic"][1:], [13.746002, 0.882201], 1e-5)


@pytest.mark.parametrize(
    ("params", "expected"),
    [
        ({"method": "satterthwaite"}, [-0.385276, 0.0253776, 672.69]),
        ({"method": "kenward_roger"}, [-0.385276, 0.0253798]),
        (
            {"method": "satterthwaite", "variance_by": "arm"},
            [-0.386088, 0.0252233, 667.37],
        ),
    ],
)
def test_dropouts(params, expected):
    wide = read_data("mixed/gum_trial.csv")
    data = wide.melt(["patient", "arm", "clinic", "baseline"], var_name="visit")
    design = {"subject": "patient", "time": "visit", "covariates": "baseline"}
    terms = ["clinic", "arm", "visit", ("arm", "visit")]
    model = fit(data, "value", terms=terms, nan_policy="omit", **design, **params)
    found = contrast(model, ("visit5", "T - C"), "arm", by="visit")
    assert_allclose(found[: len(expected)], expected, 1e-5)


def test_ten_visits():
    design = {"subject": "USUBJID", "time": "AVISIT", "covariates": "BCVA_BL"}
    terms = ["RACE", "ARMCD", "AVISIT", ("ARMCD", "AVISIT")]
    data = read_data("mixed/eye_trial_simulated.csv.gz")
    model = fit(data, "BCVA_CHG", terms=terms, method="satterthwaite", **design)
    found = contrast(model, ("VIS10", "TRT - CTL"), "ARMCD", by="AVISIT")
    assert_allclose(found, [3.072232, 0.181480, 662.06], 1e-4)


def test_lecture_ratings():
    data = read_data("mixed/lecture_ratings_all.csv.gz")
    # Satterthwaite's df depend a little on the first level, which in lme4's copy is 15.
    order = [15, *(dept for dept in sorted(set(data["dept"])) if dept != 15)]
    data["dept"] = pd.Categorical(data["dept"], order)
    model = fit(data, "y", random=["s", "d"], random_slopes={})
    assert_allclose(variances(model), [0.105620, 0.262339, 1.384932], 1e-5)
    assert_allclose(model.table_["statistic"][1:], [1.97205, 8.47154], 1e-5)
    assert_allclose(model.table_.loc["dept", "df_error"], 1323.3, 1e-4)

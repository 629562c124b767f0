"""Values from limma 3.54 on the leukaemia arrays of Chiaretti et al. (2004)."""

import pytest
from numpy.testing import assert_allclose

from skmulti import DifferentialExpression
from tests.helpers import read_data


@pytest.fixture(scope="module")
def arrays():
    X = read_data("all_leukemia.csv.gz", index_col=0).T
    return X, read_data("all_leukemia_samples.csv", index_col=0)


@pytest.fixture(scope="module")
def two_subtypes(arrays):
    X, samples = arrays
    kept = samples["subtype"].isin(["BCR/ABL", "NEG"])
    return X[kept], samples[kept]


def moderated(**params):
    return DifferentialExpression(method="moderated_t", nan_policy="omit", **params)


def adjusted(two_subtypes, **params):
    X, samples = two_subtypes
    model = moderated(control="NEG", **params)
    return model.fit(X, samples["subtype"], samples[["sex", "age"]])


def assert_printed(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=5e-7)


def test_each_subtype_against_a_control(arrays):
    X, samples = arrays
    model = moderated(control="NEG").fit(X, samples["subtype"])
    row = model.contrasts_.loc[("BCR/ABL - NEG", "1635_at")]
    assert_printed(
        [model.prior_df_, row["estimate"], row["statistic"]],
        [3.080818, 1.202678, 7.475748],
    )
    found = model.contrasts_.groupby("contrast")["selected"].sum().to_dict()
    assert found == {"BCR/ABL - NEG": 61, "ALL1/AF4 - NEG": 118, "E2A/PBX1 - NEG": 37}


def test_moderated_f(arrays):
    X, samples = arrays
    table = moderated(omnibus="f").fit(X, samples["subtype"]).table_
    assert table["selected"].sum() == 243
    assert_printed(table.loc["40763_at", "statistic"], 173.941762)


def test_sex_and_age(two_subtypes):
    model = adjusted(two_subtypes)
    row = model.table_.loc["1635_at"]
    assert_printed(
        [model.prior_df_, row["estimate"], row["statistic"]],
        [3.003529, 1.074769, 5.743437],
    )
    assert model.get_support().sum() == 14
    facts = model.summary().facts
    assert facts["Rows used"] == "36 BCR/ABL, 40 NEG; 3 samples omitted"
    assert facts["Adjusted for"] == "sex (2 levels), age (slope)"


def test_trend(two_subtypes):
    model = adjusted(two_subtypes, trend=True)
    statistic = model.table_.loc["1635_at", "statistic"]
    assert_printed([statistic, model.prior_df_], [5.745269, 3.498717])
    assert model.prior_var_.shape == (3157,)


def test_least_effect(two_subtypes):
    table = adjusted(two_subtypes, min_effect=0.25).table_
    assert_allclose(table.loc["1635_at", "pvalue"], 1.716243e-5, rtol=5e-7)


def test_slope_on_age(two_subtypes):
    X, samples = two_subtypes
    model = moderated(target="continuous")
    model.fit(X, samples["age"], samples[["subtype", "sex"]])
    row = model.table_.loc["41060_at"]
    assert_allclose([row["estimate"], row["statistic"]], [0.01579088, 4.522152], 5e-7)

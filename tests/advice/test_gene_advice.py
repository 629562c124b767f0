"""Follow each way out of a refusal of genes or effects, and check the answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline

from skmulti import (
    DifferentialExpression,
    InferenceWarning,
    LogCPM,
    SampleNormalizer,
    SignErrorController,
)
from tests.helpers import refusal

RNG = np.random.default_rng(0)
NAMES = [f"s{i}" for i in range(16)]
CLASSES = pd.Series(np.repeat(["KO", "WT"], 8), NAMES)
IS_KO = (CLASSES == "KO").to_numpy()[:, None]
# Twenty genes rise by 3 in the knockouts, and twenty fall by 3.
EFFECTS = np.repeat([3, -3, 0], [20, 20, 960])
LOGS = pd.DataFrame(
    RNG.normal(9, 1.5, 1000) + EFFECTS * IS_KO + RNG.normal(0, 0.3, (16, 1000)), NAMES
).add_prefix("g")


def fit(X, y=CLASSES, control="WT", **options):
    return DifferentialExpression(control=control).fit(X, y, **options)


def assert_finds_the_effects(model):
    """At an FDR of 0.05, forty true genes bring two false ones, and seldom eight."""
    selected = model.get_support()
    assert selected[:40].all()
    assert selected[40:].sum() < 8
    assert_allclose(model.table_["estimate"][:40], EFFECTS[:40], atol=0.9)


def test_knockouts_and_wild_types():
    assert "control='WT'" in refusal(fit, LOGS, control=None)
    assert_finds_the_effects(fit(LOGS))
    selector = DifferentialExpression()
    assert_array_equal(selector.fit_transform(LOGS, CLASSES), fit(LOGS).transform(LOGS))
    assert_finds_the_effects(selector)


def test_a_sample_sheet_in_another_order():
    sheet = CLASSES.sample(frac=1, random_state=0)
    assert "y.loc[X.index]" in refusal(fit, LOGS, sheet)
    assert_finds_the_effects(fit(LOGS, sheet.loc[LOGS.index]))


@pytest.mark.parametrize("depth", [1 + IS_KO / 2, np.tile([[1], [2]], (8, 1))])
def test_counts_and_their_logs(depth):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(2**LOGS * depth), NAMES)
    logs = np.log2(counts + 0.5)
    for X in counts, logs:
        assert "assume_normalized=True" in refusal(fit, X)
    assert "LogCPM" in refusal(SampleNormalizer().fit, counts)
    assert "SampleNormalizer" in refusal(LogCPM().fit, logs)
    assert_finds_the_effects(fit(LogCPM().fit_transform(counts)))
    assert_finds_the_effects(fit(SampleNormalizer().fit_transform(logs)))
    as_it_is = DifferentialExpression(method="t", control="WT", assume_normalized=True)
    expected = stats.ttest_ind(logs[:8], logs[8:]).pvalue
    assert_allclose(as_it_is.fit(logs, CLASSES).pvalues_, expected)


def test_the_rows_of_a_counting_program():
    counts = np.rint(2**LOGS)
    message = refusal(LogCPM().fit, counts.assign(__no_feature=1e7))
    assert "X.drop(columns=['__no_feature'])" in message
    assert_finds_the_effects(fit(LogCPM().fit_transform(counts)))


def test_samples_that_are_many():
    tall = np.tile(LOGS.iloc[:, :20], (70, 1))
    assert "fit(X, X.index)" in refusal(SampleNormalizer().fit, tall)
    X = pd.DataFrame(tall)
    normalized = SampleNormalizer(method="median").fit(X, X.index).transform(X)
    assert_allclose(np.median(normalized, axis=1), np.median(tall, axis=1).mean())


def test_numbered_batches():
    batch = pd.Series([1, 1, 1, 2, 2, 3, 4, 4, 1, 2, 2, 3, 3, 3, 4, 4], NAMES)
    X = LOGS + np.random.default_rng(1).normal(size=(5, 1000))[batch]
    assert 'astype("category")' in refusal(fit, X, covariates=batch)
    assert_finds_the_effects(fit(X, covariates=batch.astype("category")))
    sloping = LOGS + np.outer(batch, np.random.default_rng(1).normal(0, 0.5, 1000))
    assert_finds_the_effects(fit(sloping, covariates=batch.astype(float)))


def test_a_trend_over_classes_of_text():
    labels, dose = ["low", "medium", "high"], np.arange(16) % 3
    X = LOGS.iloc[:, 40:] + np.outer(dose, np.arange(960) == 0)
    y = np.array(labels)[dose]
    model = DifferentialExpression(contrasts="polynomial")
    assert "pandas.Categorical" in refusal(model.fit, X, y)
    model.fit(X, pd.Categorical(y, categories=labels, ordered=True))
    assert model.contrasts_["estimate"].iloc[0] == pytest.approx(2**0.5, abs=0.4)


def test_a_protein_without_values():
    model = DifferentialExpression(control="WT", nan_policy="omit")
    with pytest.warns(InferenceWarning, match="one value or none.*'gone'") as caught:
        model.fit(LOGS.assign(gone=np.nan), CLASSES)
    assert "Constant" not in str(caught[0].message)


def test_p_values_as_z_scores():
    z = fit(LOGS).table_["z"].clip(-8, 8)
    pvalues = 2 * stats.norm.sf(np.abs(z))
    assert "norm.isf(p / 2)" in refusal(SignErrorController().fit, pvalues)
    signs = SignErrorController().fit_predict(np.sign(z) * stats.norm.isf(pvalues / 2))
    assert_array_equal(signs[:40], np.sign(EFFECTS[:40]))
    small = pd.DataFrame({"estimate": np.linspace(0, 1, 20), "std_error": 1.0})
    assert not SignErrorController().fit_predict(small).any()


def test_expression_as_z_scores():
    chain = make_pipeline(SampleNormalizer(), SignErrorController())
    assert ".table_" in refusal(chain.fit, LOGS, CLASSES)
    signs = SignErrorController().fit_predict(fit(LOGS).table_)
    assert_array_equal(signs[:40], np.sign(EFFECTS[:40]))


@pytest.mark.parametrize("method", ["tight", "posterior"])
def test_z_scores_that_fit_no_prior_get_the_default_signs(method):
    z = np.append(np.random.default_rng(0).normal(-0.1, 0.8, 2000), [6, -7])
    model = SignErrorController(method=method, prior="laplace")
    with pytest.warns(InferenceWarning, match='those of method="loose"'):
        signs = model.fit_predict(z)
    assert_array_equal(signs, [0] * 2000 + [1, -1])
    assert_array_equal(model.predict(z), signs)
    assert model.summary().facts["Method"] == "loose"
    assert model.summary().notes[0] == SignErrorController().fit(z).summary().notes[0]

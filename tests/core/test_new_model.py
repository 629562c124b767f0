"""A new model needs one fitter, and gets every question with no edit elsewhere."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm

from skmulti import MeanComparisons
from skmulti.plot import (
    InteractionDisplay,
    IntervalDisplay,
    MeansDisplay,
    ResidualDisplay,
)
from tests.core.sandwich import SandwichAnova
from tests.helpers import random_design

X, Y = random_design(3, (4, 2), sizes=(6, 12))
X["x"] = np.cos(np.arange(len(X)))
Y = Y + X["x"]
PEER = smf.ols("y ~ A + B + x", X.assign(y=Y)).fit(cov_type="HC3", use_t=True)


@pytest.fixture
def model():
    return SandwichAnova(covariates="x", max_order=1).fit(X, Y)


def test_it_is_short_and_is_the_example_on_the_architecture_page():
    source = (Path(__file__).parent / "sandwich.py").read_text("utf-8")
    page = Path(__file__).parents[2] / "docs" / "contributing.md"
    assert len(source.splitlines()) < 60
    assert source[source.index("import numpy") :] in page.read_text("utf-8")


def test_terms_slopes_and_predictions_equal_statsmodels(model):
    table = anova_lm(PEER, typ=2, robust="hc3").loc[["x", "A", "B"]]
    assert_allclose(model.table_[["statistic", "pvalue"]], table[["F", "PR(>F)"]])
    assert_allclose(model.slopes_.loc["x", "std_error"], PEER.bse["x"])
    predicted = PEER.get_prediction(X)
    assert_allclose(model.transform(X), np.c_[predicted.predicted, predicted.se_mean])


def test_marginal_means_tukey_and_letters(model):
    tukey = model.compare("A", weights="equal")
    grid = X[["A", "B"]].drop_duplicates().assign(x=X["x"].mean())
    means = PEER.predict(grid).groupby(grid["A"], observed=True).mean()
    assert_allclose(tukey.means_["mean"], means)
    assert_allclose(tukey.table_["std_error"].iloc[:3], PEER.bse.iloc[1:4])
    size = tukey.table_["statistic"].abs() * np.sqrt(2)
    expected = stats.studentized_range.sf(size, 4, PEER.df_resid)
    assert_allclose(tukey.table_["pvalue"], expected, atol=1e-9)
    for row in tukey.table_.itertuples():
        shared = set(tukey.letters_[row.group]) & set(tukey.letters_[row.reference])
        assert bool(shared) != row.reject


def test_dunnett_uses_the_sandwich_correlations(model):
    table = model.compare("A", contrasts="control", alternative="greater").table_
    covariance = PEER.cov_params().to_numpy()[1:4, 1:4]
    correlation = covariance / np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    null = stats.multivariate_t(shape=correlation, df=PEER.df_resid, seed=0)
    expected = [
        1 - null.cdf(np.full(3, t), maxpts=10**5) for t in PEER.tvalues.iloc[1:4]
    ]
    assert_allclose(table["pvalue"], expected, atol=1e-3)


def test_plots_pipelines_and_pickles(model):
    tukey = pickle.loads(pickle.dumps(model)).compare("A")
    piped = MeanComparisons(estimator=model, factors="A").fit(X, Y)
    pd.testing.assert_frame_equal(piped.table_, tukey.table_)
    assert_allclose(
        MeansDisplay.from_estimator(tukey).table["mean"], tukey.means_["mean"]
    )
    assert len(IntervalDisplay.from_estimator(tukey).table) == 6
    assert InteractionDisplay.from_estimator(model).mean.shape == (4, 2)
    assert_allclose(ResidualDisplay.from_estimator(model, X, Y).residuals, PEER.resid)


def test_what_it_cannot_answer_is_refused(model):
    with pytest.raises(ValueError, match="no variance for each cell"):
        model.compare(pooled=False)
    with pytest.raises(ValueError, match="needs every observation"):
        SandwichAnova().partial_fit(X[["A"]], Y)

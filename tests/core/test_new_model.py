"""A new model needs one fitter, and gets every question with no edit elsewhere."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import MeanComparisons
from skmulti.plot import (
    InteractionDisplay,
    IntervalDisplay,
    MeansDisplay,
    ResidualDisplay,
)
from tests.core.clustered import ClusteredAnova
from tests.helpers import random_design

N_SITES = 20
RNG = np.random.default_rng(3)
X, _ = random_design(3, (4, 2), sizes=(12, 24))
X = X.assign(x=np.cos(np.arange(len(X))), site=RNG.integers(N_SITES, size=len(X)))
X["size"] = RNG.integers(20, 40, len(X))
LINEAR = X["x"] / 3 + RNG.normal(-1, 0.3, N_SITES)[X["site"]] + (X["A"] == "a1")
Y = pd.Series(RNG.binomial(X["size"], 1 / (1 + np.exp(-LINEAR))))
SIZE_NAMES = {"poisson": "exposure", "binomial": "trials"}


@pytest.fixture(params=SIZE_NAMES)
def model(request):
    sizes = {SIZE_NAMES[request.param]: "size"}
    design = {"random": "site", "covariates": "x", "max_order": 1}
    return ClusteredAnova(family=request.param, **design, **sizes).fit(X, Y)


@pytest.fixture
def peer(model):
    family = getattr(sm.families, model.family.title())()
    rates = X.assign(rate=Y / X["size"])
    glm = smf.glm("rate ~ A + B + x", rates, family=family, var_weights=X["size"])
    clusters = {"groups": X["site"], "use_correction": False}
    return glm.fit(cov_type="cluster", cov_kwds=clusters, tol=1e-12)


def test_it_is_short_and_is_the_example_on_the_architecture_page():
    source = (Path(__file__).parent / "clustered.py").read_text("utf-8")
    page = Path(__file__).parents[2] / "docs" / "contributing.md"
    assert len(source.splitlines()) < 60
    assert source[source.index("import numpy") :] in page.read_text("utf-8")


def test_terms_slopes_and_predictions_equal_statsmodels(model, peer):
    wald = peer.wald_test_terms(scalar=True).table.loc[["x", "A", "B"]]
    f = wald["statistic"] / wald["df_constraint"]
    assert_allclose(model.table_["statistic"], f, 1e-6)
    assert (model.table_["df_error"] == N_SITES - 1).all()
    assert_allclose(model.slopes_.loc["x", "std_error"], peer.bse["x"], 1e-6)
    predicted = peer.get_prediction(X)
    expected = np.c_[predicted.predicted_mean, predicted.se_mean]
    assert_allclose(model.transform(X), expected, 1e-6)
    assert_allclose(model.predict(X), peer.predict(X) * X["size"], 1e-6)


def test_ratios_tukey_and_letters(model, peer):
    tukey = model.compare("A")
    assert_allclose(tukey.table_["ratio"].iloc[:3], np.exp(peer.params.iloc[1:4]), 1e-6)
    assert_allclose(tukey.table_["std_error"].iloc[:3], peer.bse.iloc[1:4], 1e-6)
    size = tukey.table_["statistic"].abs() * np.sqrt(2)
    expected = stats.studentized_range.sf(size, 4, N_SITES - 1)
    assert_allclose(tukey.table_["pvalue"], expected, atol=1e-9)
    for row in tukey.table_.itertuples():
        shared = set(tukey.letters_[row.group]) & set(tukey.letters_[row.reference])
        assert bool(shared) != row.reject


def test_dunnett_uses_the_sandwich_correlations(model, peer):
    table = model.compare("A", contrasts="control", alternative="greater").table_
    covariance = peer.cov_params().to_numpy()[1:4, 1:4]
    correlation = covariance / np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    null = stats.multivariate_t(shape=correlation, df=N_SITES - 1, seed=0)
    expected = [
        1 - null.cdf(np.full(3, t), maxpts=10**5) for t in peer.tvalues.iloc[1:4]
    ]
    assert_allclose(table["pvalue"], expected, atol=1e-3)


def test_plots_pipelines_and_pickles(model):
    tukey = pickle.loads(pickle.dumps(model)).compare("A")
    piped = MeanComparisons(estimator=model, factors="A").fit(X, Y)
    pd.testing.assert_frame_equal(piped.table_, tukey.table_)
    drawn = MeansDisplay.from_estimator(tukey).table["mean"]
    assert_allclose(drawn, tukey.means_["response"])
    assert len(IntervalDisplay.from_estimator(tukey).table) == 6
    assert InteractionDisplay.from_estimator(model).mean.shape == (4, 2)
    display = ResidualDisplay.from_estimator(model, X, Y)
    assert_allclose(display.fitted_values, model.predict(X))
    assert stats.spearmanr(display.residuals, Y - model.predict(X)).statistic > 0.9


def test_what_it_cannot_answer_is_refused(model):
    with pytest.raises(ValueError, match="no shares of variance"):
        model.effect_sizes()
    with pytest.raises(ValueError, match="no variance for each cell"):
        model.compare(pooled=False)
    with pytest.raises(ValueError, match="could have changed places"):
        model.compare(method="permutation")
    with pytest.raises(ValueError, match="needs every observation"):
        ClusteredAnova().partial_fit(X[["A"]], Y)

"""What a lean in the prior may and may not do, and priors without one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from skmulti import InferenceWarning, SignErrorController
from skmulti.datasets import make_effects
from skmulti.signs import AsymmetricLaplace
from tests.helpers import quietly, read_data

Z, _ = make_effects(2000, scale=0.15, random_state=0)
BIASED = np.random.default_rng(0).normal(0.3, 1, 2000)
ON_LEAN = "Resting on the lean"


def posterior(z, **params):
    with quietly():
        return SignErrorController(method="posterior", **params).fit(z)


@pytest.mark.parametrize("alpha", [0.1, 0.7])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "prior", ["laplace", "laplace_moments", "normal_mixture", stats.norm(1, 0.3)]
)
def test_no_sign_against_z_or_near_zero(prior, side, alpha):
    model = posterior(side * BIASED, prior=prior, alpha=alpha)
    new = np.linspace(-6, 6, 241)
    for z in side * BIASED, new:
        signs = model.predict(z)
        assert np.all((signs * z)[signs != 0] >= 1)
    table = model.table_
    assert_array_equal(table["sign"] != 0, table["min_alpha"] <= alpha)
    assert (table["min_alpha"][table["z"].abs() < 1] == 1).all()


def test_the_least_z_that_gets_a_sign_is_one():
    z = [-3, -1, 0.5, 0.999, 1, 2]
    assert posterior(z, prior=stats.expon()).predict(z).tolist() == [0, 0, 0, 0, 1, 1]
    assert not posterior(z[2:4], prior=stats.expon()).table_["sign"].any()


def test_hiv():
    """The z-scores have median -0.12, which looks like effects that all fall."""
    z = read_data("hiv_z.csv").iloc[:, 0]
    with pytest.warns(InferenceWarning, match="(?s)more tightly.*loose"):
        model = SignErrorController(method="posterior", prior="laplace").fit(z)
    assert_array_equal(model.table_["sign"], SignErrorController().fit_predict(z))
    signed = model.table_.query("sign != 0")
    assert len(signed) > 0
    assert signed["z"].abs().min() > 2.5


def test_a_shared_bias_gives_no_signs_without_the_lean():
    assert posterior(BIASED).table_["sign"].sum() == np.sum(BIASED >= 1)
    assert np.count_nonzero(posterior(BIASED, lean=False).table_["sign"]) < 20


def log_joint(z, log_size):
    return AsymmetricLaplace(np.exp(log_size) / 2)._log_joint(z)


def test_the_symmetric_fit_maximises_the_likelihood():
    best = optimize.minimize_scalar(
        lambda x: -np.logaddexp(*log_joint(Z, x)).sum(), bounds=(-5, 2)
    )
    prior = SignErrorController(lean=False).fit(Z).prior_
    assert prior.skew == 0.5
    assert_allclose(prior.scale, np.exp(best.x) / 2, 1e-3)


def test_symmetric_moments():
    model = SignErrorController(prior="laplace_moments", lean=False)
    prior = model.fit(Z).prior_
    assert prior.skew == 0.5
    assert_allclose(1 + 2 * (2 * prior.scale) ** 2, np.mean(Z**2))
    with pytest.warns(InferenceWarning, match="moment equations"):
        assert model.fit(Z / 2).prior_.skew == 0.5


def test_the_symmetric_posterior_against_a_plain_grid():
    z = 1.3 * Z[:200]
    joint = np.array([log_joint(z, x) for x in np.linspace(np.log(1e-3), 3, 500)])
    marginal = special.logsumexp(joint, axis=1)
    weights = special.softmax(marginal.sum(axis=1))
    doubt = weights @ np.exp(joint.min(axis=1) - marginal)
    large = np.abs(z) >= 1
    expected = [doubt[doubt <= own].mean() for own in doubt[large]]
    min_alpha = posterior(z, lean=False).table_["min_alpha"]
    assert_allclose(min_alpha[large], expected, atol=1e-4)


@pytest.mark.parametrize("method", ["tight", "posterior", "fixed"])
def test_without_the_lean_only_sizes_matter(method):
    flips = np.random.default_rng(1).choice([-1, 1], len(Z))
    model = SignErrorController(method=method, lean=False)
    assert_array_equal(model.fit_predict(flips * Z), flips * model.fit_predict(Z))


@pytest.mark.parametrize(
    "params",
    [
        {"method": "posterior"},
        {"method": "posterior", "prior": "laplace_moments"},
        {"method": "tight", "split": "msdr"},
        {"method": "fixed"},
    ],
)
def test_the_summary_counts_the_signs_that_need_the_lean(params):
    X = pd.DataFrame({"up": Z, "down": -1.1 * Z})
    leaning = SignErrorController(**params).fit(X)
    symmetric = SignErrorController(lean=False, **params).fit(X)
    signs = leaning.table_["sign"]
    n_lost = np.sum((signs != 0) & (signs != symmetric.table_["sign"]))
    assert n_lost > 0
    expected = f"{n_lost:,} of {np.count_nonzero(signs):,} signs"
    assert leaning.summary().facts[ON_LEAN] == expected
    assert "lean=False" in leaning.summary().notes[1]
    assert ON_LEAN not in symmetric.summary().facts
    assert symmetric.summary().facts["Prior"].endswith("symmetric")


@pytest.mark.parametrize(
    "params", [{}, {"method": "posterior", "prior": "normal_mixture"}]
)
def test_rules_that_use_no_lean(params):
    model = SignErrorController(**params).fit(Z)
    assert ON_LEAN not in model.summary().facts
    symmetric = SignErrorController(lean=False, **params)
    assert_array_equal(symmetric.fit_predict(Z), model.predict(Z))


@pytest.mark.parametrize("prior", ["laplace", "laplace_moments"])
@pytest.mark.parametrize("z", [[0.0] * 20, [40, -40, 0.1], [1e300, 0], [np.inf]])
def test_extreme_input_without_the_lean(z, prior):
    model = posterior(z, prior=prior, lean=False)
    assert_array_equal(model.predict(z), np.sign(z) * (np.abs(z) > 1))


def test_a_given_prior_keeps_its_lean():
    SignErrorController(prior=stats.t(3), lean=False).fit(Z)
    with pytest.raises(ValueError, match="only to a fitted prior"):
        SignErrorController(prior=stats.norm(1), lean=False).fit(Z)


def test_lean_must_be_a_flag():
    with pytest.raises(ValueError, match="True or False"):
        SignErrorController(lean="no").fit(Z)


def test_a_stored_fit_keeps_its_signs_and_says_to_refit():
    state = dict(vars(posterior(BIASED)))
    del state["lean"]
    state["_report"] = state["_report"].facts, []
    state["acceptance_region_"] = np.array([-np.inf, -2.0])
    stored = SignErrorController.__new__(SignErrorController)
    stored.__setstate__(state)
    assert stored.lean is True
    assert stored.predict([-0.5]).tolist() == [1]
    assert "Fit it again" in stored.summary().notes[-1]

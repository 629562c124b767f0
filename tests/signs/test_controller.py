"""SignErrorController."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV

from skmulti import InferenceWarning, SignErrorController
from skmulti.datasets import make_effects
from skmulti.plot import SignErrorDisplay
from skmulti.signs import AsymmetricLaplace, msdr, mser, sign_error_proportion
from tests.helpers import quietly, read_data

METHODS = ["by", "loose", "loose_exact", "tight", "posterior", "fixed"]
CHI2 = stats.chi2(3, loc=-1.5, scale=0.5)
Z, EFFECTS = make_effects(2000, scale=0.25, random_state=0)


def signs(z, **params):
    return SignErrorController(**params).fit_predict(z)


@pytest.mark.parametrize(
    ("alpha", "counts"), [(0.05, [21, 59, 58]), (0.1, [59, 105, 105])]
)
def test_prostate(alpha, counts):
    z = read_data("prostate_z.csv")["z"]
    assert [
        np.abs(signs(z, method=m, alpha=alpha)).sum() for m in METHODS[:3]
    ] == counts


@pytest.mark.parametrize(("method", "factor"), [("by", 1), ("loose", 2)])
def test_against_scipy(method, factor):
    adjusted = stats.false_discovery_control(2 * stats.norm.sf(np.abs(Z)))
    assert_allclose(
        SignErrorController(method=method).fit(Z).table_["min_alpha"], adjusted / factor
    )


@pytest.mark.parametrize("seed", range(40))
def test_loose_exact_against_its_definition(seed):
    rng = np.random.default_rng(seed)
    m, alpha = rng.integers(1, 25), rng.uniform(0.02, 0.4)
    z = rng.normal(0, 2.5, m).round(1)
    p, expected = 2 * stats.norm.sf(np.abs(z)), []
    for i in range(m):
        levels = 2 * alpha * np.arange(m) / m
        allowed = [
            2 * alpha * max(np.sum(np.delete(p, i) <= a) - 1, 0) / m for a in levels
        ]
        expected.append(np.sign(z[i]) * (p[i] < levels[levels <= allowed].max()))
    assert_array_equal(signs(z, method="loose_exact", alpha=alpha), expected)


@pytest.mark.parametrize(
    ("split", "share", "name", "rate"),
    [
        (0.5, 0.5, "mser_", 0.03074),
        ("msdr", 0.683, "msdr_", 0.19287),
        ("mser", 0.828, "mser_", 0.02709),
    ],
)
def test_table_3_1_of_yu(split, share, name, rate):
    model = SignErrorController(
        method="fixed", alpha=0.05, prior=CHI2, split=split
    ).fit(Z)
    assert_allclose(
        stats.norm.cdf(model.acceptance_region_[0]) / 0.05, share, atol=1e-3
    )
    assert_allclose(getattr(model, name), rate, atol=5e-6)


@pytest.mark.parametrize("split", [0.5, 0.2])
def test_the_oracle_against_a_root_of_mser(split):
    prior = AsymmetricLaplace(0.25, 0.3)
    model = SignErrorController(method="tight", prior=prior, split=split).fit(Z)
    level = optimize.brentq(lambda a: mser(prior, a, split) - 0.1, 1e-6, 0.6)
    assert_allclose(
        model.acceptance_region_,
        stats.norm.ppf([level * split, 1 - level * (1 - split)]),
        atol=1e-4,
    )


def test_the_chosen_split_beats_every_other():
    with quietly():
        fits = [
            SignErrorController(method="tight", alpha=0.03, prior=CHI2, split=s).fit(Z)
            for s in ["msdr", *np.arange(0.1, 1, 0.1)]
        ]
    assert_allclose([fit.mser_ for fit in fits], 0.03, 1e-4)
    assert np.argmax([fit.msdr_ for fit in fits]) == 0


def joint_by_quadrature(prior, z):
    def part(low, high):
        return integrate.quad(
            lambda t: prior.pdf(t) * np.exp(-((z - t) ** 2) / 2), low, high
        )[0]

    return np.array([part(0, 20), part(-20, 0)]) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("prior", [AsymmetricLaplace(0.25, 0.3), stats.t(3, 0.2, 0.6)])
def test_posterior_and_score_against_quadrature(prior):
    z = Z[:40]
    joint = np.array([joint_by_quadrature(prior, value) for value in z])
    doubt = joint.min(axis=1) / joint.sum(axis=1)
    likelier = np.sign(joint[:, 0] - joint[:, 1])
    eligible = likelier * z >= 1
    expected = np.ones(len(z))
    for i in np.flatnonzero(eligible):
        expected[i] = doubt[eligible & (doubt <= doubt[i])].mean()
    model = SignErrorController(method="posterior", prior=prior).fit(z)
    assert_allclose(model.table_["min_alpha"], expected, 1e-4)
    assert_allclose(model.score(z), np.log(joint.sum(axis=1)).mean(), 1e-5)


def test_the_binned_fit_maximises_the_likelihood():
    def loss(x):
        joint = AsymmetricLaplace(*x)._log_joint(Z)
        return -np.logaddexp(*joint).sum()

    best = optimize.minimize(loss, [0.25, 0.3], method="Nelder-Mead", tol=1e-7)
    prior = SignErrorController().fit(Z).prior_
    assert_allclose([prior.scale, prior.skew], best.x, 1e-3)


def test_moments():
    prior = SignErrorController(prior="laplace_moments").fit(Z).prior_
    tau, q = prior.scale, prior.skew
    assert_allclose(tau * (1 - 2 * q) / (q * (1 - q)), Z.mean())
    assert_allclose(
        1 + tau**2 * (1 - 2 * q + 2 * q * q) / (q * (1 - q)) ** 2, Z.var(ddof=1)
    )
    with pytest.warns(InferenceWarning, match="moment equations"):
        SignErrorController(prior="laplace_moments").fit(Z / 2)


def test_the_mixture_meets_the_conditions_of_a_maximum():
    z, _ = make_effects(50_000, scale=0.1, skew=0.5, slab=0.1, random_state=0)
    prior = SignErrorController(prior="normal_mixture").fit(z).prior_
    density = stats.norm.pdf(z[:, None], scale=np.hypot(1, prior.scales))
    assert_allclose(
        np.mean(density.T / (density @ prior.weights), axis=1), 1, atol=2e-3
    )


def test_a_grid_search_finds_the_right_family():
    sparse, _ = make_effects(scale=0.01, skew=0.5, slab=0.05, random_state=0)
    search = GridSearchCV(
        SignErrorController(), {"prior": ["laplace", "normal_mixture"]}
    )
    assert search.fit(Z).best_params_ == {"prior": "laplace"}
    assert search.fit(sparse).best_params_ == {"prior": "normal_mixture"}
    scorer = make_scorer(sign_error_proportion, greater_is_better=False)
    assert scorer(SignErrorController().fit(Z), Z, EFFECTS) == -sign_error_proportion(
        EFFECTS, signs(Z)
    )


@pytest.mark.parametrize("alpha", [0.02, 0.1, 0.3, 0.7])
@pytest.mark.parametrize("method", METHODS)
def test_min_alpha_agrees_with_the_signs(method, alpha):
    table = SignErrorController(method=method, alpha=alpha).fit(Z.round(2)).table_
    assert_array_equal(table["sign"] != 0, table["min_alpha"] <= alpha)


@pytest.mark.parametrize("method", METHODS)
def test_order_and_reflection(method):
    assert_array_equal(signs(-Z[::-1], method=method), -signs(Z, method=method)[::-1])


@pytest.mark.parametrize(
    "prior", ["laplace", "normal_mixture", stats.norm(), stats.expon()]
)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("z", "expected"),
    [
        ([0.0] * 20, [0] * 20),
        ([40, -40, 0.1], None),
        ([1e300, 0], None),
        ([np.inf, -np.inf, 0], [1, -1, 0]),
        ([np.inf], [1]),
        ([5.0], None),
    ],
)
def test_extreme_input(z, expected, method, prior):
    with quietly():
        model = SignErrorController(method=method, prior=prior).fit(z)
    rates = np.array([model.mser_, model.msdr_, *model.table_["min_alpha"]])
    assert ((rates >= 0) & (rates <= 1)).all()
    if expected is not None:
        assert_array_equal(model.predict(z), expected)
    elif method != "loose_exact":
        assert model.predict(z)[0] == 1


@pytest.mark.parametrize("method", METHODS[:5])
def test_pure_noise(method):
    assert not signs(
        stats.norm.ppf((np.arange(5000) + 0.5) / 5000), method=method
    ).any()


def test_families_are_separate():
    X = pd.DataFrame({"a": Z, "b": 2 * Z})
    X.loc[0, "b"] = np.nan
    model = SignErrorController(method="tight", nan_policy="omit").fit(X)
    assert_array_equal(model.predict(X)[1:, 1], signs(2 * Z[1:], method="tight"))
    assert_array_equal(model.table_.loc["a", "sign"], signs(Z, method="tight"))
    assert "1 missing omitted" in str(model.summary())
    with pytest.raises(ValueError, match=r"'b'.*1 missing value"):
        SignErrorController().fit(X)
    for z in Z, Z[:, None]:
        assert SignErrorController().fit_transform(z).shape == z.shape


def test_doubtful_z_scores():
    with pytest.warns(InferenceWarning, match="more tightly"):
        signs(np.random.default_rng(0).normal(-0.1, 0.8, 2000), method="posterior")
    with pytest.raises(ValueError, match="as p-values do"):
        signs(np.linspace(0.01, 0.99, 50))
    with pytest.warns(InferenceWarning, match="fits poorly"):
        signs(
            np.append(np.random.default_rng(0).normal(size=1000), 300),
            method="tight",
            prior="laplace",
        )
    few = SignErrorController(method="posterior", prior="normal_mixture").fit(Z[:100])
    assert "under 1,000 effects" in " ".join(few.summary().notes)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"prior": "normal"}, "'laplace'"),
        ({"prior": stats.norm}, "frozen"),
        ({"method": "tight", "split": "mser"}, "'msdr'"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        signs(Z, **params)


def test_display():
    model = SignErrorController(method="tight").fit(Z)
    t, rate = SignErrorDisplay.from_estimator(model).lines_[0].get_data()
    assert_allclose(np.interp(model.acceptance_region_[1], t, rate), 0.1, 1e-3)
    x, density = (
        SignErrorDisplay.from_estimator(model, kind="prior").lines_[0].get_data()
    )
    assert_allclose(
        integrate.trapezoid(density, x),
        1 - msdr(model.prior_, 2 * stats.norm.cdf(x[0])),
        1e-4,
    )


def test_the_display_does_not_call_a_prior_the_truth():
    display = SignErrorDisplay.from_estimator(
        SignErrorController().fit(Z), kind="prior"
    )
    labels = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert labels[1:3] == ["z under the prior", "Effects under the prior"]

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from skmulti.datasets import make_effects
from skmulti.signs import (
    AsymmetricLaplace,
    NormalMixture,
    msdr,
    mser,
    sign_error_proportion,
    t_to_z,
)
from tests.helpers import assert_rate


def test_table_3_1_of_yu():
    prior = stats.chi2(3, loc=-1.5, scale=0.5)
    assert_allclose([mser(prior), msdr(prior)], [0.03074, 0.18968], atol=5e-6)


@pytest.mark.parametrize(
    "prior",
    [
        AsymmetricLaplace(0.02, 0.1),
        NormalMixture((0.9, 0.1), (0.05, 3)),
        stats.cauchy(0.3),
        stats.uniform(-0.73, 3),
    ],
)
@pytest.mark.parametrize(("alpha", "split"), [(0.05, 0.5), (1e-6, 0.1), (0.6, 0.7)])
def test_against_adaptive_quadrature(prior, alpha, split):
    def chance(side, *tails):
        def integrand(t):
            return prior.pdf(t) * sum(
                special.ndtr(special.ndtri(alpha * s) + d * t) for d, s in tails
            )

        edges = side * np.array([0, 0.2, 0.73, 2.27, 12, np.inf])
        return abs(
            sum(
                integrate.quad(integrand, *edges[i : i + 2], epsabs=0, epsrel=1e-8)[0]
                for i in range(5)
            )
        )

    low, high = (-1, split), (1, 1 - split)
    total = chance(1, low, high) + chance(-1, low, high)
    expected = [(chance(1, low) + chance(-1, high)) / total, total]
    assert_allclose(
        [mser(prior, alpha, split), msdr(prior, alpha, split)], expected, 1e-4
    )


def test_against_simulation():
    z, effects = make_effects(400_000, random_state=0)
    inferred = np.sign(z) * (np.abs(z) > stats.norm.isf(0.025))
    prior = AsymmetricLaplace(0.15, 0.3)
    assert_rate(np.mean(inferred != 0), msdr(prior), len(z))
    assert_rate(
        sign_error_proportion(effects, inferred), mser(prior), np.sum(inferred != 0)
    )


def test_a_zero_has_no_sign():
    prior = stats.rv_discrete(values=([0, 2], [0.5, 0.5]))()
    wrong, right = stats.norm.cdf(stats.norm.ppf(0.025) + np.array([-2, 2])) / 2
    assert_allclose(
        [mser(prior), msdr(prior)],
        [wrong / (wrong + right + 0.025), wrong + right + 0.025],
    )
    assert sign_error_proportion([0, 1], [1, -1]) == 0.5
    assert sign_error_proportion([1, 1], [0, 0]) == 0


@pytest.mark.parametrize(
    ("t", "df"), [(2, 5), (30, 100), (45, 1e6), (1e4, 200), (1e200, 3)]
)
def test_t_to_z_against_quadrature_in_logs(t, df):
    def log_pdf(u):  # of log t
        constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
        return constant + u - (df + 1) / 2 * np.logaddexp(0, 2 * u - np.log(df))

    start, width = np.log(t), 40 * (1 / df + (1 / t) ** 2)
    area = integrate.quad(
        lambda u: np.exp(log_pdf(u) - log_pdf(start)), start, start + width
    )[0]
    assert_allclose(
        special.log_ndtr(t_to_z(-t, df)), log_pdf(start) + np.log(area), 1e-8
    )


def test_t_to_z_at_the_edges():
    assert_allclose(
        t_to_z([0, np.inf, np.nan, 50], [3, 3, 3, np.inf]), [0, np.inf, np.nan, 50]
    )
    with pytest.raises(ValueError, match="df must be positive"):
        t_to_z(1, 0)

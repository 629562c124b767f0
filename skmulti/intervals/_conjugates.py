"""The binomial and Poisson families, each with its conjugate prior.

A prior has two parameters: those of a beta distribution, or the shape and rate of a
gamma. `natural` is the log odds or the log rate.
"""

import numpy as np
from scipy import special

from .._core.typing import Floats
from .._model.family import Binomial, Poisson

# The share of Jeffreys' prior, which keeps the interval of a far group near the usual.
_VAGUE_SHARE = 0.05


class BetaBinomial(Binomial):
    """Successes, with a beta prior."""

    usual_interval = "Clopper-Pearson"
    scale_name = "log odds"
    log_mass = -np.log1p(-_VAGUE_SHARE)  # of the prior in `log_marginal`

    @staticmethod
    def most_events(size: Floats) -> Floats:
        """The largest count that is possible."""
        return size

    @staticmethod
    def log_kernel(k: Floats, size: Floats, natural: Floats) -> Floats:
        """The log likelihood, without the part that depends on the count alone."""
        return np.asarray(k * natural - size * np.logaddexp(0, natural))

    @staticmethod
    def log_marginal(k: Floats, size: Floats, a: Floats, b: Floats) -> Floats:
        """The log of the kernel's mean under the prior, with its vague part."""
        fitted = special.betaln(a + k, b + (size - k)) - special.betaln(a, b)
        vague = special.betaln(0.5 + k, 0.5 + (size - k)) - np.log(np.pi)
        return np.asarray(np.logaddexp(fitted, special.logit(_VAGUE_SHARE) + vague))

    @staticmethod
    def prior(natural: Floats, variance: Floats) -> Floats:
        """The prior with about this mean and variance of the log odds."""
        shares = special.expit([natural, -natural])
        total = 1 / (variance * shares[0] * shares[1]) - 1
        return np.asarray(shares * np.maximum(total, 0.1))

    @staticmethod
    def posterior(k: Floats, size: Floats, a: Floats, b: Floats) -> Floats:
        """The parameters after k events."""
        return np.array([a + k, b + (size - k)])

    @staticmethod
    def moments(a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the rate."""
        return a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))

    @staticmethod
    def quantile(a: Floats, b: Floats, below: float) -> Floats:
        """The rate below which a share of the distribution lies."""
        return np.asarray(special.betaincinv(a, b, below))

    @staticmethod
    def usual(k: Floats, size: Floats, alpha: float) -> Floats:
        """The exact interval with equal tails."""
        lower = special.betaincinv(np.maximum(k, 1), size - k + 1, alpha / 2)
        upper = special.betainccinv(k + 1, np.maximum(size - k, 1), alpha / 2)
        return np.array([np.where(k > 0, lower, 0), np.where(k < size, upper, 1)])


class GammaPoisson(Poisson):
    """Events, with a gamma prior."""

    usual_interval = "Garwood"
    scale_name = "log rate"
    log_mass = np.log1p(_VAGUE_SHARE * 1e5)  # of the prior in `log_marginal`

    @staticmethod
    def most_events(size: Floats) -> Floats:
        """The largest count that is possible."""
        return np.full(len(size), np.inf)

    @staticmethod
    def log_kernel(k: Floats, size: Floats, natural: Floats) -> Floats:
        """The log likelihood, without the part that depends on the count alone."""
        return np.asarray(k * natural - size * np.exp(natural))

    @staticmethod
    def log_marginal(k: Floats, size: Floats, a: Floats, b: Floats) -> Floats:
        """The log of the kernel's mean under the prior, with its vague part.

        Jeffreys' prior has no end, so it gets its share below 100 times the fitted
        mean, and fades out at a trillion times that mean.
        """

        def of_gamma(shape: Floats | float, rate: Floats) -> Floats:
            growth = special.gammaln(shape + k) - special.gammaln(shape)
            return np.asarray(
                growth - shape * np.log1p(size / rate) - k * np.log(rate + size)
            )

        vague = np.log(_VAGUE_SHARE * 1e5) + of_gamma(0.5, 1e-12 * b / a)
        return np.asarray(np.logaddexp(of_gamma(a, b), vague))

    @staticmethod
    def prior(natural: Floats, variance: Floats) -> Floats:
        """The prior with about this mean and variance of the log rate."""
        return np.array([1 / variance, np.exp(-natural) / variance])

    @staticmethod
    def posterior(k: Floats, size: Floats, a: Floats, b: Floats) -> Floats:
        """The parameters after k events."""
        return np.array([a + k, b + size])

    @staticmethod
    def moments(a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the rate."""
        return a / b, a / b / b

    @staticmethod
    def quantile(a: Floats, b: Floats, below: float) -> Floats:
        """The rate below which a share of the distribution lies."""
        return np.asarray(special.gammaincinv(a, below) / b)

    @staticmethod
    def usual(k: Floats, size: Floats, alpha: float) -> Floats:
        """The exact interval with equal tails."""
        lower = np.where(k > 0, special.gammaincinv(np.maximum(k, 1), alpha / 2), 0)
        return np.asarray(
            np.array([lower, special.gammainccinv(k + 1, alpha / 2)]) / size
        )


Conjugate = BetaBinomial | GammaPoisson
CONJUGATES: dict[str, Conjugate] = {
    "binomial": BetaBinomial(),
    "poisson": GammaPoisson(),
}

"""The binomial and Poisson families, each with its conjugate prior.

A prior has two parameters: those of a beta distribution, or the shape and rate of a
gamma. `natural` is the log odds or the log rate.
"""

import numpy as np
from scipy import special, stats

from .._core.typing import Floats

# The share of Jeffreys' prior, which keeps the interval of a far group near the usual.
_VAGUE_SHARE = 0.05


class Binomial:
    """Successes in a number of trials."""

    usual_interval = "Clopper-Pearson"
    scale_name = "log odds"
    largest_rate = 1.0

    @staticmethod
    def link(rate: Floats) -> Floats:
        """The log odds."""
        return np.asarray(special.logit(rate))

    @staticmethod
    def rate(natural: Floats) -> Floats:
        """The inverse of `link`."""
        return np.asarray(special.expit(natural))

    @staticmethod
    def variance(rate: Floats) -> Floats:
        """That of one trial, which is also the slope of the rate in its log odds."""
        return rate * (1 - rate)

    @staticmethod
    def most_events(size: Floats) -> Floats:
        """The largest count that is possible."""
        return size

    @staticmethod
    def tail(k: Floats, size: Floats, rate: Floats, side: int) -> Floats:
        """The chance of k or more events if `side` is 1, and of k or fewer if -1."""
        if side < 0:
            inner = special.betainc(
                np.maximum(size - k, 1), np.maximum(k + 1, 1), 1 - rate
            )
            return np.where(k < 0, 0, np.where(k >= size, 1, inner))
        inner = special.betainc(np.maximum(k, 1), np.maximum(size - k + 1, 1), rate)
        return np.where(k > size, 0, np.where(k <= 0, 1, inner))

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

    log_mass = -np.log1p(-_VAGUE_SHARE)  # of the prior in `log_marginal`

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


class Poisson:
    """Events in an exposure."""

    usual_interval = "Garwood"
    scale_name = "log rate"
    largest_rate = np.inf

    @staticmethod
    def link(rate: Floats) -> Floats:
        """The log rate."""
        return np.asarray(np.log(rate))

    @staticmethod
    def rate(natural: Floats) -> Floats:
        """The inverse of `link`."""
        return np.asarray(np.exp(natural))

    @staticmethod
    def variance(rate: Floats) -> Floats:
        """That of one unit of exposure, which is also the rate's slope in its log."""
        return rate

    @staticmethod
    def most_events(size: Floats) -> Floats:
        """The largest count that is possible."""
        return np.full(len(size), np.inf)

    @staticmethod
    def tail(k: Floats, size: Floats, rate: Floats, side: int) -> Floats:
        """The chance of k or more events if `side` is 1, and of k or fewer if -1."""
        if side < 0:
            return np.where(
                k < 0, 0, special.gammaincc(np.maximum(k + 1, 1), size * rate)
            )
        return np.where(k <= 0, 1, special.gammainc(np.maximum(k, 1), size * rate))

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

    log_mass = np.log1p(_VAGUE_SHARE * 1e5)  # of the prior in `log_marginal`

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


Family = type[Binomial] | type[Poisson]
FAMILIES: dict[str, Family] = {"binomial": Binomial, "poisson": Poisson}


def quantile_residuals(
    family: Family, events: Floats, size: Floats, rate: Floats, dispersion: Floats
) -> Floats:
    """The normal score of each count's place (Dunn and Smyth, 1996).

    A count spans a range of places. One is drawn from it, the same on every call. With
    a dispersion above 1, the distribution is the negative or the beta-binomial.
    """
    k, share = np.rint(events), np.random.default_rng(0).random(len(events))
    below = np.array([family.tail(k - step, size, rate, -1) for step in (0, 1)])
    above = np.array([family.tail(k + step, size, rate, 1) for step in (1, 0)])
    wide = (
        (dispersion > 1.001)
        & (family.variance(rate) > 0)
        & (family.most_events(size) > 1)
    )
    if wide.any():
        excess, own, n = dispersion[wide] - 1, rate[wide], size[wide]
        counts = k[wide] - [[0], [1]]
        if family is Poisson:
            law = stats.nbinom(own * n / excess, 1 / (1 + excess))
            below[:, wide], above[:, wide] = law.cdf(counts), law.sf(counts)
        else:
            total = np.maximum((n - 1) / excess - 1, 0.01)
            trials, a, b = np.rint(n), own * total, (1 - own) * total
            below[:, wide] = stats.betabinom.cdf(counts, trials, a, b)
            # SciPy's upper tail is one minus a sum, so count the failures instead.
            above[:, wide] = stats.betabinom.cdf(trials - counts - 1, trials, b, a)
    less, more = (share * own[0] + (1 - share) * own[1] for own in (below, above))
    score = special.ndtri(np.maximum(np.minimum(less, more), 1e-300))
    return np.asarray(np.where(less < more, score, -score))

"""How a response varies about its mean, and the scale on which a model is linear.

A mean is that of one trial or one unit of exposure, and a row's *size* says how many of
those it holds. For a normal response, the size is the row's precision.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from .._core.typing import Floats


class Link(NamedTuple):
    """A rising function of the response."""

    name: str
    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of the inverse, given the response
    domain: str = ""
    ratio: str = ""  # what a difference becomes on the way back, if anything


def _exp(values: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(values)


def _square(values: Any) -> Any:
    return np.maximum(values, 0) ** 2


LINKS = {
    "log": Link("log", np.log, _exp, lambda y: y, "positive", "ratio"),
    "sqrt": Link("sqrt", np.sqrt, _square, lambda y: 2 * np.sqrt(y), "zero or more"),
    "logit": Link(
        "logit",
        special.logit,
        special.expit,
        lambda y: y * (1 - y),
        "strictly between 0 and 1",
        "odds ratio",
    ),
}


class Family:
    """Normal errors. Every other family says how it differs from them."""

    name = "normal"
    link = Link("", np.asarray, np.asarray, np.ones_like)
    size_name = "precision"  # the parameter that names the column of sizes
    mean_name = "Mean"
    largest_mean = np.inf
    counts_events = False  # if so, y is read as events over sizes

    def variance(self, mean: Floats) -> Floats:
        """That of a row of size 1, at a dispersion of 1."""
        return np.ones_like(mean)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """That of a row of size 1, given its mean on the scale of the link."""
        return (y - linear) ** 2

    def sample(self, mean: Floats, size: Floats, rng: np.random.Generator) -> Floats:
        """Responses as a user would give them, at a dispersion of 1."""
        return np.asarray(rng.normal(mean, size**-0.5))

    def residuals(
        self, y: Floats, mean: Floats, size: Floats, dispersion: Floats
    ) -> Floats:
        """Residuals that are normal, with one variance, if the model is right."""
        return np.asarray((y - mean) * np.sqrt(size))


class CountFamily(Family, metaclass=ABCMeta):
    """Whole numbers of events."""

    counts_events = True

    @staticmethod
    @abstractmethod
    def tail(k: Floats, size: Floats, rate: Floats, side: int) -> Floats:
        """The chance of k or more events if `side` is 1, and of k or fewer if -1."""

    @abstractmethod
    def _wide_tails(
        self, k: Floats, size: Floats, rate: Floats, excess: Floats
    ) -> tuple[Floats, Floats]:
        """The chances of k or fewer and of more, at a dispersion of 1 + `excess`."""

    def residuals(
        self, y: Floats, mean: Floats, size: Floats, dispersion: Floats
    ) -> Floats:
        """The normal score of each count's place (Dunn and Smyth, 1996).

        A count spans a range of places. One is drawn from it, the same on every call.
        """
        k, share = np.rint(y * size), np.random.default_rng(0).random(len(y))
        below = np.array([self.tail(k - step, size, mean, -1) for step in (0, 1)])
        above = np.array([self.tail(k + step, size, mean, 1) for step in (1, 0)])
        can_be_wide = (self.variance(mean) > 0) & (size * self.largest_mean > 1)
        wide = can_be_wide & (dispersion > 1.001)
        below[:, wide], above[:, wide] = self._wide_tails(
            k[wide] - [[0], [1]], size[wide], mean[wide], dispersion[wide] - 1
        )
        less, more = (share * own[0] + (1 - share) * own[1] for own in (below, above))
        score = special.ndtri(np.maximum(np.minimum(less, more), 1e-300))
        return np.asarray(np.where(less < more, score, -score))


class Binomial(CountFamily):
    """Successes in a number of trials."""

    name = "binomial"
    link = LINKS["logit"]
    size_name = "trials"
    mean_name = "Probability"
    largest_mean = 1.0

    def variance(self, mean: Floats) -> Floats:
        """That of one trial."""
        return mean * (1 - mean)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """That of one trial, given the log odds."""
        own = special.xlogy(y, y) + special.xlog1py(1 - y, -y)
        softplus = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))
        return np.asarray(2 * (own - y * linear + softplus))

    def sample(self, mean: Floats, size: Floats, rng: np.random.Generator) -> Floats:
        """Numbers of successes."""
        return np.asarray(rng.binomial(size.astype(int), mean), dtype=float)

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

    def _wide_tails(
        self, k: Floats, size: Floats, rate: Floats, excess: Floats
    ) -> tuple[Floats, Floats]:
        total = np.maximum((size - 1) / excess - 1, 0.01)
        trials, a, b = np.rint(size), rate * total, (1 - rate) * total
        # SciPy's upper tail is one minus a sum, so count the failures instead.
        above = stats.betabinom.cdf(trials - k - 1, trials, b, a)
        return stats.betabinom.cdf(k, trials, a, b), above


class Poisson(CountFamily):
    """Events in an exposure."""

    name = "poisson"
    link = LINKS["log"]
    size_name = "exposure"
    mean_name = "Rate"

    def variance(self, mean: Floats) -> Floats:
        """That of one unit of exposure."""
        return mean

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """That of one unit of exposure, given the log rate."""
        fitted = np.exp(np.minimum(linear, 600))
        return np.asarray(2 * (special.xlogy(y, y) - y * linear + fitted - y))

    def sample(self, mean: Floats, size: Floats, rng: np.random.Generator) -> Floats:
        """Numbers of events."""
        return np.asarray(rng.poisson(mean * size), dtype=float)

    @staticmethod
    def tail(k: Floats, size: Floats, rate: Floats, side: int) -> Floats:
        """The chance of k or more events if `side` is 1, and of k or fewer if -1."""
        if side < 0:
            return np.where(
                k < 0, 0, special.gammaincc(np.maximum(k + 1, 1), size * rate)
            )
        return np.where(k <= 0, 1, special.gammainc(np.maximum(k, 1), size * rate))

    def _wide_tails(
        self, k: Floats, size: Floats, rate: Floats, excess: Floats
    ) -> tuple[Floats, Floats]:
        law = stats.nbinom(rate * size / excess, 1 / (1 + excess))
        return law.cdf(k), law.sf(k)


NORMAL = Family()
FAMILIES = {family.name: family for family in (NORMAL, Binomial(), Poisson())}

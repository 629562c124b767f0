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


_NO_EXCESS = 1e-30


def normal_scores(below: Floats, above: Floats) -> Floats:
    """Those of some places in a distribution, each from its smaller tail."""
    score = special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
    return np.asarray(np.where(below < above, score, -score))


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
        return 2 * (self._peak(y) - self.kernel(y, linear))

    def kernel(self, y: Floats, linear: Floats) -> Floats:
        """What its log-likelihood has of that mean."""
        return -((y - linear) ** 2) / 2

    def _peak(self, y: Floats) -> Floats:
        return np.zeros_like(y)

    def constant(self, y: Floats, size: Floats) -> Floats:
        """The rest of each row's log-likelihood, beyond its size times `kernel`."""
        return np.asarray(np.log(size / (2 * np.pi)) / 2)

    def gain(self, mean: Floats) -> Floats | float:
        """What turns a residual into the slope of `kernel`."""
        return 1.0

    def curvature(self, y: Floats, mean: Floats) -> Floats:
        """Minus the second derivative of `kernel`."""
        return self.variance(mean)

    def bend(self, mean: Floats) -> Floats | float:
        """The slope of the log of that."""
        return 0.0

    def information(self, mean: Floats) -> Floats:
        """The mean of `curvature`."""
        return self.curvature(mean, mean)

    def typical(self, y: Floats, size: Floats) -> float:
        """The mean of some rows, kept away from the ends of its range."""
        return float(np.average(y, weights=size))

    def with_excess(self, excess: float, size: Floats) -> tuple["Family", Floats]:
        """The family and the sizes of rows whose own effects have some variance."""
        return self, size

    def sample_with(
        self, excess: float, mean: Floats, size: Floats, rng: np.random.Generator
    ) -> Floats:
        """Responses of such rows."""
        return self.sample(mean, size / excess, rng)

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

    def typical(self, y: Floats, size: Floats) -> float:
        """The rate of some rows, as if one more had half an event in each unit."""
        return float((size @ y + 0.5 * size.min()) / (size.sum() + size.min()))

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
        return normal_scores(less, more)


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

    def kernel(self, y: Floats, linear: Floats) -> Floats:
        """That of one trial, given the log odds."""
        softplus = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))
        return np.asarray(y * linear - softplus)

    def _peak(self, y: Floats) -> Floats:
        return np.asarray(special.xlogy(y, y) + special.xlog1py(1 - y, -y))

    def constant(self, y: Floats, size: Floats) -> Floats:
        """The log of the binomial coefficient."""
        if size.max() == 1:
            return np.zeros(1)
        return np.asarray(
            -np.log1p(size) - special.betaln(y * size + 1, size - y * size + 1)
        )

    def bend(self, mean: Floats) -> Floats:
        """The slope of the log of the variance."""
        return 1 - 2 * mean

    def sample_with(
        self, excess: float, mean: Floats, size: Floats, rng: np.random.Generator
    ) -> Floats:
        """Successes, when each row's log odds have a normal error."""
        if excess:
            mean = special.expit(rng.normal(special.logit(mean), np.sqrt(excess)))
        return self.sample(mean, size, rng)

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

    def kernel(self, y: Floats, linear: Floats) -> Floats:
        """That of one unit of exposure, given the log rate."""
        return np.asarray(y * linear - np.exp(np.minimum(linear, 600)))

    def _peak(self, y: Floats) -> Floats:
        return np.asarray(special.xlogy(y, y) - y)

    def constant(self, y: Floats, size: Floats) -> Floats:
        """What the exposure and the factorial add."""
        return np.asarray(y * size * np.log(size) - special.gammaln(y * size + 1))

    def bend(self, mean: Floats) -> Floats | float:
        """The slope of the log of the variance."""
        return 1.0

    def sample_with(
        self, excess: float, mean: Floats, size: Floats, rng: np.random.Generator
    ) -> Floats:
        """Events, when each row's rate is multiplied by a gamma variable."""
        if excess:
            mean = mean * rng.gamma(1 / excess, excess, len(mean))
        return self.sample(mean, size, rng)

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


def _beyond_stirling(x: Floats) -> Floats:
    """The log of the gamma function, less Stirling's formula for it."""
    small = np.minimum(x, 20)
    direct = special.gammaln(small) - (small - 0.5) * np.log(small) + small
    series = np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], x**-2.0) / x
    return np.where(x < 20, direct - np.log(2 * np.pi) / 2, series)


class NegativeBinomial(Poisson):
    """Events whose rates are multiplied by a gamma variable with a mean of 1."""

    name = "negative_binomial"

    def __init__(self, excess: Any = _NO_EXCESS) -> None:
        self.excess = excess  # that variable's variance, times each row's exposure

    def with_excess(self, excess: float, size: Floats) -> tuple[Family, Floats]:
        """The family of some rows, whose gamma variables have this variance."""
        return NegativeBinomial(max(excess, _NO_EXCESS) * size), size

    def variance(self, mean: Floats) -> Floats:
        """That of a rate, times its exposure."""
        return np.asarray(mean * (1 + self.excess * mean))

    def kernel(self, y: Floats, linear: Floats) -> Floats:
        """That of one unit of exposure, given the log rate."""
        spread = np.logaddexp(0, np.log(self.excess) + linear)
        return np.asarray(y * linear - (y + 1 / self.excess) * spread)

    def _peak(self, y: Floats) -> Floats:
        own = (y + 1 / self.excess) * np.log1p(self.excess * y)
        return np.asarray(special.xlogy(y, y) - own)

    def constant(self, y: Floats, size: Floats) -> Floats:
        """The rest, in a form that keeps its digits as the excess vanishes."""
        k, shape = y * size, size / self.excess
        rising = (k + shape - 0.5) * np.log1p(k / shape) - k
        rising += _beyond_stirling(k + shape) - _beyond_stirling(shape)
        return np.asarray(super().constant(y, size) + rising)

    def gain(self, mean: Floats) -> Floats:
        """What turns a residual into the slope of `kernel`."""
        return np.asarray(1 / (1 + self.excess * mean))

    def curvature(self, y: Floats, mean: Floats) -> Floats:
        """Minus the second derivative of `kernel`."""
        return np.asarray(mean * (1 + self.excess * y) * self.gain(mean) ** 2)

    def bend(self, mean: Floats) -> Floats:
        """The slope of the log of that."""
        return 2 * self.gain(mean) - 1


class Gamma(Family):
    """Positive amounts, whose spread is in proportion to their mean.

    A row's size is the shape of its distribution.
    """

    name = "gamma"
    link = LINKS["log"]

    def variance(self, mean: Floats) -> Floats:
        """That at a shape of 1."""
        return mean**2

    def kernel(self, y: Floats, linear: Floats) -> Floats:
        """That at a shape of 1, given the log of the mean."""
        ratio = np.log(y) - linear
        return np.asarray(1 + ratio - np.exp(np.minimum(ratio, 600)))

    def constant(self, y: Floats, size: Floats) -> Floats:
        """What the shape and the units add."""
        return np.asarray(
            super().constant(y, size) - _beyond_stirling(size) - np.log(y)
        )

    def gain(self, mean: Floats) -> Floats:
        """What turns a residual into the slope of `kernel`."""
        return 1 / mean

    def curvature(self, y: Floats, mean: Floats) -> Floats:
        """Minus the second derivative of `kernel`."""
        return y / mean

    def bend(self, mean: Floats) -> float:
        """The slope of the log of that."""
        return -1.0

    def with_excess(self, excess: float, size: Floats) -> tuple[Family, Floats]:
        """Rows whose squared coefficient of variation is given."""
        return self, size / max(excess, _NO_EXCESS)

    def sample(self, mean: Floats, size: Floats, rng: np.random.Generator) -> Floats:
        """Amounts."""
        return np.asarray(np.maximum(rng.gamma(size, mean / size), 1e-300))

    def residuals(
        self, y: Floats, mean: Floats, size: Floats, dispersion: Floats
    ) -> Floats:
        """The normal score of each amount's place."""
        law = stats.gamma(size / dispersion, scale=mean * dispersion / size)
        return normal_scores(law.cdf(y), law.sf(y))


class Ordinal(Family):
    """Ordered classes, numbered from 0. A mean is the chance of the upper ones."""

    name = "ordinal"
    link = LINKS["logit"]
    mean_name = "Probability of a high class"

    def typical(self, y: Floats, size: Floats) -> float:
        """About that of any rows."""
        return 0.5


NORMAL = Family()
FAMILIES = {
    family.name: family
    for family in (
        NORMAL,
        Binomial(),
        Poisson(),
        NegativeBinomial(),
        Gamma(),
        Ordinal(),
    )
}

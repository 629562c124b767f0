"""Each row's log-likelihood, as a function of its log rate or log odds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.typing import Floats
from ..._model.family import Binomial, Family

_FARTHEST = 200.0  # on the scale of the link, so that no product overflows


class Curve(NamedTuple):
    """A log-likelihood, without the terms that depend on the data alone."""

    value: Floats
    score: Floats  # its first derivative
    weight: Floats  # minus its second
    bend: Floats  # the derivative of that
    # What integrating a row's own effect adds to the first two.
    extra: Any = 0.0
    extra_score: Any = 0.0


@dataclass(frozen=True)
class Response:
    """The rows. Their *spread* is the standard deviation of each one's own effect.

    That is normal on the log odds for proportions. Otherwise it multiplies the mean,
    and has a gamma distribution.
    """

    family: Family
    y: Floats  # for each trial or unit of exposure
    size: Floats
    has_spread: bool

    @property
    def has_row_effects(self) -> bool:
        """Whether the spread is one more normal effect."""
        return self.has_spread and isinstance(self.family, Binomial)

    def constant(self, spread: float) -> float:
        """The terms that a `Curve` leaves out."""
        family, size = self.family.with_excess(spread**2, self.size)
        return float(family.constant(self.y, size).sum())

    def height(self, linear: Floats, spread: float) -> tuple[Floats, Floats]:
        """The whole value and score, more quickly than `curve` gives them."""
        if self.has_row_effects:
            curve = self.curve(linear, spread)
            return curve.value + curve.extra, curve.score + curve.extra_score
        family, size = self.family.with_excess(spread**2, self.size)
        linear = np.clip(linear, -_FARTHEST, _FARTHEST)
        mean = family.link.inverse(linear)
        score = size * (self.y - mean) * family.gain(mean)
        return size * family.kernel(self.y, linear), score

    def curve(self, linear: Floats, spread: float) -> Curve:
        """That at some linear predictors."""
        if not self.has_row_effects:
            return self._plain(linear, spread)
        variance = spread**2
        own = self._plain(self._with_row_effects(linear, variance), 0.0)
        shrink = 1 / (1 + variance * own.weight)
        return Curve(
            own.value - variance * own.score**2 / 2,
            own.score,
            own.weight * shrink,
            own.bend * shrink**3,
            np.log(shrink) / 2,
            -variance * own.bend * shrink**2 / 2,
        )

    def _plain(self, linear: Floats, spread: float) -> Curve:
        family, size = self.family.with_excess(spread**2, self.size)
        linear = np.clip(linear, -_FARTHEST, _FARTHEST)
        mean = family.link.inverse(linear)
        weight = size * family.curvature(self.y, mean)
        score = size * (self.y - mean) * family.gain(mean)
        value = size * family.kernel(self.y, linear)
        return Curve(value, score, weight, weight * family.bend(mean))

    def _with_row_effects(self, linear: Floats, variance: float) -> Floats:
        """Add each row's most likely effect, by Newton's method.

        The equation bends at even odds, and on either side of them the steps approach
        its root from one side.
        """
        pull, inverse = variance * self.size, self.family.link.inverse
        side = np.sign(linear + pull * (self.y - 0.5))
        own = np.where(side * linear > 0, linear, 0)
        for _ in range(100):
            mean = inverse(own)
            excess = own - linear - pull * (self.y - mean)
            step = excess / (1 + pull * mean * (1 - mean))
            own = side * np.maximum(side * (own - step), 0)
            if np.abs(step).max() < 1e-8:
                break
        return np.asarray(own)

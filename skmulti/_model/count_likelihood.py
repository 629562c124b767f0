"""The likelihood of counts whose log odds or log rates are linear."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core.typing import Floats, Ints
from .family import Family
from .linear.spaces import ModelSpace
from .linear.weighted import WeightedFit

MAX_STEPS = 200
NO_EVENTS = 1e-7  # a fitted count that stands for zero
_TOLERANCE = 1e-10  # of the fall in deviance that a further step should bring
_LEAST_INFORMATION = 1e-100  # so that a step stays finite where every weight is zero
_LEAST_WEIGHT = 1e-20  # the same for a cell
_LONGEST_STEP = 10.0  # in any log odds or log rate
_SAFE_STEP = 1.5  # up to which a whole step is sure to lower the deviance


class Maximum(NamedTuple):
    """Where Newton's method ended."""

    estimate: Floats
    deviance: float
    has_converged: bool


def least_squares_step(
    design: Floats | ModelSpace, weights: Floats, products: Floats
) -> tuple[Floats, Floats]:
    """The coefficients and the fit of some values, given their products with weights.

    In a space of cells, the fitted values stand for the coefficients.
    """
    if isinstance(design, ModelSpace):
        positive = np.maximum(weights, _LEAST_WEIGHT)
        fitted = WeightedFit(design, products / positive, positive).fitted
        return fitted, fitted
    information = (design.T * weights) @ design
    lengths = np.sqrt(np.maximum(np.diag(information), _LEAST_INFORMATION))
    scaled = information / np.outer(lengths, lengths) + 1e-14 * np.eye(len(lengths))
    coefficients = np.linalg.solve(scaled, products @ design / lengths) / lengths
    return coefficients, design @ coefficients


def maximize_likelihood(
    family: Family,
    design: Floats | ModelSpace,
    rate: Floats,
    size: Floats,
    offset: Floats | float = 0.0,
    start: Floats | None = None,
) -> Maximum:
    """Maximise the likelihood. An estimate that is infinite ends up merely large.

    `start` holds rates that may be near the fitted ones.
    """

    def deviance(natural: Floats) -> float:
        return float(size @ family.deviance(rate, natural))

    common = family.typical(rate, size)
    if start is None:  # the observed rates, moved a little towards the middle
        share = np.minimum(0.5 / (size * family.information(np.array(common))), 0.5)
        start = rate + share * (common - rate)
    weights = size * family.information(start)
    products = weights * (family.link.forward(start) - offset)
    estimate, natural = least_squares_step(design, weights, products)
    natural = natural + offset
    rounding = 1e-14 * float(size @ (np.maximum(rate, common) * family.gain(start)))
    for _ in range(MAX_STEPS):
        fitted = family.link.inverse(np.clip(natural, -600, 600))
        scores = size * (rate - fitted) * family.gain(fitted)
        weights = size * family.curvature(rate, fitted)
        step, change = least_squares_step(design, weights, scores)
        if change @ scores < _TOLERANCE:
            return Maximum(estimate + step, deviance(natural), True)
        trial, longest = 1.0, np.abs(change).max()
        if longest > _SAFE_STEP:
            # Rates that are next to an end may move on freely, so try the whole step.
            limit, length = (
                deviance(natural) + rounding,
                min(1, _LONGEST_STEP / longest),
            )
            for trial in 1.0, *(length * 0.5 ** np.arange(30)):
                if deviance(natural + trial * change) <= limit:
                    break
        estimate = estimate + trial * step
        natural = natural + trial * change
    return Maximum(estimate, deviance(natural), False)


class CountLikelihood(NamedTuple):
    """Counts with their design, for the questions that a Wald test cannot answer."""

    family: Family
    design: Floats  # a row for each distinct combination of levels and covariates
    free: Ints  # the model's parameter that each column stands for
    rate: Floats
    size: Floats  # divided by the dispersion
    estimate: Floats

    def rise(self, functions: Floats, values: Floats) -> float:
        """The rise in deviance if some functions must have the given values."""
        weights = functions[:, self.free]
        particular = np.linalg.lstsq(weights, values, rcond=None)[0]
        rest = self.design @ linalg.null_space(weights)
        restricted = maximize_likelihood(
            self.family, rest, self.rate, self.size, self.design @ particular
        )
        least = self.size @ self.family.deviance(self.rate, self.design @ self.estimate)
        return max(restricted.deviance - float(least), 0.0)

"""The likelihood of counts whose log odds or log rates are linear."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core.typing import Floats, Ints
from .family import Family

MAX_STEPS = 200
_TOLERANCE = 1e-10  # of the fall in deviance that a further step should bring
_LEAST_INFORMATION = 1e-100  # so that a step stays finite where every weight is zero
_LONGEST_STEP = 10.0  # in any log odds or log rate


class Maximum(NamedTuple):
    """Where Newton's method ended."""

    estimate: Floats
    deviance: float
    has_converged: bool


def maximize_likelihood(
    family: Family,
    design: Floats,
    rate: Floats,
    size: Floats,
    offset: Floats | float = 0.0,
) -> Maximum:
    """Maximise the likelihood. An estimate that is infinite ends up merely large."""

    def deviance(natural: Floats) -> float:
        return float(size @ family.deviance(rate, natural))

    def solve(weights: Floats, values: Floats) -> Floats:
        information = (design.T * weights) @ design
        lengths = np.sqrt(np.maximum(np.diag(information), _LEAST_INFORMATION))
        scaled = information / np.outer(lengths, lengths) + 1e-14 * np.eye(len(lengths))
        return np.asarray(np.linalg.solve(scaled, values / lengths) / lengths)

    # Start from rates that are moved a little towards the middle.
    common = (size @ rate + 0.5 * size.min()) / (size.sum() + size.min())
    share = np.minimum(0.5 / (size * family.variance(np.array(common))), 0.5)
    start = rate + share * (common - rate)
    weights = size * family.variance(start)
    estimate = solve(
        weights, (weights * (family.link.forward(start) - offset)) @ design
    )
    natural = design @ estimate + offset
    current = deviance(natural)
    rounding = 1e-14 * float(size @ np.maximum(rate, common))
    for _ in range(MAX_STEPS):
        fitted = family.link.inverse(np.minimum(natural, 600))
        score = (size * (rate - fitted)) @ design
        step = solve(size * family.variance(fitted), score)
        if step @ score < _TOLERANCE:
            return Maximum(estimate + step, current, True)
        change = design @ step
        length = min(1.0, _LONGEST_STEP / np.abs(change).max())
        # Rates that are already next to an end may move on freely, so try the whole
        # step.
        for trial in 1.0, *(length * 0.5 ** np.arange(30)):
            if (lower := deviance(natural + trial * change)) <= current + rounding:
                break
        estimate = estimate + trial * step
        natural = natural + trial * change
        current = lower
    return Maximum(estimate, current, False)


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

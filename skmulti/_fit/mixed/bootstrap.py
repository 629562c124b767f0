"""Test a mixed model's terms by refitting it to simulated data.

Adding fixed effects to y moves their estimates and nothing else. So under any null
hypothesis, a Wald statistic has the distribution that it has without fixed effects, and
one set of refits serves every term.
"""

from functools import partial

import numpy as np

from ..._core.typing import Floats
from ..._numerics.resampling import CHUNK_ENTRIES, Resampler, lower_for_ties
from .fitter import MixedFit

_CHUNK = 16  # refits


def _statistics(
    functions: list[Floats], estimate: Floats, covariance: Floats
) -> Floats:
    values = [
        (own @ estimate) @ np.linalg.solve(own @ covariance @ own.T, own @ estimate)
        for own in functions
    ]
    return np.array(values)


def _draw(
    fit: MixedFit, functions: list[Floats], rng: np.random.Generator, size: int
) -> Floats:
    return np.array(
        [_statistics(functions, *fit.refitted(fit.simulate(rng))) for _ in range(size)]
    )


def bootstrap_terms(
    fit: MixedFit, functions: list[Floats], resampler: Resampler
) -> tuple[Floats, Floats]:
    """The p-value of each set of functions, and its standard error."""
    point, size = fit.point, fit.point.problem.n_fixed
    to_parameters = fit.coding.coefficients(
        np.zeros(size), fit.to_coefficients
    ).parameters.root
    functions = [own @ to_parameters for own in functions]
    estimate = fit.plain_estimate + point.effects[point.fixed]
    observed = _statistics(functions, estimate, point.errors[point.fixed, point.fixed])
    null = np.vstack(
        list(resampler.map(partial(_draw, fit, functions), CHUNK_ENTRIES // _CHUNK))
    )
    hits = np.sum(null >= lower_for_ties(observed), axis=0)
    return resampler.pvalue(np.where([len(own) for own in functions], hits, np.nan))

"""The likelihood of the proportional-odds model (McCullagh, 1980).

The log odds of passing a cut between two classes are the linear predictor less the
cut's place. One cut stays at zero. A class's chance is the product of passing the cut
below it, not passing the one above, and a term in the gap between the two. So each row
gives up to three *working rows*, each of which is linear in the parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._core.typing import Floats, Ints
from .count_likelihood import MAX_STEPS, CountLikelihood, Maximum, least_squares_step


class OrdinalRows(NamedTuple):
    """The working rows, with columns for the coefficients and then the free cuts."""

    matrix: Floats
    unit: Ints  # that each comes from
    n_gaps: int  # of the last rows

    def curve(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """Each working row's log-likelihood, its slope, and minus its curvature."""
        odds, gap = np.split(linear, [len(linear) - self.n_gaps])
        miss, rest = special.expit(-odds), 1 / np.expm1(np.clip(gap, 1e-100, 600))
        return (
            np.append(
                special.log_expit(odds), np.where(gap > 0, -np.log1p(rest), -np.inf)
            ),
            np.append(miss, rest),
            np.append(miss * special.expit(odds), rest * (1 + rest)),
        )


class OrdinalLikelihood(NamedTuple):
    """It has what a profile needs, as `CountLikelihood` does."""

    design: (
        Floats  # a row for each distinct combination of levels, covariates and class
    )
    free: Ints  # the model's parameter that each column stands for
    rank: Ints  # of its class, among those that occur
    size: Floats
    estimate: Floats

    @property
    def middle(self) -> int:
        """The cut that stays at zero, which is the nearest to the median."""
        below = np.cumsum(np.bincount(self.rank, self.size))[:-1] / self.size.sum()
        return int(np.abs(below - 0.5).argmin())

    def working(self, design: Floats) -> OrdinalRows:
        """The working rows of some columns."""
        n_cuts = int(self.rank.max())
        cuts = np.delete(np.eye(n_cuts), self.middle, axis=1)
        high, low = np.flatnonzero(self.rank > 0), np.flatnonzero(self.rank < n_cuts)
        inner = np.intersect1d(high, low)
        gaps = cuts[self.rank[inner]] - cuts[self.rank[inner] - 1]
        matrix = np.block(
            [
                [design[high], -cuts[self.rank[high] - 1]],
                [-design[low], cuts[self.rank[low]]],
                [np.zeros((len(inner), design.shape[1])), gaps],
            ]
        )
        return OrdinalRows(matrix, np.concatenate([high, low, inner]), len(inner))

    def maximize(self, design: Floats, offset: Floats | None = None) -> Maximum:
        """Fit some columns by Newton's method. The estimates end with the free cuts."""
        rows = self.working(design)
        size = self.size[rows.unit]
        shift: Floats | float = 0.0
        if offset is not None:
            shift = self.working(offset[:, None]).matrix[:, 0]
        below = np.cumsum(np.bincount(self.rank, self.size))[:-1] / self.size.sum()
        cuts = special.logit(below) - special.logit(below[self.middle])
        estimate = np.append(np.zeros(design.shape[1]), np.delete(cuts, self.middle))
        value, score, weight = rows.curve(rows.matrix @ estimate + shift)
        for _ in range(MAX_STEPS):
            step, change = least_squares_step(rows.matrix, size * weight, size * score)
            if change @ (size * score) < 1e-10:
                return Maximum(estimate + step, float(-2 * size @ value), True)
            least = size @ value - 1e-14 * size.sum()
            for length in 0.5 ** np.arange(40) * min(1, 10 / np.abs(change).max()):
                trial = rows.curve(rows.matrix @ (estimate + length * step) + shift)
                if size @ trial[0] >= least:
                    break
            estimate, (value, score, weight) = estimate + length * step, trial
        return Maximum(estimate, float(-2 * size @ value), False)

    def rise(self, functions: Floats, values: Floats) -> float:
        """The rise in deviance if some functions must have the given values."""
        weights = functions[:, self.free]
        particular = np.linalg.lstsq(weights, values, rcond=None)[0]
        rest = self.design @ linalg.null_space(weights)
        restricted = self.maximize(rest, self.design @ particular)
        least = self.maximize(self.design[:, :0], self.design @ self.estimate)
        if not (restricted.has_converged and least.has_converged):
            return np.nan
        return max(restricted.deviance - least.deviance, 0.0)


Likelihood = CountLikelihood | OrdinalLikelihood  # whichever a profile rests on

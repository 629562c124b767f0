"""The likelihood of a linear model whose errors follow a tree, and its maximum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special, stats

from ..._core.typing import Floats, Ints
from ..._numerics.roots import minimize_from_grid
from .genealogy import Contrasts, Genealogy

# The likelihood may have several peaks, and near λ = 1 it changes fast.
_LAMBDAS = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 0.99, 0.999, 0.99999, 1])
_WITHIN_LOGITS = np.array([-36, -24, -16, -10, -6, -3, 0, 3, 7, 14.0])
_FLAT = 1e-7  # in the deviance


class Mixture(NamedTuple):
    """The variances whose sum is that of a row, for leaves at a mean height of 1."""

    shared: float  # arises along the edges
    own: float  # belongs to one species, in proportion to its height
    within: float  # belongs to one row

    @classmethod
    def of(cls, pagel: float, within: float = 0.0) -> "Mixture":
        """From Pagel's λ, and the share of the variance that is within species."""
        return cls(pagel * (1 - within), (1 - pagel) * (1 - within), within)

    def edges(self, tree: Genealogy, heights: Floats) -> Floats:
        """The variance that arises on each edge."""
        edges = self.shared * tree.lengths
        edges[: tree.n_leaves] += self.own * heights
        return edges


class Factored(NamedTuple):
    """The whitened columns, as the triangle of their QR factors."""

    triangle: Floats  # the response's column is the last
    log_determinant: float  # of the rows' covariance

    @property
    def restricted_log_determinant(self) -> float:
        """That of the residuals' covariance, up to a constant."""
        pivots = np.abs(np.diag(self.triangle)[:-1])
        return self.log_determinant + 2 * float(np.log(pivots).sum())

    @property
    def sum_sq(self) -> float:
        """That of the whitened residuals."""
        return float(self.triangle[-1, -1] ** 2)


def _minimize(function: Callable[[float], float], grid: Floats) -> tuple[float, float]:
    """The least value's place, or NaN if the function is flat, and that value."""
    values = np.array([function(point) for point in grid])
    if np.ptp(values) < _FLAT:
        return np.nan, values.min()
    return minimize_from_grid(function, grid, values)


class TraitLikelihood:
    """Columns of a design and a response, whose rows belong to the leaves of a tree."""

    def __init__(
        self,
        tree: Genealogy,
        heights: Floats,
        leaf: Ints,
        columns: Floats,
        restricted: bool = True,
    ) -> None:
        self.tree, self.heights, self.restricted = tree, heights, restricted
        self.n_rows, self.n_fixed = len(columns), int(columns.shape[1]) - 1
        self.sizes = np.bincount(leaf)
        averaging = sparse.csr_array((1 / self.sizes[leaf], (leaf, range(len(leaf)))))
        self.means: Floats = averaging @ columns
        self.within_df = len(leaf) - tree.n_leaves
        self.within = np.empty((0, columns.shape[1]))
        if self.within_df:
            self.within = np.asarray(np.linalg.qr(columns - self.means[leaf], mode="r"))

    def contrasts(self, mixture: Mixture) -> Contrasts:
        """Those of the species' means."""
        edges = mixture.edges(self.tree, self.heights)
        return Contrasts(self.tree, edges, mixture.within / self.sizes)

    def factor(self, mixture: Mixture) -> Factored:
        """Whiten the means by their contrasts, and the rest by the variance within."""
        contrasts = self.contrasts(mixture)
        whitened = contrasts.whiten(self.means)
        log_determinant = np.log(contrasts.variances).sum()
        if self.within_df:
            whitened = np.vstack([whitened, self.within / np.sqrt(mixture.within)])
            log_determinant += self.within_df * np.log(mixture.within)
        return Factored(np.asarray(np.linalg.qr(whitened, mode="r")), log_determinant)

    def deviance(self, mixture: Mixture) -> float:
        """Minus twice the log-likelihood at the best scale, up to a constant."""
        factored = self.factor(mixture)
        log_sum_sq = math.log(factored.sum_sq)
        if not self.restricted:
            return self.n_rows * log_sum_sq + factored.log_determinant
        df = self.n_rows - self.n_fixed
        return df * log_sum_sq + factored.restricted_log_determinant

    def best_mixture(self, pagel: float) -> tuple[Mixture, float]:
        """The best variance within species for one λ, and the deviance there."""
        if not self.within_df:
            return Mixture.of(pagel), self.deviance(Mixture.of(pagel))
        logit, deviance = _minimize(
            lambda logit: self.deviance(Mixture.of(pagel, special.expit(logit))),
            _WITHIN_LOGITS,
        )
        return Mixture.of(pagel, special.expit(np.nan_to_num(logit))), deviance

    def profile(self, pagel: float) -> float:
        """The least deviance for one λ."""
        return self.best_mixture(pagel)[1]

    def best_lambda(self) -> float:
        """Pagel's λ between 0 and 1; NaN if every value fits equally well."""
        return _minimize(self.profile, _LAMBDAS)[0]

    def lambda_interval(self, estimate: float, alpha: float) -> tuple[float, float]:
        """The range of the values that a likelihood ratio test does not reject."""
        if np.isnan(estimate):
            return np.nan, np.nan
        limit = self.profile(estimate) + float(stats.chi2.isf(alpha, 1))

        def excess(pagel: float) -> float:
            return self.profile(pagel) - limit

        lower, upper = (
            end
            if excess(end) <= 0
            else optimize.brentq(excess, end, estimate, xtol=1e-9)
            for end in (0.0, 1.0)
        )
        return lower, upper

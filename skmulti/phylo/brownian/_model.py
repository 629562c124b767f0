"""The Brownian likelihood of a tree, and its exact branch lengths."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.typing import Bools, Floats, Ints
from .._nodes import preorder

# The least length of a terminal edge, in working units. It keeps the covariance
# invertible when two taxa are identical.
FLOOR = 1e-10


class Moments(NamedTuple):
    """All that the likelihood needs of the characters, in working units."""

    n: int
    mean: Floats
    factor: Floats  # F'F is the covariance, with divisor n; at most a row per taxon

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """Summarise characters x taxa."""
        factor = (values - values.mean(axis=0)) / np.sqrt(len(values))
        if len(factor) > factor.shape[1]:
            variances, axes = np.linalg.eigh(factor.T @ factor)
            factor = (axes * np.sqrt(np.maximum(variances, 0))).T
        return cls(len(values), values.mean(axis=0), factor)

    def about(self, root_state: float) -> Floats:
        """A factor of the second moments about a root state."""
        return np.vstack([self.factor, self.mean - root_state])


class Edges(NamedTuple):
    """A tree whose first nodes are the taxa. The top node's length is the stem's."""

    parent: Ints
    lengths: Floats

    def membership(self, n_taxa: int) -> Floats:
        """1 where a taxon is under a node: nodes x taxa."""
        parent = self.parent.tolist()
        below = np.eye(len(parent) + 1, n_taxa)
        for node in reversed(preorder(parent)):
            below[parent[node]] += below[node]
        return below[:-1]


def squared_distances(vectors: Floats) -> Floats:
    """Between the rows."""
    centred = vectors - vectors.mean(axis=0)
    return distances_from_gram(centred @ centred.T)


def distances_from_gram(gram: Floats) -> Floats:
    """Squared distances from inner products."""
    norms = np.diag(gram)
    return np.asarray(np.maximum(norms[:, None] + norms - 2 * gram, 0))


class Fit:
    """A tree with the root state that suits it best."""

    def __init__(
        self, edges: Edges, moments: Moments, below: Floats | None = None
    ) -> None:
        n_taxa = len(moments.mean)
        lengths = np.maximum(
            edges.lengths, FLOOR * (np.arange(len(edges.lengths)) < n_taxa)
        )
        self.edges, self.moments = Edges(edges.parent, lengths), moments
        self.below = edges.membership(n_taxa) if below is None else below
        self.covariance = (self.below.T * lengths) @ self.below
        lower = np.linalg.cholesky(self.covariance)
        self.whitener: Floats = linalg.lapack.dtrtri(lower, lower=True)[0]
        ones = self.whitener.sum(axis=1)
        self.root_state = float(ones @ (self.whitener @ moments.mean) / (ones @ ones))
        self.whitened = self.whitener @ moments.about(self.root_state).T
        log_det = 2 * np.log(np.diag(lower)).sum()
        deviance = n_taxa * np.log(2 * np.pi) + log_det + np.sum(self.whitened**2)
        self.log_likelihood = float(-moments.n * deviance / 2)

    @property
    def topology(self) -> frozenset[bytes]:
        """The clades, for comparing trees."""
        return frozenset(row.tobytes() for row in np.packbits(self.below > 0, axis=1))


def _nonnegative_solve(matrix: Floats, target: Floats, free: Bools) -> Floats:
    """Minimise x'Ax/2 - b'x over x ≥ 0 by block pivoting (Kim and Park, 2011).

    Starting from the last step's free set, it usually needs one factorisation.
    """
    least, chances = len(target) + 1, 3
    for _ in range(100):
        x = np.zeros(len(target))
        if free.any():
            block = linalg.cho_factor(matrix[np.ix_(free, free)], check_finite=False)
            x[free] = linalg.cho_solve(block, target[free], check_finite=False)
        wrong = np.flatnonzero(np.where(free, x < 0, target - matrix @ x > 1e-11))
        if not wrong.size:
            break
        least, chances = (len(wrong), 3) if len(wrong) < least else (least, chances - 1)
        free[wrong if chances > 0 else wrong[-1]] ^= True
    return np.maximum(x, 0)


def fit_lengths(fit: Fit, tolerance: float = 1e-10) -> Fit:
    """Fisher scoring, until a step gains under `tolerance` per character."""
    free = fit.edges.lengths > FLOOR
    for _ in range(500):
        paths = fit.whitener @ fit.below.T
        information = paths.T @ paths
        unit = np.diag(information).copy()
        information **= 2
        information /= np.outer(unit, unit)
        information.flat[:: len(unit) + 1] += 1e-11
        target = np.sum((paths.T @ fit.whitened) ** 2, axis=1) / unit
        step = _nonnegative_solve(information, target, free) / unit - fit.edges.lengths
        # A full step can overshoot by nearly as much as it gains, so try a shorter too.
        promised = (target - 1) * unit @ step / 2
        for share in 0.5 ** np.arange(30):
            edges = fit.edges._replace(lengths=fit.edges.lengths + share * step)
            trial = Fit(edges, fit.moments, fit.below)
            gain = (trial.log_likelihood - fit.log_likelihood) / fit.moments.n
            if gain >= 0.2 * share * promised or share * promised < tolerance:
                break
        fit = trial if gain > 0 else fit
        if gain < tolerance:
            break
    return fit

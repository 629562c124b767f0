"""The degrees of freedom of a sandwich covariance, which follow from the design alone.

They are those of Bell and McCaffrey (2002) for one function, and of Pustejovsky and
Tipton (2018) for several. The *axes* are coordinates in which the model's own
covariance is the identity and the sandwich is diagonal. A cluster's share of the
information is then the sum of ff' over a few rows f, its *factors*.
"""

from typing import NamedTuple

import numpy as np

from .._core.typing import Bools, Floats, Ints
from .._numerics.arrays import batches

# Past these numbers of multiplications, the terms between clusters are approximated.
_MOST_WORK_FOR_ONE, _MOST_WORK_FOR_JOINT = 2e6, 2e9
_MOST_SUMMED = 32  # axes, up to which the df are always exact, also in a pickle
# A function has no variance if single clusters could add this share to it unseen.
_MOST_UNSEEN = 0.1
_LEAST_DF_BY_TAILS = 4.0
LEAST_SPREAD = 1e-12  # relative to the largest, and as good as zero
NO_ROWS_IN_PICKLE = (
    "This question needs the covariates of every row, which a pickle does not hold. "
    "Fit the model again, or pickle the result of compare."
)
MORE_CLUSTERS = (
    "Such results are NaN. Each group needs two clusters that differ, and a term needs "
    "more clusters than it has degrees of freedom. Add clusters, or merge levels."
)


class Leverages(NamedTuple):
    """How a sandwich covariance varies from sample to sample."""

    is_clustered: bool
    spreads: Floats  # the sandwich along each axis
    factors: Floats  # sorted by cluster
    gains: Floats  # 1 / √(1 - leverage) of each factor, or 0 if it leaves no residual
    starts: Ints  # each cluster's first factor
    counts: Floats  # how many clusters each stands for
    unseen: Floats  # the directions that one cluster decides alone, times their risk
    quartic: Floats | None = None  # in a pickle, this takes the place of the factors
    tails: float = 1.0  # how much noisier the errors' kurtosis makes a variance

    @property
    def kind(self) -> str:
        """How the variances were estimated, for a title."""
        return "allowing for clusters" if self.is_clustered else "sandwich variances"

    def on_axes(self, loadings: Floats) -> Floats:
        """Functions whose squared lengths are their variances under the model."""
        return np.asarray(loadings / np.sqrt(self.spreads))

    def lack_variance(self, directions: Floats) -> Bools:
        """Whether the residuals say nothing of each of some unit directions."""
        is_unseen = np.sum((directions @ self.unseen.T) ** 2, axis=1) > _MOST_UNSEEN
        least = 100 * LEAST_SPREAD * self.spreads.max()
        return np.asarray(is_unseen | (directions**2 @ self.spreads < least))

    def instability(self, loadings: Floats) -> Floats:
        """For each function: its variance squared, over its degrees of freedom."""
        variance = np.sum(loadings**2, axis=1)
        directions = self.on_axes(loadings)
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        directions /= np.where(lengths > 0, lengths, 1)
        noise = np.empty(len(loadings))
        is_exact = self._is_exact(1, _MOST_WORK_FOR_ONE)
        entries = self.factors.size + len(self.spreads) ** 2
        entries = entries if is_exact else len(self.factors)
        for at in batches(len(loadings), entries, least=1 if is_exact else 64):
            own = directions[at, None]
            noise[at] = self._noise(own) if is_exact else self.rough_noise(own)
        lacks = self.lack_variance(directions) & (variance > 0)
        noise = np.clip(_LEAST_DF_BY_TAILS**-1, noise, self.tails * noise)
        return np.where(lacks, np.nan, np.minimum(noise, 1) * variance**2)

    def basis(self, loadings: Floats) -> Floats:
        """Orthonormal directions that span some independent functions."""
        return np.asarray(np.linalg.qr(self.on_axes(loadings).T)[0].T)

    def joint(self, loadings: Floats) -> tuple[float, float, bool]:
        """The scale and the error df of Hotelling's approximation, or else NaN."""
        basis, q = self.basis(loadings), len(loadings)
        is_exact = self._is_exact(
            q, _MOST_WORK_FOR_JOINT if q > 1 else _MOST_WORK_FOR_ONE
        )
        noise = (self._noise if is_exact else self.rough_noise)(basis[None]).item()
        df = max(q * (q + 1) / (2 * noise), 1.0)
        df = self.for_tails(df, q)
        quietest = np.linalg.eigh((basis * self.spreads) @ basis.T)[1].T @ basis
        if df <= q - 1 or self.lack_variance(np.vstack([basis, quietest])).any():
            return np.nan, np.nan, False
        return (df - q + 1) / df, df - q + 1, False

    def for_tails(self, df: float, q: int) -> float:
        """Lower the df of a test of q functions, if the errors have long tails."""
        return float(np.clip(_LEAST_DF_BY_TAILS + q - 1, df / self.tails, df))

    def summed(self, has_covariates: bool) -> "Leverages":
        """Replace the factors, which hold the design's rows, by their fourth moments.

        Those of a large model would be too many, so it drops any that hold covariates.
        """
        rank, quartic = len(self.spreads), self.quartic
        if rank > _MOST_SUMMED and not has_covariates:
            return self
        if rank <= _MOST_SUMMED and quartic is None:
            quartic = self._quartic()
        per_cluster = "factors", "gains", "starts", "counts"
        nothing = {name: getattr(self, name)[:0].copy() for name in per_cluster}
        return self._replace(quartic=quartic, **nothing)

    def _quartic(self) -> Floats:
        """What `_noise` is, as a quadratic form in the projection on the directions."""

        def moments(blocks: Floats) -> Floats:
            flat = blocks.reshape(len(blocks), -1)
            return np.asarray((flat.T * self.counts) @ flat).reshape([rank] * 4)

        rank, outer = len(self.spreads), self.factors[..., None] * self.factors[:, None]
        shares = np.add.reduceat(outer, self.starts)
        leaks = np.add.reduceat(outer * self.gains[:, None, None], self.starts)
        within, gram = moments(shares) - moments(leaks @ leaks), moments(leaks)
        between = np.tensordot(gram, gram, ([0, 2], [0, 2]))
        total = (
            within + (within + between).swapaxes(1, 2) + between.transpose(0, 3, 1, 2)
        )
        return np.asarray(total.reshape(rank**2, rank**2) / 2)

    def _is_exact(self, q: int, most_work: float) -> bool:
        rank = len(self.spreads)
        if self.quartic is None and not len(self.counts):
            raise ValueError(NO_ROWS_IN_PICKLE)
        return rank <= _MOST_SUMMED or len(self.counts) * (q * rank) ** 2 <= most_work

    def _by_cluster(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self.starts, axis=1))

    def rough_noise(self, sets: Floats) -> Floats:
        """What `_noise` gives, if each cluster is taken to resemble its neighbours.

        That is exact for groups of equal rows, and otherwise cautious as a rule.
        """
        flat = sets.reshape(-1, sets.shape[2]) @ self.factors.T
        shares = np.sum(flat.reshape(*sets.shape[:2], -1) ** 2, axis=1)
        inflated = self._by_cluster(shares * np.maximum(self.gains, 1) ** 2)
        return np.asarray((self._by_cluster(shares) * inflated) @ self.counts)

    def _noise(self, sets: Floats) -> Floats:
        """For each set of directions, half the summed variances of its sandwich."""
        if self.quartic is not None:
            projections = (sets.swapaxes(1, 2) @ sets).reshape(len(sets), -1)
            return np.asarray(
                np.sum((projections @ self.quartic) * projections, axis=1)
            )

        def squares(blocks: Floats) -> Floats:
            traces = np.trace(blocks, axis1=2, axis2=3)
            return np.asarray(np.sum(blocks**2, axis=(2, 3)) + traces**2)

        loads = self.factors @ sets.swapaxes(1, 2)  # sets x factors x directions
        shares = self._by_cluster(loads[..., None] * loads[..., None, :])
        # What one cluster's residuals owe to the others' errors, through the fit.
        leaking = self.factors * self.gains[:, None]
        leaks = self._by_cluster(leaking[..., None] * loads[..., None, :])
        within = (squares(shares) - squares(leaks.swapaxes(2, 3) @ leaks)) @ self.counts
        flat = leaks.reshape(*leaks.shape[:2], -1)
        gram = (flat.swapaxes(1, 2) * self.counts) @ flat
        gram = gram.reshape(len(sets), *leaks.shape[2:], *leaks.shape[2:])
        between = np.sum(gram * (gram + gram.swapaxes(2, 4)), axis=(1, 2, 3, 4))
        return np.asarray((within + between) / 2)

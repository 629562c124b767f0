"""A wide model with gaps, in which one factor of many levels is absorbed.

With 200 patients, each pattern of gaps would need a factorisation of over 200 columns.
But a patient's effect is only a mean. So the other columns are centred within each
block of rows, and they alone are factorised. The results are the same.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._core.typing import Bools, Floats, Ints
from ..._numerics.grouping import batches
from .model import Columns, WideModel, check_patterns, invert_gram

_LEAST_BLOCKS = 8


class AbsorbedModel(WideModel):
    """The basis holds the other columns, and then a unit vector for each block."""

    def __init__(
        self,
        basis: Floats,
        reader: Floats,
        classes: Ints,
        present: Bools,
        pattern: Ints,
        blocks: Ints,
    ) -> None:
        self.blocks = blocks
        self._root_sizes = np.sqrt(np.bincount(blocks))
        indicators = np.eye(len(self._root_sizes))[blocks]
        self._summing = sparse.csr_array(indicators.T)
        block_axes = basis.T @ indicators / self._root_sizes
        other_axes = linalg.null_space(block_axes.T)
        self._others = basis @ other_axes
        rotation = np.hstack([other_axes, block_axes])
        super().__init__(basis @ rotation, reader @ rotation, classes, present, pattern)

    @property
    def arrays(self) -> dict[str, Any]:
        """The arguments that make this model again."""
        return {**super().arrays, "blocks": self.blocks}

    def _centred(self, patterns: Columns) -> Floats:
        """The other columns, as patterns x rows x columns; 0 where a row is missing."""
        centred = self._others - self._means[patterns][:, self.blocks]
        return np.asarray(centred * self.present[patterns, :, None])

    def _decompose(self) -> tuple[Floats, Floats, Floats]:
        n_patterns, width = len(self.present), self._others.shape[1]
        counts = (self._summing @ self.present.T).T
        check_patterns(
            n_patterns, width * (width + counts.shape[1]), self.basis.shape[1]
        )
        self._shares = (counts > 0) / np.maximum(counts, 1)  # patterns x blocks
        self._means = np.empty((*counts.shape, width))
        for j, column in enumerate(self._others.T):
            totals = self._summing @ (self.present * column).T
            self._means[:, :, j] = totals.T * self._shares

        axes, gain = np.empty((n_patterns, width, width)), np.empty((n_patterns, width))
        leverage = self._shares[:, self.blocks] * self.present
        for at in batches(n_patterns, self._others.size):
            rows = self._centred(at)
            axes[at], gain[at] = invert_gram(rows.transpose(0, 2, 1) @ rows)
            leverage[at] += np.einsum("pij,pj->pi", (rows @ axes[at]) ** 2, gain[at])
        return axes, gain, leverage

    def coordinates(self, values: Floats, columns: Columns) -> Floats:
        """Fit some columns, which hold 0 where a value is missing."""
        pattern = self.pattern[columns]
        means, totals = self._means[pattern], self._summing @ values
        products = self._others.T @ values - np.einsum("gbj,bg->jg", means, totals)
        slopes = self._solve(products, pattern)
        levels = totals * self._shares[pattern].T
        levels -= np.einsum("gbj,jg->bg", means, slopes)
        return np.vstack([slopes, levels * self._root_sizes[:, None]])

    def split_functions(self, weights: Floats) -> tuple[Floats, Floats]:
        """By pattern, a root of the covariance of some functions, and their defect."""
        functions, width = weights @ self.reader, self._others.shape[1]
        on_means = functions[:, width:] * self._root_sizes
        on_slopes = (functions[:, :width] - on_means @ self._means) @ self.axes
        gain, shares = self.gain[:, None], self._shares[:, None]
        root = [on_slopes * np.sqrt(gain), on_means * np.sqrt(shares)]
        defect = [on_slopes * (gain == 0), on_means * (shares == 0)]
        return np.concatenate(root, axis=2), np.concatenate(defect, axis=2)

    def loadings(self, root: Floats, patterns: Columns) -> Floats:
        """Given those patterns' roots, the weight of each row in each function."""
        width = self._others.shape[1]
        scaled = root[:, :, :width] * np.sqrt(self.gain[patterns, None])
        directions = scaled @ self.axes[patterns].transpose(0, 2, 1)
        by_slopes = directions @ self._centred(patterns).transpose(0, 2, 1)
        by_block = root[:, :, width:] * np.sqrt(self._shares[patterns, None])
        by_means = by_block[:, :, self.blocks] * self.present[patterns, None]
        return np.asarray(by_slopes + by_means)


def wide_model(
    basis: Floats,
    reader: Floats,
    classes: Ints,
    present: Bools,
    pattern: Ints,
    blocks: Ints | None = None,
) -> WideModel:
    """The quicker of the two models. The basis must span the blocks' indicators."""
    if blocks is None or blocks.max() + 1 < _LEAST_BLOCKS or present.all():
        return WideModel(basis, reader, classes, present, pattern)
    return AbsorbedModel(basis, reader, classes, present, pattern, blocks)

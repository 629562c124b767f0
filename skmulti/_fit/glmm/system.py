"""The random effects' columns, and the inverse of their information.

As in the linear mixed model, the *inner* effects fall into independent blocks and are
eliminated first. The *outer* ones form one dense system.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn.utils import gen_batches

from ..._core.typing import Floats, Ints
from ..._data.relations import Grouping
from ..mixed.problem import check_outer, copy_of_levels, eliminated_blocks, standardizer

MAX_CROSSED = 100_000_000  # inner effects times outer ones
_PANEL = 128  # columns of the inverse, which stay in the cache


class EffectLayout:
    """Which effects each row has. A factor scales them from the standard normal."""

    def __init__(self, grouping: Grouping) -> None:
        terms, block = grouping.random, eliminated_blocks(grouping)
        assert block is not None
        copies = [copy_of_levels(block, term) for term in terms]
        sizes = [len(term.effects) for term in terms]
        pairs = list(zip(copies, sizes, strict=True))
        self.width = sum((c.max() + 1) * size for c, size in pairs if c is not None)
        self.n_inner = self.n_effects = int((block.max() + 1) * self.width)
        self.places: list[Ints] = []  # for each term, levels x effects
        taken = 0
        for term, (copy, size) in zip(terms, pairs, strict=True):
            if copy is None:
                first: Ints = self.n_effects + size * np.arange(len(term.levels))
                self.n_effects += size * len(term.levels)
            else:
                first = taken + size * copy
                first[term.level] += self.width * block
                taken += size * (copy.max() + 1)
            self.places.append(first[:, None] + np.arange(size))
        self.n_outer = self.n_effects - self.n_inner
        check_outer([t for t, copy in zip(terms, copies, strict=True) if copy is None])
        if self.n_inner * self.n_outer > MAX_CROSSED:
            raise ValueError(
                f"This model crosses {self.n_inner:,} random effects with "
                f"{self.n_outer:,}, and the limit on their product is {MAX_CROSSED:,}. "
                "Pass random_slopes={}, or analyse a sample of the levels."
            )

        self.is_inner = np.repeat([copy is not None for copy in copies], sizes)
        self.design = np.hstack([term.design @ standardizer(term) for term in terms])
        pairs_of_places = zip(terms, self.places, strict=True)
        self.index = np.hstack([own[term.level] for term, own in pairs_of_places])
        # Where the factor of all the covariances has its parameters.
        self.is_free = linalg.block_diag(*map(np.tri, sizes)).astype(bool)
        ends = np.cumsum(sizes)
        self.spans = [slice(*own) for own in zip(ends - sizes, ends, strict=True)]

    def columns(self, loadings: Floats, which: Any = slice(None)) -> sparse.csr_array:
        """Some of each row's loadings, as rows x effects."""
        own, index = loadings[:, which], self.index[:, which]
        starts = own.shape[1] * np.arange(len(own) + 1)
        shape = len(own), self.n_effects
        return sparse.csr_array((own.flatten(), index.flatten(), starts), shape)


class EffectInformation:
    """H, the identity plus the effects' weighted cross-products, in factors."""

    def __init__(self, layout: EffectLayout, loadings: Floats, weight: Floats) -> None:
        self.layout, self.loadings = layout, loadings
        width, n_inner, index = layout.width, layout.n_inner, layout.index
        weighted = loadings * weight[:, None]
        entries = np.zeros(n_inner * width)
        for a, b in product(np.flatnonzero(layout.is_inner), repeat=2):
            places = index[:, a] * width + index[:, b] % width
            entries += np.bincount(
                places, weighted[:, a] * loadings[:, b], len(entries)
            )
        blocks = entries.reshape(-1, width, width) + np.eye(width)
        if width == 1:
            self.inverses: Floats = 1 / blocks
            self.log_det = float(np.log(blocks).sum())
        else:
            self.inverses = np.linalg.inv(blocks)
            self.log_det = float(np.linalg.slogdet(blocks)[1].sum())
        if not layout.n_outer:
            return
        outer = layout.columns(weighted, ~layout.is_inner)[:, n_inner:]
        crossed = sparse.csr_array(layout.columns(loadings).T @ outer)
        each = np.arange(len(blocks) + 1)
        inverse = sparse.bsr_array((self.inverses, each[:-1], each)).tocsr()
        self.taken = inverse @ crossed[:n_inner]  # the inner effects' fit to the outer
        rest = crossed[n_inner:].toarray()
        rest -= (sparse.csr_array(crossed[:n_inner].T) @ self.taken).toarray()
        rest[np.diag_indices_from(rest)] += 1
        self.lower = linalg.cholesky(rest.T, True, overwrite_a=True, check_finite=False)
        self.log_det += 2 * float(np.log(np.diag(self.lower)).sum())

    def solve(self, values: Floats) -> Floats:
        """Multiply a vector, or some columns, by the inverse of H."""
        layout = self.layout
        inner, outer = values[: layout.n_inner], values[layout.n_inner :]
        by_block = inner.reshape(len(self.inverses), layout.width, -1)
        own = np.einsum("bij,bjk->bik", self.inverses, by_block).reshape(inner.shape)
        if not layout.n_outer:
            return np.asarray(own)
        rest = outer - self.taken.T @ inner
        outer = linalg.cho_solve((self.lower, True), rest, check_finite=False)
        return np.concatenate([own - self.taken @ outer, outer])

    def solve_rows(self) -> Floats:
        """The same for each row's loadings, at that row's own effects."""
        layout, index, width = self.layout, self.layout.index, self.layout.width
        among_inner = self.inverses.reshape(-1, width)
        if layout.n_outer:
            lower = linalg.lapack.dpotri(self.lower, lower=True)[0]
            among_outer = np.add(lower, lower.T, order="C")
            np.fill_diagonal(among_outer, np.diag(lower))
            taken = self.taken.tocoo()
            between = np.empty(taken.shape)
            for panel in gen_batches(layout.n_outer, _PANEL):
                between[:, panel] = self.taken @ among_outer[:, panel]
            first = taken.row - taken.row % width
            regained = [
                np.bincount(
                    taken.row,
                    taken.data * between[first + k, taken.col],
                    layout.n_inner,
                )
                for k in range(width)
            ]
            among_inner = among_inner + np.column_stack(regained)

        def entries(i: Ints, j: Ints) -> Floats:
            """Those of the inverse, where no i comes after its j."""
            if j[0] < layout.n_inner:
                return np.asarray(among_inner[i, j % width])
            if i[0] < layout.n_inner:
                return np.asarray(-between[i, j - layout.n_inner])
            return np.asarray(among_outer[i - layout.n_inner, j - layout.n_inner])

        solved, order = np.zeros(index.shape), np.argsort(index[0])
        for place, a in enumerate(order):
            for b in order[place:]:
                own = entries(index[:, a], index[:, b])
                solved[:, a] += own * self.loadings[:, b]
                if a != b:
                    solved[:, b] += own * self.loadings[:, a]
        return solved

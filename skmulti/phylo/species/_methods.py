"""From the table of loci by pairs to a species tree, under any weights of the loci."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ..._core.typing import Bools, Floats, Ints
from ..._numerics.resampling import run_tasks
from .._joining import neighbor_joining
from .._tree import Tree
from ._posterior import COLUMNS, Model, posterior
from ._quartets import Quartets, climb

TOPOLOGICAL = ("quartet", "njst")
BAYESIAN = ("bayes_x", "bayes_tau")
METHODS = (*TOPOLOGICAL, "glass", "genx", "mean_time", *BAYESIAN)


class Estimate(NamedTuple):
    """A tree whose first nodes are the species, and what it was built from."""

    parent: Ints
    lengths: Floats
    distances: Floats  # by pair
    shares: Floats | None = None  # of the quartets around each node's edge
    posterior: Floats | None = None

    def tree(self, species: list[str]) -> Tree:
        """Name the leaves."""
        return Tree(
            self.parent,
            species + [""] * (len(self.parent) - len(species)),
            self.lengths,
        )


@dataclass(frozen=True)
class Method:
    """A method with its data, ready to be applied to resamples."""

    name: str
    table: Floats
    outgroup: Bools
    quartets: Quartets | None
    model: Model
    skip_zeros: bool

    def _mean(self, values: Floats, weights: Floats) -> Floats:
        total, count = np.zeros((2, values.shape[1]))
        for rows in np.array_split(np.arange(len(values)), 1 + values.size // 2**20):
            total += weights[rows] @ np.nan_to_num(values[rows])
            count += weights[rows] @ ~np.isnan(values[rows])
        return np.asarray(total / np.where(count, count, np.nan))

    def _columns(self, weights: Floats) -> list[tuple[Floats, Floats]]:
        """Each pair's values and their weights; all of them, if a resample lost it."""
        result = []
        for w in self.table.T:
            seen = ~np.isnan(w)
            used = seen & (weights > 0)
            result.append(
                (w[used], weights[used]) if used.any() else (w[seen], 1.0 * seen[seen])
            )
        return result

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """The mean over each pair's loci; over all of them, if a resample lost it."""
        means = self._mean(values, weights)
        if (lost := np.isnan(means)).any():
            means[lost] = np.nanmean(values[:, lost], axis=0)
        return means

    def __call__(
        self,
        weights: Floats,
        rng: np.random.Generator,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> Estimate:
        if self.quartets is not None:
            return self._by_quartets(self.quartets, weights)
        fits = None
        if self.name in BAYESIAN:
            tasks = [(*column, self.model) for column in self._columns(weights)]
            results = run_tasks(
                posterior,
                tasks,
                [1] * len(tasks),
                n_jobs=n_jobs,
                verbose=verbose,
                unit="pair",
            )
            fits = np.array(list(results))
            heights = fits[
                :, COLUMNS.index("min_x" if self.name == "bayes_x" else "tau")
            ]
        elif self.name == "glass":
            columns = [
                w[w > 0] if self.skip_zeros and w.any() else w
                for w, _ in self._columns(weights)
            ]
            heights = np.array([w.min() for w in columns])
        else:
            heights = self.mean(self.table, weights) - 1
        if self.name == "genx":  # the least of n draws is one draw over n
            heights += rng.exponential(size=len(heights)) / np.maximum(
                weights @ ~np.isnan(self.table), 1
            )
        ranks = (
            self.mean(np.sqrt(self.table), weights)
            if self.name == "mean_time"
            else None
        )
        return Estimate(
            *_cluster(heights, ranks, self.outgroup), heights, posterior=fits
        )

    def _by_quartets(self, quartets: Quartets, weights: Floats) -> Estimate:
        distances, n = self.mean(self.table, weights), quartets.n_species
        start, _ = neighbor_joining(squareform(distances))
        hanging, shares = climb(start, quartets, weights, self.name == "quartet")
        # Put the last species back, beside the node that hung from it.
        top, parent = int(hanging.argmin()), hanging + (hanging >= n - 1)
        parent, shares = (
            np.insert(parent, n - 1, top + 1),
            np.insert(shares, n - 1, np.nan),
        )
        if n == 2:
            parent, shares = np.array([2, 2, -1]), np.full(3, np.nan)
        # Unanimous loci count as if half of one differed, which keeps lengths finite.
        differing = np.maximum(1 - shares, 0.5 / weights.sum())
        return Estimate(
            parent, np.maximum(-np.log(1.5 * differing), 0), distances, shares
        )


def _cluster(
    heights: Floats, ranks: Floats | None, outgroup: Bools
) -> tuple[Ints, Floats]:
    """Single linkage on the heights, or average linkage on other values."""
    n, square = len(outgroup), squareform(heights)
    values = heights - heights.min() if ranks is None else ranks
    apart = squareform(outgroup[:, None] != outgroup) * (2 * values.max() + 1)
    merges = hierarchy.linkage(values + apart, "single" if ranks is None else "average")
    parent, height, members = (
        np.full(2 * n - 1, -1),
        np.zeros(2 * n - 1),
        [[i] for i in range(n)],
    )
    for node, (a, b) in enumerate(merges[:, :2].astype(int), n):
        across = square[np.ix_(members[a], members[b])]
        parent[[a, b]] = node
        height[node] = max(
            across.min() if ranks is None else across.mean(), *height[[a, b]]
        )
        members.append(members[a] + members[b])
    return parent, np.append((height[parent] - height)[:-1], np.nan)

"""The search for the likeliest tree, and the trees that it starts from."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import stats

from ..._core.typing import Bools, Floats, Ints
from .._joining import neighbor_joining
from .._nodes import children_of, preorder
from . import _dense
from ._characters import (
    Characters,
    Moments,
    TaxonMeans,
    distances_from_gram,
    filled_by_row,
    shared_distances,
    squared_distances,
)
from ._lengths import fit_lengths
from ._pruning import Edges, TreeFit
from ._regraft import search
from ._rooting import parts_outgroup, rooted_on

PSEUDO_LENGTH = 1e-4  # of the median edge

_Fit = TypeVar("_Fit", TreeFit, _dense.DenseFit)


def _expected_distances(fit: TreeFit | _dense.DenseFit) -> Floats:
    """Between the states of all nodes given the data; the root state comes last."""
    if isinstance(fit, _dense.DenseFit):
        return fit.expected_distances()
    parent, lengths = fit.edges
    n, (message_mean, message_var) = len(parent), fit.messages()
    # Given the data, a node's state is a regression on its parent's, plus noise.
    slope = message_var[:n, 0] / (message_var[:n, 0] + lengths)
    own = message_mean[:n] - fit.root_state * fit.data.level
    means = np.zeros((n + 1, own.shape[1]))
    covariance = np.zeros((n + 1, n + 1))
    for node in preorder(parent.tolist()):
        above = parent[node]
        means[node] = own[node] + slope[node] * (means[above] - own[node])
        covariance[node] = covariance[:, node] = slope[node] * covariance[above]
        covariance[node, node] = slope[node] * (covariance[node, above] + lengths[node])
    return distances_from_gram(covariance + means @ means.T)


def _spanning_parents(distances: Floats) -> list[int]:
    """Prim's tree from the last node. SciPy's would drop the edges of length zero."""
    n = len(distances) - 1
    parent = np.full(n, -1)
    nearest = distances[-1, :n].copy()
    outside = np.ones(n, bool)
    for _ in range(n):
        node = int(nearest.argmin())
        outside[node], nearest[node] = False, np.inf
        closer = outside & (distances[node, :n] < nearest)
        parent[closer], nearest[closer] = node, distances[node, :n][closer]
    return list(parent.tolist())


def _bifurcate(
    spanning: list[int], distances: Floats, n_taxa: int, pseudo: float
) -> Edges:
    """Drop hidden nodes that branch nowhere; resolve the rest by pseudo-branches."""
    parent, lengths = np.full(2 * n_taxa - 1, -1), np.zeros(2 * n_taxa - 1)
    children, top, new = children_of(spanning), dict[int, int](), n_taxa
    for node in [*reversed(preorder(spanning)), -1]:
        # Each branch is a node of the new tree, and the old node that it stands for.
        branches = [(top[child], child) for child in children[node] if child in top]
        for branch, child in branches:
            lengths[branch] += distances[node, child]
        if 0 <= node < n_taxa:
            branches.append((node, node))
            lengths[node] = pseudo * (len(branches) > 1)
        while len(branches) > 1:
            olds = [old for _, old in branches]
            gaps = distances[np.ix_(olds, olds)] + np.diag(np.full(len(olds), np.inf))
            closest = divmod(int(gaps.argmin()), len(olds))
            pair = [branches.pop(i) for i in sorted(closest, reverse=True)]
            parent[[branch for branch, _ in pair]] = new
            lengths[new] = pseudo * bool(branches or node < 0)
            branches.append((new, pair[0][1]))
            new += 1
        if branches:
            top[node] = branches[0][0]
    return Edges(parent, lengths)


def em_steps(fit: _Fit) -> Iterator[_Fit]:
    """Yield trees, each at least as likely as the last but for pseudo-branches."""
    pseudo = PSEUDO_LENGTH * float(np.median(fit.edges.lengths))
    while True:
        distances = _expected_distances(fit)
        edges = _bifurcate(
            _spanning_parents(distances), distances, fit.data.n_taxa, pseudo
        )
        yield (fit := type(fit)(edges, fit.data))


def structural_em(start: Edges, data: Characters, to_convergence: bool) -> TreeFit:
    """Iterate until the likelihood settles, or only until the topology does."""
    if _dense.suits(data):
        with suppress(_dense.IllConditionedError):
            fit = _iterate(_dense.DenseFit(start, data), to_convergence)
            return _dense.with_messages(fit)
    return _iterate(TreeFit(start, data), to_convergence)


def _iterate(fit: _Fit, to_convergence: bool) -> _Fit:
    for _, trial in zip(
        range(500 if to_convergence else 5), em_steps(fit), strict=False
    ):
        gain = (trial.log_likelihood - fit.log_likelihood) / fit.data.n
        is_done = not to_convergence and trial.edges.clades() == fit.edges.clades()
        fit = trial if gain > 0 else fit
        if gain < 1e-5 or is_done:
            break
    return fit


def positive(edges: Edges) -> Edges:
    """Lift short and negative lengths, so that every edge can still move."""
    least = 1e-3 * (np.median(np.abs(edges.lengths)) or 1.0)
    return edges._replace(lengths=np.maximum(edges.lengths, least))


def root_distances(values: Floats) -> Floats:
    """Mean squared differences, with the root as a last leaf at the grand mean."""
    filled = filled_by_row(values)
    root = np.full(len(values), filled.mean())
    distances = squared_distances(np.vstack([filled.T, root])) / len(values)
    if np.isnan(values).any():
        distances[:-1, :-1] = _bridged(shared_distances(values), distances[:-1, :-1])
    return distances


def _bridged(distances: Floats, last_resort: Floats) -> Floats:
    """Guess each unknown distance from the taxon that is nearest to both ends."""
    known = np.where(np.isnan(distances), np.inf, distances)
    bridged = known.copy()
    for taxon in np.flatnonzero(np.isinf(known).any(axis=1)):
        others = np.isinf(known[taxon])
        bridged[taxon, others] = np.maximum(known[taxon], known[others]).min(axis=1)
    return np.where(np.isinf(bridged), last_resort, bridged)


def joined_tree(distances: Floats, rng: np.random.Generator | None = None) -> Edges:
    """Join the `root_distances`. With `rng` they are first jittered, for a restart."""
    if rng is not None:
        noise = rng.normal(0, rng.uniform(0.05, 0.4), distances.shape)
        distances = distances * np.exp(noise + noise.T)
    return positive(Edges(*neighbor_joining(distances)))


def covariance_tree(moments: Moments) -> Edges:
    """Algorithm 2: split each set of taxa around its two least related."""
    covariance = moments.factor.T @ moments.factor * moments.n / (moments.n - 1)
    n_taxa = len(covariance)
    parent = np.full(2 * n_taxa - 1, -1)
    depth = np.append(np.diag(covariance), np.zeros(n_taxa))
    pending, node = [(np.arange(n_taxa), -1)], n_taxa
    while pending:
        taxa, above = pending.pop()
        if len(taxa) == 1:
            parent[taxa] = above
            continue
        block = covariance[np.ix_(taxa, taxa)]
        np.fill_diagonal(block, np.inf)
        i, j = divmod(block.argmin(), len(taxa))
        first = block[i] > block[j]
        parent[node], depth[node] = above, block[np.ix_(first, ~first)].mean()
        pending += (taxa[first], node), (taxa[~first], node)
        node += 1
    return positive(Edges(parent, depth[:-1] - depth[parent]))


def _log_odds_of_pvalue(statistic: Floats, df: Floats) -> Floats:
    """It ranks chi-square tests even where the p-value underflows, or rounds to 1."""
    x = np.maximum(statistic, 1e-300)
    edge = stats.chi2.logpdf(x, df) + np.log(2 * x / (np.abs(x - df) + 2))
    with np.errstate(divide="ignore"):
        tails = np.array([stats.chi2.logsf(x, df), stats.chi2.logcdf(x, df)])
    return np.asarray(np.subtract(*np.where(tails > -600, tails, edge)))


def independence_tree(moments: Moments) -> Edges:
    """Algorithm 1: join the sets whose differences depend least on the other taxa."""
    covariance = moments.factor.T @ moments.factor
    precision, n_taxa = np.linalg.inv(covariance), len(covariance)

    def log_wilks(taxa: Ints) -> float:
        # Differences within a set of covariance M have the determinant |M| 1'M⁻¹1.
        own, given = covariance[np.ix_(taxa, taxa)], precision[np.ix_(taxa, taxa)]
        ratio = given.sum() / np.linalg.solve(own, np.ones(len(taxa))).sum()
        return float(np.log(ratio) - np.linalg.slogdet([own, given])[1].sum())

    members: dict[int, Ints] = {}
    scores = np.full((2 * n_taxa - 1,) * 2, -np.inf)
    parent = np.full(2 * n_taxa - 1, -1)
    for node in range(2 * n_taxa - 1):
        taxa = np.array([node])
        if node >= n_taxa:
            pair = (
                list(members)
                if len(members) == 2
                else list(divmod(int(scores.argmax()), len(scores)))
            )
            taxa, parent[pair] = np.concatenate([members.pop(i) for i in pair]), node
            scores[pair], scores[:, pair] = -np.inf, -np.inf
        unions = {i: np.append(taxa, other) for i, other in members.items()}
        if unions := {i: union for i, union in unions.items() if len(union) < n_taxa}:
            sizes = np.array([len(union) for union in unions.values()])
            bartlett = -(moments.n - 1 - n_taxa / 2) * np.array(
                [*map(log_wilks, unions.values())]
            )
            scores[node, list(unions)] = _log_odds_of_pvalue(
                bartlett, (sizes - 1.0) * (n_taxa - sizes)
            )
        members[node] = taxa
    return Edges(parent, np.full(len(parent), 0.2))


class Summit(NamedTuple):
    """Where a search ended. It is much smaller than a `Fit`, so workers return it."""

    edges: Edges
    root_state: float
    within_variance: float
    log_likelihood: float
    outgroup_fits: bool = True  # whether the tree had its edge before it was imposed

    @classmethod
    def of(cls, fit: TreeFit) -> "Summit":
        """Keep the parameters of a fit, and drop its messages."""
        variance = fit.data.within_variance
        return cls(fit.edges, fit.root_state, variance, fit.log_likelihood)


class Search(NamedTuple):
    """The settings that every start and every resample share."""

    init: str
    refine: bool
    outgroup: Bools | None

    def first_tree(self, means: Floats) -> Edges:
        """The start that `init` names."""
        if self.init == "nj":
            return joined_tree(root_distances(means))
        return covariance_tree(Moments.of(filled_by_row(means)))

    def climb(self, start: Edges, data: Characters) -> Summit:
        """Improve a tree until it reaches a local maximum."""
        if data.is_plain:
            fit = structural_em(start, data, to_convergence=not self.refine)
        else:
            fit = TreeFit(start, data)
        if self.refine:
            fit = search(fit)
        if self.outgroup is None:
            return Summit.of(fit)
        outgroup_fits = parts_outgroup(fit.edges, self.outgroup)
        rooted = rooted_on(fit.edges, self.outgroup)
        if self.refine:
            fit = search(TreeFit(rooted, fit.data), keep_root=True)
        else:
            fit = fit_lengths(rooted, fit.data)
        return Summit.of(fit)._replace(outgroup_fits=outgroup_fits)

    def restart(
        self, distances: Floats, data: Characters, rng: np.random.Generator
    ) -> Summit:
        """Climb from the tree of some jittered `root_distances`."""
        return self.climb(joined_tree(distances, rng), data)

    def resample(
        self,
        values: Floats,
        taxon: Ints | None,
        draw_rows: Callable[[np.random.Generator], Ints],
        rng: np.random.Generator,
    ) -> Edges:
        """The tree of some characters that are drawn, missing cells and all."""
        rows = draw_rows(rng)
        taxa = TaxonMeans.of(values[rows], taxon)
        return self.climb(self.first_tree(taxa.means), Characters.of(taxa)).edges

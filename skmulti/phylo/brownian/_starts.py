"""Trees that take no search (Yu, 2018, section 4.3), and starts for one."""

import numpy as np
from scipy import stats

from ..._core.typing import Floats, Ints
from .._joining import neighbor_joining
from ._characters import Moments, filled_by_row, shared_distances, squared_distances
from ._model import Edges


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
    parent, depth = (
        np.full(2 * n_taxa - 1, -1),
        np.append(np.diag(covariance), np.zeros(n_taxa)),
    )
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

"""The support, the rivals and the length of an edge, from the loci's votes on it.

Both tests treat a vote as if it went to one pairing. A locus that splits its vote
varies less than that, so they err on the safe side where the four groups are large.

An inner edge parts the species into four groups, which can be paired in three ways.
The posterior and the length are those of Sayyari and Mirarab (2016).
"""

import math
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from ..._core.messages import count, listing
from ..._core.typing import Floats
from .._nodes import children_of
from .._tree import Support, Tree
from ._quartets import Quartets

_LOCI_FOR_CHI_SQUARE = 30  # under this, the chi-squared tail can be much too small
_N_MEMBERS_NAMED = 4  # as in the index of `edges_`
_SLACK = 1e-5  # the votes are sums of rounded shares


@cache
def _null_distribution(n_loci: int) -> tuple[Floats, Floats]:
    """The statistic and the probability of every way in which the loci can vote."""
    first, last = np.triu_indices(n_loci + 1)
    votes = np.column_stack([first, last - first, n_loci - last])
    log_ways = special.gammaln(n_loci + 1) - special.gammaln(votes + 1).sum(axis=1)
    return _pearson(votes), np.exp(log_ways) / 3.0**n_loci


def _pearson(votes: Floats) -> Floats:
    expected = votes.mean(axis=1)
    squares = np.sum((votes - expected[:, None]) ** 2, axis=1)
    return np.asarray(squares / np.where(expected > 0, expected, np.nan))


def polytomy_pvalues(votes: Floats) -> Floats:
    """Test that the three pairings are equally likely (Sayyari and Mirarab, 2018).

    The statistic does not depend on which of them the search chose.
    """
    statistics, n_loci = _pearson(votes), votes.sum(axis=1)
    pvalues: Floats = special.chdtrc(2, statistics)
    for edge in np.flatnonzero((n_loci > 0) & (n_loci < _LOCI_FOR_CHI_SQUARE - _SLACK)):
        n_whole = max(math.ceil(n_loci[edge] - _SLACK), 1)
        possible, chances = _null_distribution(n_whole)
        pvalues[edge] = min(chances[possible >= statistics[edge] - _SLACK].sum(), 1)
    return pvalues


def asymmetry_pvalues(votes: Floats) -> Floats:
    """Test that the two rivals are equally likely, by the two-sided binomial test.

    The incomplete beta function extends the binomial tail to fractions of a vote.
    """
    fewer, more = np.sort(votes[:, 1:], axis=1).T
    tail = special.betainc(np.where(more > 0, more, 1), fewer + 1, 0.5)
    return np.where(votes.sum(axis=1) > 0, np.minimum(2 * tail, 1), np.nan)


def _sisters(tree: Tree, species: list[str]) -> list[int]:
    """The group beside each clade, as a bit set; at the root, the smaller of two."""
    position = {name: i for i, name in enumerate(species)}
    parent = tree._nodes.parent
    children = children_of(parent)
    below = [0] * len(parent)
    for leaf, name in zip(tree._leaves, tree.leaf_names, strict=True):
        below[leaf] = 1 << position[name]
    for node in range(len(parent) - 1, 0, -1):
        below[parent[node]] |= below[node]

    sisters = []
    for node in tree._node_clades():
        beside = [other for other in children[parent[node]] if other != node]
        if parent[node] == 0 and len(beside) == 1:  # the edge runs through the root
            beside = children[beside[0]] or beside
        groups = [below[other] for other in beside]
        sisters.append(min(groups, key=lambda group: (group.bit_count(), group)))
    return sisters


def name_rivals(
    tree: Tree, species: list[str], groups: np.ndarray, votes: Floats
) -> np.ndarray:
    """For each clade, the rival with more votes and then the other; NaN if it has none.

    A rival joins one half of the clade to the clade's sister group.
    """

    @cache
    def name(group: int) -> str:
        members = [each for i, each in enumerate(species) if group >> i & 1]
        return listing(sorted(members), _N_MEMBERS_NAMED)

    rounded = votes.round(6)  # so that a tie goes by the names
    rivals = np.full((len(votes), 2), np.nan, dtype=object)
    for edge, sister in enumerate(_sisters(tree, species)):
        if np.isnan(votes[edge, 0]):
            continue
        around = groups[edge].tolist()
        # Pairing k joins the groups whose positions differ by the bits of k + 1.
        halves = {k: around[around.index(sister) ^ (k + 1)] for k in (1, 2)}
        ranked = sorted((-rounded[edge, k], name(halves[k])) for k in halves)
        rivals[edge] = [f"{half} + {name(sister)}" for _, half in ranked]
    return rivals


_LEAST_LOCI = 3  # fewer cannot give a posterior of 0.95
_FEW_LOCI = 10
_N_NAMED = 3


class Evidence(NamedTuple):
    """For each edge (rows), what speaks for it and for its two rivals (columns).

    A row is NaN if it is no inner edge of the unrooted tree.
    """

    counts: Floats  # of quartets
    votes: Floats  # of loci
    groups: np.ndarray  # the four bit sets of species around the edge

    @classmethod
    def none(cls, n_edges: int) -> Self:
        """Rows of NaN."""
        counts, votes = np.full((2, n_edges, 3), np.nan)
        return cls(counts, votes, np.zeros((n_edges, 4), dtype=object))


def _shares(values: Floats) -> Floats:
    total = values.sum(axis=-1, keepdims=True)
    return np.asarray(values / np.where(total > 0, total, np.nan))


def cast_votes(counts: Floats, n_quartets: Floats, weights: Floats) -> Floats:
    """Let each locus (columns) split its weight as its quartets are split.

    The quartets of one locus are not independent, so a locus with more species has no
    more say. Its unresolved quartets abstain: the few that a polytomy leaves resolved
    favour the pairing of the larger groups, and must not speak for the whole locus.
    """
    return np.asarray(counts @ (weights / np.maximum(n_quartets, 1)))


def local_posterior(votes: Floats) -> Floats:
    """The probability of the first pairing; NaN without a vote.

    If a pairing is right, a locus takes it with a probability that has a uniform prior
    on (1/3, 1), and takes the other two equally often.
    """
    n_loci = votes.sum(axis=-1, keepdims=True)
    a, b = votes + 1, n_loci - votes + 1
    with np.errstate(divide="ignore"):  # a hopeless pairing's tail may underflow
        log_tail = np.log(special.betainc(b, a, 2 / 3))
    log_weight = votes * np.log(2) + special.betaln(a, b) + log_tail
    posterior = special.softmax(log_weight, axis=-1)[..., 0]
    return np.where(n_loci[..., 0] > 0, posterior, np.nan)


def edge_lengths(votes: Floats) -> Floats:
    """In coalescent units. One more locus that disagrees keeps them finite."""
    n_loci = votes.sum(axis=-1)
    lengths = np.maximum(-np.log(1.5 * (1 - votes[..., 0] / (n_loci + 1))), 0)
    return np.where(n_loci > 0, lengths, np.nan)


def supports(tree: Tree, evidence: Evidence | None) -> tuple[Support, Support]:
    """Each clade's share of quartets, and its posterior."""
    if evidence is None:
        return {}, {}
    clades = tree._node_clades().values()
    shares = _shares(evidence.counts)[:, 0].tolist()
    posteriors = local_posterior(evidence.votes).tolist()
    by_clade = dict(zip(clades, shares, strict=True))
    return by_clade, dict(zip(clades, posteriors, strict=True))


def _tidy(values: Floats) -> Floats:
    """Make whole the numbers that miss it only by rounding."""
    whole = values.round()
    return np.where(np.abs(values - whole) < 1e-5 * whole, whole, values)


def _concordance(groups: list[int], quartets: Quartets, weights: Floats) -> float:
    """The percentage of the loci that could hold an edge and do (Minh et al., 2020)."""
    if not any(groups):
        return np.nan
    could_hold, holds = quartets.holding_edge(groups)
    n_could = weights[could_hold].sum()
    return float(100 * (weights[holds].sum() / n_could)) if n_could else np.nan


def tabulate(
    tree: Tree,
    species: list[str],
    evidence: Evidence | None,
    quartets: Quartets | None,
    weights: Floats,
) -> pd.DataFrame:
    """The table `edges_`."""
    table = tree._edge_table({})
    if evidence is None or quartets is None:
        return table
    shares = _shares(evidence.votes)
    rivals = name_rivals(tree, species, evidence.groups, evidence.votes)
    concordance = [
        _concordance(groups, quartets, weights) for groups in evidence.groups.tolist()
    ]
    columns = {
        "n_leaves": table["n_leaves"].to_numpy(),
        "n_loci": _tidy(evidence.votes.sum(axis=1)),
        "share": shares[:, 0],
        "second_share": shares[:, 1:].max(axis=1),
        "third_share": shares[:, 1:].min(axis=1),
        "posterior": local_posterior(evidence.votes),
        "length": edge_lengths(
            evidence.votes
        ),  # whole, even if the root halves the edge
        "second": rivals[:, 0],
        "third": rivals[:, 1],
        "polytomy_pvalue": polytomy_pvalues(evidence.votes),
        "asymmetry_pvalue": asymmetry_pvalues(evidence.votes),
        "concordance": np.array(concordance),
    }
    return pd.DataFrame(columns, table.index)


def summary_table(tree: Tree, support: Support, edges: pd.DataFrame) -> pd.DataFrame:
    """The columns that every tree's summary has, then the loci and the posterior."""
    columns = {name: edges[name].to_numpy() for name in ("n_leaves", "length")}
    if support:
        columns["support"] = [support[clade] for clade in tree._node_clades().values()]
    for name in "n_loci", "posterior":
        if name in edges:
            columns[name] = edges[name].to_numpy()
    return pd.DataFrame(columns, edges.index.copy(deep=True), copy=True)


def few_loci_notes(
    edges: pd.DataFrame, evidence: Evidence | None, n_loci: float, kind: str
) -> list[str]:
    """Name the edges on which no locus votes, or few.

    Someone with a handful of loci knows it, so an edge that most of them inform passes.
    """
    if evidence is None:
        return []
    n_voting = {}
    seen = set()  # the two clades at the root stand for one edge
    rows = zip(edges["n_loci"].items(), map(tuple, evidence.groups), strict=True)
    for (clade, n), groups in rows:
        if groups not in seen:
            seen.add(groups)
            n_voting[clade] = n
    notes = []
    if n_blind := sum(n == 0 for n in n_voting.values()):
        notes.append(
            f"No gene tree resolves a quartet around {count(n_blind, 'edge')}; these "
            "are arbitrary, and their support and length are NaN."
        )
    enough = np.clip(n_loci / 2, _LEAST_LOCI, _FEW_LOCI)
    thin = [(clade, n) for clade, n in n_voting.items() if 0 < n < enough]
    thin.sort(key=lambda edge: edge[1])
    if thin and kind != "local posterior probability":
        named = [f"({clade}) has {n:.3g}" for clade, n in thin[:_N_NAMED]]
        notes.append(
            f"Few loci inform {count(len(thin), 'edge')}: {'; '.join(named)}. A share "
            "of quartets or of resamples overstates such an edge, so read its "
            "posterior in edges_."
        )
    return notes


def legend(edges: pd.DataFrame) -> list[str]:
    """Explain the rows that stand for no inner edge."""
    if "n_loci" not in edges or edges["n_loci"].notna().all():
        return []
    return [
        "A clade of all species but one is no inner edge of the unrooted tree, so no "
        "quartet bears on it and its row is NaN."
    ]

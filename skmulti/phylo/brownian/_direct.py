"""Estimators that build a tree without a search."""

import numpy as np
from scipy import stats

from ..._base.estimator import estimator_class
from ..._core.params import check_choice
from ..._core.typing import Floats
from .._joining import neighbor_joining
from .._tree import Tree
from ._base import BrownianTree, Estimate, Taxa
from ._characters import Characters, Moments, TaxonMeans, squared_distances
from ._lengths import fit_lengths
from ._pruning import Edges, TreeFit
from ._rooting import as_edges, with_even_lengths
from ._search import (
    Summit,
    covariance_tree,
    independence_tree,
    joined_tree,
    root_distances,
)

_MAX_INDEPENDENCE_TAXA = 400


def _with_best_lengths(edges: Edges, values: Floats) -> Estimate:
    data = Characters.of(TaxonMeans.of(values))
    return Estimate(Summit.of(fit_lengths(edges, data)))


class PhyloTreeCovariance(BrownianTree):
    """A tree from the top down, by splitting the taxa around the two least related.

    `X` has a row for each measured character, such as a gene, and a column for each
    taxon, such as a species. The characters are assumed to drift independently by
    Brownian motion.

    This is Algorithm 2 of Yu (2018), which reads the lengths from the covariances. It
    is the fastest method, but it needs many characters. It has no parameters.

    Read more in :doc:`/guide/trees`.

    Attributes
    ----------
    tree_ : Tree
        The rooted tree. Each length is the variance that a character gains along it.
    covariance_ : ndarray of shape (n_columns, n_columns)
        The covariance of the taxa that the tree implies.
    root_state_ : float
        The value from which every character starts, and so the mean of every taxon.
    log_likelihood_ : float
        The log-likelihood, summed over the characters.
    support_ : dict
        It is empty, because only :class:`PhyloTreeEM` has a bootstrap.
    n_features_in_ : int
        The number of taxa.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    Examples
    --------
    >>> from skmulti import PhyloTreeCovariance
    >>> from skmulti.datasets import make_brownian
    >>> X, tree = make_brownian(5, 10_000, random_state=0)
    >>> PhyloTreeCovariance().fit(X).tree_.clades() == tree.clades()
    True
    """

    _title = "Brownian tree from covariances"

    def _estimate(self, values: Floats, taxa: Taxa) -> Estimate:
        edges = covariance_tree(Moments.of(values))
        return Estimate(Summit.of(TreeFit(edges, Characters.of(TaxonMeans.of(values)))))


class PhyloTreeIndependence(BrownianTree):
    """A tree from the bottom up, by tests of independence.

    `X` has a row for each measured character, such as a gene, and a column for each
    taxon, such as a species. The characters are assumed to drift independently by
    Brownian motion.

    This is Algorithm 1 of Yu (2018), after which the lengths are fitted by maximum
    likelihood. It needs more characters than taxa, and at most 400 taxa. It has no
    parameters.

    Read more in :doc:`/guide/trees`.

    Attributes
    ----------
    tree_ : Tree
        The rooted tree. Each length is the variance that a character gains along it.
    covariance_ : ndarray of shape (n_columns, n_columns)
        The covariance of the taxa that the tree implies.
    root_state_ : float
        The value from which every character starts, and so the mean of every taxon.
    log_likelihood_ : float
        The log-likelihood, summed over the characters.
    support_ : dict
        It is empty, because only :class:`PhyloTreeEM` has a bootstrap.
    n_features_in_ : int
        The number of taxa.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    Examples
    --------
    >>> from skmulti import PhyloTreeIndependence
    >>> from skmulti.datasets import make_brownian
    >>> X, tree = make_brownian(5, 10_000, random_state=0)
    >>> PhyloTreeIndependence().fit(X).tree_.clades() == tree.clades()
    True
    """

    _title = "Brownian tree from tests of independence"

    def _estimate(self, values: Floats, taxa: Taxa) -> Estimate:
        moments, names = Moments.of(values), taxa.names
        if moments.n <= len(names) or len(names) > _MAX_INDEPENDENCE_TAXA:
            raise ValueError(
                "The tests need more characters than taxa, and at most "
                f"{_MAX_INDEPENDENCE_TAXA} taxa, but X has {moments.n:,} and "
                f"{len(names):,}. Use PhyloTreeEM."
            )
        if np.linalg.matrix_rank(moments.factor, tol=1e-6) < len(names):
            raise ValueError(
                "The taxa's covariance is singular, as when two are identical or each "
                "character is centred across them. Undo that, or use PhyloTreeEM."
            )
        return _with_best_lengths(independence_tree(moments), values)


def _midpoint_rooted(distances: Floats, names: list[str]) -> Edges:
    parent, lengths = neighbor_joining(distances)
    inner = [""] * (len(parent) - len(names) + 1)
    top = np.where(parent < 0, len(parent), parent)
    lengths = np.append(np.maximum(lengths, 1e-12), [np.nan, 0])
    tree = Tree([*top, -1, len(parent)], [*names[:-1], *inner, "", names[-1]], lengths)
    # The far end of the longest path is the deepest leaf, from any root.
    depth, above = tree._depths(), tree.parent
    node = int(depth.argmax())
    middle = depth[node] - tree.distances()[tree.labels[node]].max() / 2
    while above[node] > 0 and depth[above[node]] > middle:
        node = above[node]
    return with_even_lengths(as_edges(tree._rooted_above(node), names))


@estimator_class
class PhyloTreeNJ(BrownianTree):
    """A tree by neighbour joining, with maximum-likelihood lengths.

    Neighbour joining (NJ) builds a tree from the distances between taxa, by joining one
    pair at a time. `X` has a row for each measured character, such as a gene, and a
    column for each taxon, such as a species. The characters are assumed to drift
    independently by Brownian motion.

    Read more in :doc:`/guide/trees`.

    Parameters
    ----------
    metric : {"squared", "spearman"}, default="squared"
        The distance between two taxa. "squared" is their mean squared difference, and
        the root is joined as one more leaf at the overall mean. "spearman" is 1 minus
        their rank correlation, as in Brawand et al. (2011), and the tree is then rooted
        at its midpoint.

    Attributes
    ----------
    tree_ : Tree
        The rooted tree. Each length is the variance that a character gains along it.
    covariance_ : ndarray of shape (n_columns, n_columns)
        The covariance of the taxa that the tree implies.
    root_state_ : float
        The value from which every character starts, and so the mean of every taxon.
    log_likelihood_ : float
        The log-likelihood, summed over the characters.
    support_ : dict
        It is empty, because only :class:`PhyloTreeEM` has a bootstrap.
    n_features_in_ : int
        The number of taxa.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    Examples
    --------
    >>> from skmulti import PhyloTreeNJ
    >>> from skmulti.datasets import make_brownian
    >>> X, tree = make_brownian(5, 10_000, random_state=0)
    >>> PhyloTreeNJ().fit(X).tree_.clades() == tree.clades()
    True
    """

    metric: str = "squared"

    _title = "Brownian tree by neighbour joining"

    def _check_params(self) -> None:
        check_choice("metric", self.metric, ("squared", "spearman"))

    def _estimate(self, values: Floats, taxa: Taxa) -> Estimate:
        if self.metric == "squared":
            return _with_best_lengths(joined_tree(root_distances(values)), values)
        ranks = stats.rankdata(values.T, axis=1) - (len(values) + 1) / 2
        ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-300)
        edges = _midpoint_rooted(squared_distances(ranks) / 2, taxa.names)
        return _with_best_lengths(edges, values)

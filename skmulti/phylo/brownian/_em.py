"""Maximum-likelihood trees from continuous characters."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.messages import InputTypeError, listing, quote
from ..._core.params import (
    check_choice,
    check_flag,
    check_integer,
    check_parallel,
    check_random_state,
)
from ..._core.typing import Floats, Seed
from ..._numerics.resampling import draw_seed, replicate
from .. import _tree
from ._base import BrownianTree, Estimate, as_edges, as_tree
from ._model import Edges, Fit, Moments, fit_lengths
from ._regraft import search
from ._starts import covariance_tree, joined_tree
from ._structural_em import structural_em

_STARTS = {"nj": joined_tree, "covariance": covariance_tree}


class _Restart(NamedTuple):
    """What a worker sends back, which is much smaller than a `Fit`."""

    log_likelihood: float
    edges: Edges


def _climb(start: Edges, moments: Moments, refine: bool) -> Fit:
    fit = structural_em(Fit(start, moments), to_convergence=not refine)
    return search(fit) if refine else fit


def _restart(moments: Moments, refine: bool, rng: np.random.Generator) -> _Restart:
    fit = _climb(joined_tree(moments, rng), moments, refine)
    return _Restart(fit.log_likelihood, fit.edges)


def _resample(
    values: Floats, init: str, refine: bool, rng: np.random.Generator
) -> Edges:
    moments = Moments.of(values[rng.integers(len(values), size=len(values))])
    return _climb(_STARTS[init](moments), moments, refine).edges


class PhyloTreeEM(BrownianTree):
    """The maximum-likelihood tree of characters that drift by Brownian motion.

    Characters are independent, and share one rate and one state at the root. The search
    finds a local maximum. Read more in :doc:`/guide/trees`.

    Parameters
    ----------
    init : {"nj", "covariance"}, default="nj"
        The first tree, as from :class:`PhyloTreeNJ` or :class:`PhyloTreeCovariance`.
    refine : bool, default=True
        Whether Structural EM is followed by exact lengths and subtree moves.
        ``init="covariance", refine=False`` is the algorithm of Yu (2018).
    n_init : int, default=1
        The number of starts. Those after the first join jittered distances.
    topology : Tree or str, default=None
        A rooted topology to keep, whose leaves are the columns' names. Only its lengths
        are fitted.
    n_bootstrap : int, default=0
        The number of resamples of the characters, each searched from one start.
    random_state : int, Generator or RandomState, default=None
        For restarts and resamples. An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show progress bars over restarts and resamples.

    Attributes
    ----------
    tree_ : Tree
        The rooted tree. Lengths are variances, and the root's is that of the stem from
        `root_state_` to the common ancestor. Inner labels hold any support.
    covariance_ : ndarray of shape (n_taxa, n_taxa)
        The covariance of the columns that the tree implies.
    root_state_ : float
        The mean of every taxon.
    log_likelihood_ : float
        The total over the characters; NaN, with a warning, if it is unbounded.
    support_ : dict of frozenset to float
        The share of resamples in which each clade has an edge of positive length;
        empty without `n_bootstrap`.
    n_features_in_ : int
        The number of taxa.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Yu (2018), chapter 4; Felsenstein (1981).

    Examples
    --------
    >>> from skmulti import PhyloTreeEM
    >>> from skmulti.datasets import make_brownian
    >>> from skmulti.phylo import robinson_foulds
    >>> X, tree = make_brownian(10, 5000, random_state=0)
    >>> robinson_foulds(PhyloTreeEM().fit(X).tree_, tree, rooted=True)
    0
    """

    _title = "Brownian tree by maximum likelihood"

    def __init__(
        self,
        *,
        init: str = "nj",
        refine: bool = True,
        n_init: int = 1,
        topology: _tree.Tree | str | None = None,
        n_bootstrap: int = 0,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.init = init
        self.refine = refine
        self.n_init = n_init
        self.topology = topology
        self.n_bootstrap = n_bootstrap
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        check_choice("init", self.init, list(_STARTS))
        check_flag("refine", self.refine)
        if not isinstance(self.topology, _tree.Tree | str | None):
            raise InputTypeError(
                f"topology must be a Tree or Newick text; got {quote(self.topology)}. "
                "To read a file, use read_trees."
            )
        check_integer("n_init", self.n_init)
        check_integer("n_bootstrap", self.n_bootstrap, 0)
        check_random_state(self.random_state)
        check_parallel(self.n_jobs, self.verbose)

    def _estimate(self, values: Floats, moments: Moments, names: list[str]) -> Estimate:
        has_restarts = self.topology is None and self.n_init > 1
        seed = draw_seed(self.random_state) if has_restarts or self.n_bootstrap else 0
        if self.topology is None:
            fit = self._search(moments, seed + 1)
        else:
            edges = _fixed(_tree.as_tree(self.topology), names)
            fit = fit_lengths(Fit(edges, moments))
        if not self.n_bootstrap:
            return Estimate(fit, support={})
        return Estimate(fit, self._bootstrap(fit, values, names, seed))

    def _search(self, moments: Moments, seed: int) -> Fit:
        """The best tree that any start leads to."""
        best = _climb(_STARTS[self.init](moments), moments, self.refine)
        restart = partial(_restart, moments, self.refine)
        for other in replicate(
            restart, self.n_init - 1, seed, self.n_jobs, self.verbose
        ):
            if other.log_likelihood > best.log_likelihood:
                best = Fit(other.edges, moments)
        return best

    def _bootstrap(
        self, fit: Fit, values: Floats, names: list[str], seed: int
    ) -> _tree.Support:
        """The share of resamples of the characters that have each clade."""
        resample = partial(_resample, values, self.init, self.refine)
        trees = replicate(resample, self.n_bootstrap, seed, self.n_jobs, self.verbose)
        counts = Counter(
            clade
            for edges in trees
            for clade in as_tree(edges, names)._resolved_clades()
        )
        clades = as_tree(fit.edges, names)._node_clades().values()
        return {clade: counts[clade] / self.n_bootstrap for clade in clades}


def _fixed(topology: _tree.Tree, names: list[str]) -> Edges:
    if absent := sorted(set(names).difference(topology.leaf_names)):
        raise ValueError(
            f"topology has no leaf for the columns {listing(absent)}. Its leaves are "
            f"{listing(topology.leaf_names)}; name the columns to match."
        )
    if extra := sorted(set(topology.leaf_names).difference(names)):
        raise ValueError(
            f"X has no column for the leaves {listing(extra)}. Remove them with "
            "Tree.prune."
        )
    return as_edges(topology.prune([]), names)  # pruning joins any chain of edges

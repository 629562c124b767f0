"""Maximum-likelihood trees from continuous characters."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from ..._base.estimator import estimator_class
from ..._core.messages import listing
from ..._core.params import (
    check_choice,
    check_flag,
    check_integer,
    check_nan_policy,
    check_parallel,
    check_random_state,
)
from ..._core.typing import Bools, Floats, Ints, Seed
from ..._numerics.resampling import draw_seed, replicate
from .. import _tree
from .._files import one_tree
from .._nodes import find_names
from .._species_map import read_species_map
from ._base import BrownianTree, Estimate, Matrix, Taxa
from ._bootstrap import (
    count_support,
    draw_characters,
    draw_groups,
    n_independent,
    whitened_means,
)
from ._characters import FLOOR, Characters, TaxonMeans
from ._lengths import fit_lengths
from ._normal import Normal
from ._pruning import Edges
from ._rooting import (
    as_edges,
    check_topology_is_rooted,
    fit_rate,
    resolved,
    with_even_lengths,
    with_names,
)
from ._search import Search, Summit, root_distances


@estimator_class
class PhyloTreeEM(BrownianTree):
    """The maximum-likelihood tree of characters that drift by Brownian motion.

    `X` has a row for each measured character, such as a gene, and a column for each
    taxon, such as a species. Brownian motion means that each character changes by small
    random steps along the edges of the tree. The characters are assumed to be
    independent, and to share one rate and one state at the root.

    The search uses Structural EM (expectation-maximisation), which alternates between
    estimating the ancestors and rebuilding the tree. It may stop at a tree that is only
    better than its neighbours, so raise `n_init` to try more starts.

    Read more in :doc:`/guide/trees`.

    Parameters
    ----------
    init : {"nj", "covariance"}, default="nj"
        The first tree, as from :class:`PhyloTreeNJ` or :class:`PhyloTreeCovariance`.
    refine : bool, default=True
        Whether Structural EM is followed by fitting the lengths exactly and moving
        subtrees. ``init="covariance", refine=False`` is the algorithm of Yu (2018).
    n_init : int, default=1
        The number of starts. Each one after the first is a neighbour-joining tree of
        randomly disturbed distances.
    topology : Tree, str, path or fitted tree estimator, default=None
        A rooted topology to keep, whose leaves are the taxa. Only its lengths are
        fitted. If `X` has one row, the given lengths are kept too, and only `rate_`,
        `root_state_` and any `within_variance_` are estimated. For intervals, use
        :func:`~skmulti.phylo.ancestral_states`.
    outgroup : str or list of str, default=None
        The taxa on one side of the root. It also reroots a given `topology`. By
        default the likelihood places the root, though it says little about it.
    species_map : dict, Series, callable or path, default=None
        The species of each column. Each species is then one leaf, and its individuals
        differ from it independently, with the variance `within_variance_`.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", missing cells are unknown values that the likelihood integrates
        out, so every other cell is used. Whether a cell is missing must not depend on
        the value that it would have had.
    n_bootstrap : int, default=0
        The number of resamples of the characters, each searched from one start. If the
        characters are correlated, a resample draws only as many as they are worth.
    random_state : int, Generator or RandomState, default=None
        The seed of the restarts and the resamples. An integer gives the same results
        for any `n_jobs`.
    n_jobs : int, default=None
        The number of processor cores to use. None means one, and -1 means all.
    verbose : bool, default=False
        Whether to show progress bars over restarts and resamples.

    Attributes
    ----------
    tree_ : Tree
        The rooted tree. Lengths are variances, and the root's is that of the stem from
        `root_state_` to the common ancestor. Inner labels hold any support.
    covariance_ : ndarray of shape (n_columns, n_columns)
        The covariance of the columns that the tree implies.
    root_state_ : float
        The mean of every taxon. After a fit to one character, the methods estimate
        a root for each character that they are given.
    within_variance_ : float
        The variance of individuals about their species; 0 if each has one column.
    rate_ : float
        For one character, the variance that it gains along a unit of the lengths in
        `topology`, by maximum likelihood. Otherwise NaN.
    log_likelihood_ : float
        The total over the characters; NaN, with a warning, if it is unbounded.
    support_ : dict of frozenset to float
        For each clade, the share of resamples in which the split that its edge makes
        has a positive length; empty without `n_bootstrap`. It is NaN for a clade that
        `outgroup` imposes, and for that of all the taxa but one.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Yu (2018), chapter 4; Felsenstein (1973, 1981).

    Examples
    --------
    >>> from skmulti import PhyloTreeEM
    >>> from skmulti.datasets import make_brownian
    >>> from skmulti.phylo import robinson_foulds
    >>> X, tree = make_brownian(10, 5000, random_state=0)
    >>> robinson_foulds(PhyloTreeEM().fit(X).tree_, tree, rooted=True)
    0
    """

    init: str = "nj"
    refine: bool = True
    n_init: int = 1
    topology: Any = None
    outgroup: str | Iterable[str] | None = None
    species_map: Any = None
    nan_policy: str = "raise"
    n_bootstrap: int = 0
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False

    _title = "Brownian tree by maximum likelihood"

    def _check_params(self) -> None:
        check_choice("init", self.init, ("nj", "covariance"))
        check_nan_policy(self.nan_policy)
        check_flag("refine", self.refine)
        check_integer("n_init", self.n_init)
        check_integer("n_bootstrap", self.n_bootstrap, 0)
        check_random_state(self.random_state)
        check_parallel(self.n_jobs, self.verbose)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def _missing_remedy(self) -> str | None:
        if self.nan_policy == "omit":
            return None
        return 'pass nan_policy="omit" to treat them as unknown'

    def _takes_one_character(self) -> bool:
        return self.topology is not None

    def _has_own_roots(self) -> bool:
        # One character says nothing of where others start.
        return not np.isnan(self.rate_)

    def _read(self, X: Any, *, reset: bool) -> Matrix:
        if isinstance(X, pd.Series):
            raise ValueError(
                "X must be a matrix of characters by taxa, but it is a Series. Reshape "
                "your data: series.to_frame().T makes one character a single row."
            )
        return super()._read(X, reset=reset)

    def _taxa(self, columns: list[str]) -> Taxa:
        species = read_species_map(self.species_map, columns)
        if species is None:
            return super()._taxa(columns)
        if unmapped := [name for name in columns if name not in species]:
            raise ValueError(
                f"species_map gives no species for the columns {listing(unmapped)}. "
                "Add them to it, or drop them from X."
            )
        codes, names = pd.factorize(pd.Series([species[name] for name in columns]))
        if len(names) < 2:
            raise ValueError(
                f"species_map puts every column in {listing(names)}, but a tree takes "
                "two species. For a tree of the individuals, pass no species_map."
            )
        return Taxa(list(names), codes)

    def _outgroup(self, names: list[str]) -> Bools | None:
        """Whether each taxon is in the outgroup."""
        if self.outgroup is None:
            return None
        given: Any = self.outgroup
        if isinstance(given, str) or not isinstance(given, Iterable):
            given = [given]
        written = [str(name) for name in given]
        members = {
            names[position] if position >= 0 else name
            for name, position in zip(written, find_names(names, written), strict=True)
        }
        if not members or not members < set(names):
            raise ValueError(
                "outgroup must be a name or a list that names some of the taxa, not "
                f"all; got {listing(sorted(members)) or 'none'}. The taxa are "
                f"{listing(names, 30)}."
            )
        return np.array([name in members for name in names])

    def _check_data(self, data: Characters, taxa: Taxa) -> None:
        if taxa.are_pooled and not data.within.df:
            raise ValueError(
                "No character has values for two individuals of one species, so the "
                "variance within species is unknown. Merge each species' columns."
            )
        if data.within.df and data.within_variance <= FLOOR:
            raise ValueError(
                "The individuals of each species are identical, so the variance within "
                "species is zero. Keep one column for each species."
            )
        if data.n == 1 and self.n_bootstrap:
            raise ValueError(
                "The bootstrap resamples characters, but X has one. Use n_bootstrap=0."
            )
        searches = self.topology is None or self.n_bootstrap
        if searches and not self.refine and not data.is_plain:
            raise ValueError(
                "refine=False is Structural EM alone, which takes neither missing "
                "cells nor several individuals of a species. Use refine=True."
            )

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Estimate the tree.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            One row per character, such as a gene. Column names label the leaves.
        y : None
            It plays no part in the fit. Class labels suggest that `X` holds samples
            in rows, and are refused.
        groups : array-like of shape (n_characters,), default=None
            The locus or module of each character. The bootstrap then draws whole
            groups.

        Returns
        -------
        self
            The fitted estimator.
        """
        if groups is not None and not self.n_bootstrap:
            raise ValueError(
                "groups is for the bootstrap. Set n_bootstrap, or leave it out."
            )
        return self._fit(X, y, groups)

    def _estimate(
        self, values: Floats, taxa: Taxa, groups: Ints | None = None
    ) -> Estimate:
        taxon = taxa.of_column if taxa.are_pooled else None
        means = TaxonMeans.of(values, taxon)
        data = Characters.of(means)
        self._check_data(data, taxa)
        search = Search(self.init, self.refine, self._outgroup(taxa.names))
        has_restarts = self.topology is None and self.n_init > 1
        seed = draw_seed(self.random_state) if has_restarts or self.n_bootstrap else 0
        outgroup = []
        if search.outgroup is not None:
            outgroup = [taxa.names[i] for i in np.flatnonzero(search.outgroup)]

        if self.topology is None:
            estimate = Estimate(self._best(search, means.means, data, seed + 1))
        else:
            estimate = self._on_topology(taxa, outgroup, data)
        if self.n_bootstrap:
            best = estimate.summit
            if self.topology is not None:  # whose misfit would pass for correlation
                best = search.climb(search.first_tree(means.means), data)
            draw, drawn = _way_to_draw(values, taxa, best, groups, seed)
            resample = partial(search.resample, values, taxon, draw)
            trees = replicate(
                resample, self.n_bootstrap, seed, self.n_jobs, self.verbose
            )
            support = count_support(
                estimate.summit.edges, list(trees), taxa.names, outgroup
            )
            facts = {"Support": f"{self.n_bootstrap:,} resamples of {drawn}"}
            estimate = estimate._replace(support=support, facts=facts)
        if outgroup:
            estimate = estimate._replace(
                facts={"Outgroup": listing(outgroup), **estimate.facts}
            )
        if not estimate.summit.outgroup_fits:
            note = (
                f"The likeliest tree found has no edge that parts the outgroup "
                f"({listing(outgroup)}) from the rest, so that edge was imposed. Check "
                "the names, or root on fewer taxa."
            )
            estimate = estimate._replace(notes=[note])
        return estimate

    def _on_topology(
        self, taxa: Taxa, outgroup: list[str], data: Characters
    ) -> Estimate:
        kind = "columns" if self.species_map is None else "species"
        tree = with_names(one_tree(self.topology, "topology"), taxa.names, kind)
        tree = tree.prune([])  # this joins any chain of edges
        rest = frozenset(taxa.names).difference(outgroup)
        if outgroup and not _has_sides(tree, frozenset(outgroup), rest):
            tree = tree.reroot(outgroup)
        if not outgroup:
            check_topology_is_rooted(tree)
        return _on_edges(as_edges(tree, taxa.names), taxa, data)

    def _best(
        self, search: Search, means: Floats, data: Characters, seed: int
    ) -> Summit:
        """The best tree that any start leads to."""
        summits = [search.climb(search.first_tree(means), data)]
        if self.n_init > 1:
            restart = partial(search.restart, root_distances(means), data)
            summits += replicate(
                restart, self.n_init - 1, seed, self.n_jobs, self.verbose
            )
        best = max(summits, key=lambda summit: summit.log_likelihood)
        return best._replace(outgroup_fits=any(s.outgroup_fits for s in summits))

    def _own_results(self, estimate: Estimate, unit: float) -> dict[str, str]:
        self.within_variance_ = estimate.summit.within_variance * unit**2
        self.rate_ = estimate.rate * unit**2
        facts = {}
        if self.within_variance_:
            facts["Variance within species"] = f"{self.within_variance_:.6g}"
        if not np.isnan(self.rate_):
            facts["Rate"] = f"{self.rate_:.6g} per unit of the given lengths"
        return facts


def _has_sides(tree: _tree.Tree, *sides: frozenset[str]) -> bool:
    """Whether the root of a tree already parts two sets of leaves."""
    clades = tree.clades()
    return all(len(side) == 1 or side in clades for side in sides)


def _on_edges(edges: Edges, taxa: Taxa, data: Characters) -> Estimate:
    """Fit the lengths of a given tree or, for one character, their rate."""
    n_given, rate = len(edges.parent), np.nan
    if data.n == 1:
        fit, rate = fit_rate(edges, taxa.names, data)
    else:
        binary = resolved(with_even_lengths(edges))
        is_added = np.arange(len(binary.parent)) >= n_given
        fit = fit_lengths(binary, data, held=is_added)
    fitted = Edges(edges.parent, fit.edges.lengths[:n_given])
    return Estimate(Summit.of(fit)._replace(edges=fitted), rate=rate)


def _way_to_draw(
    values: Floats, taxa: Taxa, summit: Summit, groups: Ints | None, seed: int
) -> tuple[Callable[[np.random.Generator], Ints], str]:
    """What draws the rows of one resample, and what it draws in words."""
    if groups is not None:
        return partial(draw_groups, groups), "whole groups"
    normal = Normal.of(summit.edges, taxa.of_column, summit.within_variance)
    rng = np.random.default_rng(seed)
    whitened = whitened_means(values - summit.root_state, normal, taxa.of_column, rng)
    n = n_independent(whitened, n_fitted=int(np.sum(summit.edges.lengths > FLOOR)))
    reason = ", since they are correlated" if n < len(values) else ""
    return partial(draw_characters, len(values), n), f"{n:,} characters{reason}"

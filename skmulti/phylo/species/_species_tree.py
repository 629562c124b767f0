"""Species trees from gene trees."""

import os
from copy import deepcopy
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._base.estimator import Estimator, all_or_nothing, estimator_class
from ..._core.messages import count, quote, warn
from ..._core.names import joinable
from ..._core.params import (
    check_between,
    check_choice,
    check_flag,
    check_integer,
    check_parallel,
    check_random_state,
)
from ..._core.summary import Summary
from ..._core.typing import Floats, Seed
from ..._numerics.resampling import Resampler, draw_seed
from ..._numerics.workers import one_blas_thread
from .._files import as_trees
from .._tree import with_support
from . import _clock, _edges
from ._divergence import COLUMNS
from ._forest import Forest, contract_weak_edges
from ._methods import METHODS, TOPOLOGICAL, SpeciesEstimate
from ._preparation import pair_index, prepare
from ._quartets import Quartets
from ._support import bootstrap_support, name_tree, without_blind_edges


@estimator_class
class SpeciesTree(TransformerMixin, Estimator):
    """The species tree behind gene trees that disagree and were estimated with error.

    A gene tree is the history of one locus, or stretch of the genome. Gene trees can
    differ from the species tree by chance, as the multispecies coalescent model
    describes. The loci are assumed to be independent and to follow that model, with no
    gene flow between species.

    A quartet is the unrooted tree of four leaves. A coalescent unit is the time in
    which two lineages of one population meet their common ancestor, on average.

    Read more in :doc:`/guide/species`.

    Parameters
    ----------
    method : str, default="quartet"
        The topological methods use only the shapes of the gene trees. "quartet" seeks
        the tree that agrees with the most quartets, and "njst" applies neighbour
        joining to the mean number of nodes between species.

        The clock methods use the lengths too. They are "glass", "genx", "mean_time" and
        the Bayesian "bayes_x" and "bayes_tau". They need `theta`, and rooted gene trees
        whose leaves are all equally far from the root.
    theta : float or "auto", default=None
        The population-scaled mutation rate. A path's length over `theta` is its
        coalescence time, in coalescent units. "auto" estimates it from clock-like
        trees, and gives too large a value if the loci evolve at different rates.
    n_sites : int, default=None
        The length of each locus. The Bayesian methods need it if any distance is zero,
        and read one under half a substitution as censored. theta="auto" needs it to
        allow for the error in estimated gene trees.
    species_map : dict, Series, callable or path, default=None
        The species of each leaf, for several individuals per species. A file has the
        individual and its species on each line, or is in one of ASTRAL's layouts.
        If the individuals bear their species' name, pass ``species_map=str``.
    outgroup : str or list of str, default=None
        The species on one side of the root. Without it, the topological methods give an
        unrooted tree.
    support : {"posterior", "quartet"}, default="posterior"
        Whether `support_` and the labels of `tree_` hold `local_posterior_` or
        `quartet_support_`, if there is no bootstrap.
    contract_below : float, default=None
        Gene-tree edges with less support than this are contracted first. It is on the
        scale of their labels, such as 10 for a bootstrap of 10%.
    support_part : int, default=0
        Which number of a label such as ``20/98`` `contract_below` reads, from 0.
    topology : Tree, str, path or fitted tree estimator, default=None
        A fully resolved tree to score, instead of searching for one. It keeps its root
        unless there is an `outgroup`, and loses the species that no gene tree has.
        This and `contract_below` are for the topological methods.
    n_bootstrap : int, default=0
        The number of resamples of the loci.
    skip_zeros : bool, default=True
        Whether "glass" ignores distances of zero, as STEM 2.0 does.
    tau_prior, beta_prior : pair of float, default=(9, 14) and (1.9, 3.8)
        The means and standard deviations of normal priors, cut at zero, for the
        divergence time and for the precision of the estimated times.
    clock_tolerance : float, default=0.01
        How far the depths of a gene tree's leaves may differ, as a share of its height,
        before the clock methods refuse it. Set it to 1 to turn the check off.
    random_state : int, Generator or RandomState, default=None
        The seed of "genx" and of the resamples. An integer gives the same results for
        any `n_jobs`.
    n_jobs : int, default=None
        The number of processor cores to use for the resamples and the Bayesian methods.
        None means one, and -1 means all.
    verbose : bool, default=False
        Whether to show progress bars.

    Attributes
    ----------
    tree_ : Tree
        Lengths are in coalescent units; topological methods give none to terminal
        edges. Inner labels hold `support_`. An edge that no locus informs is left out.
    species_ : list of str
        The species, in natural order.
    distances_ : DataFrame
        Between species: the mean number of nodes for the topological methods, and
        otherwise the estimated divergence time. Pairs that share no locus are filled
        in from a first tree.
    support_ : dict of frozenset to float
        For each clade of `tree_`, the share of resamples in which its edge has a
        positive length; without `n_bootstrap`, what `support` asks for.
    quartet_support_ : dict of frozenset to float
        The share of resolved quartets around each edge that agree with it; 1/3 is no
        signal. Empty for the clock methods.
    local_posterior_ : dict of frozenset to float
        The probability that each edge is right, if the four groups around it are.
        Empty for the clock methods.
    edges_ : DataFrame
        A row for each clade, in the order of `local_posterior_`: `n_leaves`; the
        `n_loci` that inform its edge; the `share` of their votes for the edge, and the
        `second_share` and `third_share` for its two rivals; the `posterior`; and the
        edge's whole `length`. Each locus has one vote, which it splits as its quartets
        around the edge do, and withholds as far as they are unresolved. `second` and
        `third` name the two groups that each rival joins. `polytomy_pvalue` tests that
        all three shares are equal, and `asymmetry_pvalue` that the rivals' are.
        `concordance` is the percentage of gene trees that hold the edge, among those
        that could. The clock methods give only `n_leaves` and `length`.
    quartet_score_ : float
        The number of gene-tree quartets that agree with `tree_`, which "quartet"
        maximises. `summary` gives it as a share of the resolved quartets. NaN for the
        clock methods.
    theta_ : float
        The `theta` that was given or estimated; NaN if there is none.
    posterior_ : DataFrame
        For the Bayesian methods, by pair: the posterior means `tau`, `beta` and
        `min_x`, and their standard deviations `tau_sd`, `beta_sd` and `min_x_sd`.

    References
    ----------
    Alver (2022), chapter 2; Liu and Yu (2011); Mirarab et al. (2014); Sayyari and
    Mirarab (2016, 2018); Minh, Hahn and Lanfear (2020).

    Examples
    --------
    >>> from skmulti import SpeciesTree
    >>> loci = ["((a,b),(c,d));"] * 3 + ["((a,c),(b,d));"]
    >>> model = SpeciesTree().fit(loci)
    >>> model.quartet_support_[frozenset("cd")]
    0.75
    >>> round(model.support_[frozenset("cd")], 2)
    0.84
    """

    method: str = "quartet"
    theta: float | str | None = None
    n_sites: int | None = None
    species_map: Any = None
    outgroup: Any = None
    support: str = "posterior"
    contract_below: float | None = None
    support_part: int = 0
    topology: Any = None
    n_bootstrap: int = 0
    skip_zeros: bool = True
    tau_prior: tuple[float, float] = (9, 14)
    beta_prior: tuple[float, float] = (1.9, 3.8)
    clock_tolerance: float = 0.01
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False

    def _check_params(self) -> None:
        check_choice("method", self.method, METHODS)
        if isinstance(self.theta, str):
            if self.theta != "auto":
                raise ValueError(
                    'theta must be a positive number or "auto"; got '
                    f"{quote(self.theta)}."
                )
        elif self.theta is not None:
            check_between("theta", self.theta, 0)
        check_choice("support", self.support, ("quartet", "posterior"))
        if self.contract_below is not None:
            check_between("contract_below", self.contract_below)
        check_integer("support_part", self.support_part, 0)
        for name, is_set in (
            ("contract_below", self.contract_below is not None),
            ("topology", self.topology is not None),
        ):
            if is_set and self.method not in TOPOLOGICAL:
                raise ValueError(
                    f'{name} is for the methods "quartet" and "njst", not for '
                    f'"{self.method}". Leave it out, or change the method.'
                )
        if self.n_sites is not None:
            check_integer("n_sites", self.n_sites)
        check_integer("n_bootstrap", self.n_bootstrap, 0)
        check_flag("skip_zeros", self.skip_zeros)
        if self.clock_tolerance != np.inf:
            check_between("clock_tolerance", self.clock_tolerance, 0)
        check_random_state(self.random_state)
        check_parallel(self.n_jobs, self.verbose)
        for name, prior in (
            ("tau_prior", self.tau_prior),
            ("beta_prior", self.beta_prior),
        ):
            if np.shape(prior) != (2,):
                raise ValueError(
                    f"{name} must be a mean and a standard deviation; got "
                    f"{quote(prior)}."
                )
            check_between(f"The mean in {name}", prior[0])
            check_between(f"The standard deviation in {name}", prior[1], 0)

    def _forest(self, X: Any) -> Forest:
        """Gene trees of the fitted species, read as in `fit`."""
        trees = as_trees(X, repeats=True)
        species_map = self.species_map
        is_path = isinstance(species_map, str | os.PathLike)
        if is_path and not os.path.exists(os.path.expanduser(species_map)):
            species_map = self._species_of  # a stored model may outlive the file
        forest = Forest(trees, species_map, self._species)
        if self.contract_below is not None:
            contract_weak_edges(forest, trees, self.contract_below, self.support_part)
        return forest

    def _distances(self, X: Any) -> Floats:
        forest = self._forest(X)
        if self.method in TOPOLOGICAL:
            return forest.node_counts()
        _clock.check_clock(forest, self.method, self.clock_tolerance)
        _clock.check_theta_given(self.theta, self.method)
        theta = self._theta if self.theta == "auto" else self.theta
        return forest.path_lengths() / float(theta or np.nan)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the species tree.

        Parameters
        ----------
        X : sequence of Tree or str, or path
            The gene trees, or one or more Newick or NEXUS files of them. They may lack
            taxa, and have polytomies. A tree counts as `Tree.weight` loci.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        with all_or_nothing(self), one_blas_thread():
            problem = prepare(self, as_trees(X, repeats=True))
            method, species = problem.method, problem.species
            is_random = self.method == "genx" or self.n_bootstrap > 0
            seed = draw_seed(self.random_state) if is_random else 0
            rng = np.random.default_rng(seed)
            estimate = method(method.weights, rng, self.n_jobs, self.verbose)
            named = name_tree(estimate, species, method.outgroup)
            edges = _edges.tabulate(
                named.tree, species, named.evidence, method.quartets, method.weights
            )
            n_edges = len(edges)
            if self.topology is None:
                named, edges = without_blind_edges(named, edges)
            shares, posteriors = _edges.supports(named.tree, named.evidence)
            notes = [*problem.notes, *named.notes]

            if self.n_bootstrap:
                resampler = Resampler(self.n_bootstrap, seed, self.n_jobs, self.verbose)
                support = bootstrap_support(named.tree, method, species, resampler)
                kind = f"{self.n_bootstrap:,} resamples"
            elif self.support == "posterior" and posteriors:
                support, kind = posteriors, "local posterior probability"
            else:
                support = shares
                kind = "share of quartets" if shares else "none"
            notes += _edges.few_loci_notes(
                edges, named.evidence, method.weights.sum(), kind
            )
            score = method.quartet_score(estimate)
            facts = problem.facts | {"Support": kind} | score.facts()
            if n_blind := n_edges - len(edges):
                facts["Left unresolved"] = f"{count(n_blind, 'edge')} without a locus"
            if named.notes:
                facts["Root"] = "none (unrooted)"

            # The methods read only these, because users may edit the results.
            self._species = species
            self._species_of = problem.species_of
            self._theta = problem.theta
            self._topology = estimate.parent
            table = _edges.summary_table(named.tree, support, edges)
            legend = _edges.legend(edges)
            self._report = Summary("Species tree", facts, table, legend + notes)

            self.tree_ = with_support(named.tree, support)
            self.species_ = list(species)
            self.theta_ = problem.theta
            self.quartet_score_ = score.n_agreeing
            self.support_ = dict(support)
            self.quartet_support_ = dict(shares)
            self.local_posterior_ = dict(posteriors)
            self.edges_ = edges
            self._set_tables(estimate, species)
            warn(notes)
        return self

    def _set_tables(self, estimate: SpeciesEstimate, species: list[str]) -> None:
        self.distances_ = pd.DataFrame(squareform(estimate.distances), species, species)
        self.__dict__.pop("posterior_", None)
        if estimate.posterior is not None:
            self.posterior_ = pd.DataFrame(
                estimate.posterior, pair_index(species), COLUMNS
            )

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Floats:
        """Estimate the species tree, and transform the same gene trees.

        Parameters
        ----------
        X : sequence of Tree or str, or path
            The gene trees. They are read once, so an open file or a generator will do.
        y : None
            Ignored.
        **fit_params : dict
            Passed to `fit`.

        Returns
        -------
        ndarray of shape (n_loci, n_pairs)
            The distances that `transform` gives.
        """
        self._check_params()  # before a stream is used up
        trees = as_trees(X, repeats=True)
        self.fit(trees, y, **fit_params)
        # Under set_output, `transform` would give a table that lacks the index of X.
        return self._distances(trees)

    def transform(self, X: Any) -> Floats:
        """Give the distance between each pair of species at each locus.

        Parameters
        ----------
        X : sequence of Tree or str, or path
            Gene trees of the same species.

        Returns
        -------
        ndarray of shape (n_loci, n_pairs)
            The number of nodes between them for the topological methods, and otherwise
            their coalescence time; NaN where one is absent.
        """
        check_is_fitted(self)
        return self._distances(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of `transform`.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of str
            The pairs, as "a:b". If a pair could be misread, names that hold a colon
            are put in backticks.
        """
        check_is_fitted(self)
        names = joinable(self._species, ":")
        return np.array([f"{a}:{b}" for a, b in combinations(names, 2)], dtype=object)

    def score_samples(self, X: Any) -> Floats:
        """Give the share of each gene tree's quartets that it resolves as `tree_` does.

        Parameters
        ----------
        X : sequence of Tree or str, or path
            Gene trees of the same species.

        Returns
        -------
        ndarray of shape (n_loci,)
            The shares; about 1/3 for a random tree, and NaN with under four species.
        """
        check_is_fitted(self)
        return Quartets(self._forest(X)).agreement(self._topology)

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean of `score_samples`, over the trees that have a quartet.

        Parameters
        ----------
        X : sequence of Tree or str, or path
            Gene trees of the same species.
        y : None
            Ignored.

        Returns
        -------
        float
            The mean agreement, in which each tree counts by its weight.
        """
        check_is_fitted(self)
        forest = self._forest(X)
        shares = Quartets(forest).agreement(self._topology)
        counted = ~np.isnan(shares) & (forest.weights > 0)
        if not counted.any():
            return np.nan
        return float(np.average(shares[counted], weights=forest.weights[counted]))

    def summary(self) -> Summary:
        """Report the method, the quartet score, and the evidence for each inner edge.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        return deepcopy(self._report)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.string = True
        return tags

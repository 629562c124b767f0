"""Species trees from gene trees."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._base.estimator import Estimator, all_or_nothing
from ..._core.labels import joinable
from ..._core.messages import count, listing, quote, warn
from ..._core.params import (
    check_between,
    check_choice,
    check_flag,
    check_integer,
    check_parallel,
    check_random_state,
)
from ..._core.summary import Summary
from ..._core.typing import Bools, Floats, Seed
from ..._inputs.level_notes import spelling_notes
from ..._numerics.resampling import Resampler, draw_seed
from ..._numerics.threads import one_blas_thread
from .._files import as_trees
from .._tree import Support, edge_table, with_support
from ._forest import Forest, read_species_map
from ._methods import BAYESIAN, METHODS, TOPOLOGICAL, Estimate, Method
from ._posterior import COLUMNS, Model
from ._quartets import Quartets
from ._support import bootstrap_support, name_tree

_USE_DEFAULT = 'The default, method="quartet", needs no lengths, clock or theta.'


class SpeciesTree(TransformerMixin, Estimator):
    """The species tree behind gene trees that disagree and were estimated with error.

    Loci are independent, and follow the multispecies coalescent without gene flow. Read
    more in :doc:`/guide/species`.

    Parameters
    ----------
    method : str, default="quartet"
        "quartet" and "njst" use topologies alone. "glass", "genx", "mean_time",
        "bayes_x" and "bayes_tau" need rooted, clock-like trees, and `theta`.
    theta : float, default=None
        The population-scaled mutation rate. A path's length over `theta` is its
        coalescence time, in coalescent units.
    n_sites : int, default=None
        The length of each locus. The Bayesian methods need it if any distance is zero,
        and read one under half a substitution as censored.
    species_map : dict or Series, default=None
        The species of each leaf, for several individuals per species.
    outgroup : str or list of str, default=None
        The species on one side of the root. Without it, the topological methods give an
        unrooted tree.
    n_bootstrap : int, default=0
        The number of resamples of the loci.
    skip_zeros : bool, default=True
        Whether "glass" ignores distances of zero, as STEM 2.0 does.
    tau_prior, beta_prior : pair of float, default=(9, 14) and (1.9, 3.8)
        The means and standard deviations of normal priors, cut at zero, for the
        divergence time and for the precision of the estimated times.
    clock_tolerance : float, default=0.01
        How far, as a share of a tree's height, its leaves' depths may differ. 1 lets
        the clock methods take any tree.
    random_state : int, Generator or RandomState, default=None
        For "genx" and the resamples. An integer gives the same results for any
        `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers, over resamples and Bayesian pairs.
    verbose : bool, default=False
        Whether to show progress bars.

    Attributes
    ----------
    tree_ : Tree
        Lengths are in coalescent units; topological methods give none to terminal
        edges. Inner labels hold `support_`.
    species_ : list of str
        The species, in natural order.
    distances_ : DataFrame
        Between species: the mean number of nodes for the topological methods, and
        otherwise the estimated divergence time.
    support_ : dict of frozenset to float
        For each clade of `tree_`, the share of resamples in which its edge has a
        positive length; without `n_bootstrap`, its `quartet_support_`.
    quartet_support_ : dict of frozenset to float
        The share of resolved quartets around each edge that agree with it; 1/3 is no
        signal. Empty for the clock methods.
    posterior_ : DataFrame
        For the Bayesian methods, by pair: the posterior means `tau`, `beta` and
        `min_x`, and their standard deviations `tau_sd`, `beta_sd` and `min_x_sd`.

    References
    ----------
    Alver (2022), chapter 2; Liu and Yu (2011); Mirarab et al. (2014).

    Examples
    --------
    >>> from skmulti import SpeciesTree
    >>> loci = ["((a,b),(c,d));"] * 3 + ["((a,c),(b,d));"]
    >>> SpeciesTree().fit(loci).support_[frozenset("cd")]
    0.75
    """

    def __init__(
        self,
        *,
        method: str = "quartet",
        theta: float | None = None,
        n_sites: int | None = None,
        species_map: Any = None,
        outgroup: Any = None,
        n_bootstrap: int = 0,
        skip_zeros: bool = True,
        tau_prior: tuple[float, float] = (9, 14),
        beta_prior: tuple[float, float] = (1.9, 3.8),
        clock_tolerance: float = 0.01,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.method = method
        self.theta = theta
        self.n_sites = n_sites
        self.species_map = species_map
        self.outgroup = outgroup
        self.n_bootstrap = n_bootstrap
        self.skip_zeros = skip_zeros
        self.tau_prior = tau_prior
        self.beta_prior = beta_prior
        self.clock_tolerance = clock_tolerance
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        check_choice("method", self.method, METHODS)
        if self.theta is not None:
            check_between("theta", self.theta, 0)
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

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "tree_"):
            self._species: list[str] = list(self.species_)
            self._support: Support = dict(self.support_)

    def _forest(self, X: Any, species: list[str] | None = None) -> Forest:
        return Forest(as_trees(X), read_species_map(self.species_map), species)

    def _table(self, forest: Forest) -> Floats:
        if self.method in TOPOLOGICAL:
            return forest.node_counts()
        needs = f'method="{self.method}" needs'
        if (bad := ~(forest.lengths >= 0)).any():
            raise ValueError(
                f"{needs} branch lengths, but tree {forest.locus[bad.argmax()] + 1} "
                f"has a missing or negative one. {_USE_DEFAULT}"
            )
        errors = forest.clock_errors()
        if (errors > self.clock_tolerance).any():
            raise ValueError(
                f"{needs} rooted, clock-like trees, but in tree {errors.argmax() + 1} "
                f"the leaves' depths differ by {errors.max():.1%} of its height. "
                f"{_USE_DEFAULT} To go on anyway, raise clock_tolerance."
            )
        if self.theta is None:
            raise ValueError(
                f"{needs} theta, the mean distance between two individuals of one "
                f"species, in the trees' units. {_USE_DEFAULT}"
            )
        return forest.path_lengths() / self.theta

    def _outgroup(self, species: list[str]) -> Bools:
        if self.outgroup is None:
            return np.zeros(len(species), dtype=bool)
        given = [self.outgroup] if np.isscalar(self.outgroup) else self.outgroup
        names = set(map(str, given))
        if not names < set(species):
            raise ValueError(
                "outgroup must name some of the species, not all; got "
                f"{listing(sorted(names))}. The species are {listing(species, 30)}."
            )
        return np.array([name in names for name in species])

    def _prepare(self, forest: Forest) -> Method:
        species, table = forest.species, self._table(forest)
        if len(species) < 2:
            raise ValueError(
                f"The only species is {listing(species)}. A tree takes two."
            )
        if (unseen := np.isnan(table).all(axis=0)).any():
            raise ValueError(
                "These species are never in one gene tree together: "
                f"{listing(_pairs(species)[unseen], 5)}. Add loci that hold both, or "
                "prune one of each pair; a misspelt name also does this."
            )
        censor = 0.0
        if self.n_sites and self.theta:
            censor = 0.5 / (self.n_sites * self.theta)
        if self.method in BAYESIAN and not censor and (table == 0).any():
            raise ValueError(
                "Some distances are zero, which the gamma model cannot explain. Pass "
                "n_sites, the length of each locus, to treat them as censored."
            )
        return Method(
            name=self.method,
            table=table,
            outgroup=self._outgroup(species),
            quartets=Quartets(forest) if self.method in TOPOLOGICAL else None,
            model=Model(self.tau_prior, self.beta_prior, censor),
            skip_zeros=self.skip_zeros,
        )

    def _outgroup_notes(self, outgroup: Bools) -> list[str]:
        if outgroup.any() or not isinstance(self.outgroup, Iterator):
            return []
        return [
            "outgroup is an iterator with no names left, as after an earlier fit, so "
            "it was not used. Pass a list."
        ]

    def _theta_notes(self, table: Floats) -> list[str]:
        if self.method in TOPOLOGICAL:
            return []
        deepest = float(np.nanmean(table, axis=0).max())
        mean, sd = self.tau_prior
        if deepest < 0.5:
            problem = "but coalescence alone takes 1, so theta is probably too large"
        elif self.method in BAYESIAN and deepest > mean + 6 * sd + 10:
            problem = (
                "far past tau_prior, so theta is too small or that prior too narrow"
            )
        else:
            return []
        return [f"The deepest mean coalescence time is {deepest:.3g} units, {problem}."]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the species tree.

        Parameters
        ----------
        X : sequence of Tree or str, or path
            The gene trees, or a Newick or NEXUS file of them. They may lack taxa, and
            have polytomies.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        with all_or_nothing(self), one_blas_thread():
            forest = self._forest(X)
            species = forest.species
            method = self._prepare(forest)
            is_random = self.method == "genx" or self.n_bootstrap > 0
            seed = draw_seed(self.random_state) if is_random else 0
            rng = np.random.default_rng(seed)
            estimate = method(np.ones(forest.n_loci), rng, self.n_jobs, self.verbose)
            named = name_tree(estimate, species, method.outgroup)
            support = named.quartet_support
            if self.n_bootstrap:
                resampler = Resampler(self.n_bootstrap, seed, self.n_jobs, self.verbose)
                support = bootstrap_support(named.tree, method, species, resampler)
            notes = [
                *spelling_notes("species", pd.Index(species)),
                *self._outgroup_notes(method.outgroup),
                *self._theta_notes(method.table),
                *named.notes,
            ]

            # The methods read only these, because users may edit the results.
            self._species = species
            self._support = support
            self._topology = estimate.parent
            self._report = self._facts(forest, method.outgroup, support), notes

            self.tree_ = with_support(named.tree, support)
            self.species_ = list(species)
            self.support_ = dict(support)
            self.quartet_support_ = dict(named.quartet_support)
            self._set_tables(estimate, species)
            warn(notes)
        return self

    def _set_tables(self, estimate: Estimate, species: list[str]) -> None:
        self.distances_ = pd.DataFrame(squareform(estimate.distances), species, species)
        self.__dict__.pop("posterior_", None)
        if estimate.posterior is not None:
            self.posterior_ = pd.DataFrame(estimate.posterior, _pairs(species), COLUMNS)

    def _facts(
        self, forest: Forest, outgroup: Bools, support: Support
    ) -> dict[str, str]:
        if outgroup.any():
            root = "by the outgroup"
        elif self.method in TOPOLOGICAL:
            root = "none (unrooted)"
        else:
            root = "by the clock"
        if self.n_bootstrap:
            kind_of_support = f"{self.n_bootstrap:,} resamples"
        elif support:
            kind_of_support = "share of quartets"
        else:
            kind_of_support = "none"
        return {
            "Rows used": count(forest.n_loci, "gene tree"),
            "Species": f"{len(forest.species):,}",
            "Method": self.method,
            "Root": root,
            "Lengths": "coalescent units",
            "Support": kind_of_support,
        }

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
        trees = as_trees(X)
        self.fit(trees, y, **fit_params)
        # Under set_output, `transform` would give a table that lacks the index of X.
        return self._table(self._forest(trees, self._species))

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
        return self._table(self._forest(X, self._species))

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
        return Quartets(self._forest(X, self._species)).agreement(self._topology)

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
            The mean agreement.
        """
        return float(pd.Series(self.score_samples(X)).mean())

    def summary(self) -> Summary:
        """Report the method, and the length and support of each inner edge.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        facts, notes = self._report
        return Summary(
            "Species tree", dict(facts), edge_table(self.tree_, self._support), notes
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.string = True
        return tags


def _pairs(species: list[str]) -> pd.MultiIndex:
    codes = np.triu_indices(len(species), 1)
    return pd.MultiIndex([species] * 2, codes, names=["first", "second"])

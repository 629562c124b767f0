"""The analysis of variance for species that are related by a tree."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base.estimator import estimator_class
from ..._core.messages import listing
from ..._core.params import check_choice
from ..._core.summary import Analysis
from ..._core.typing import Floats, Ints, Term
from ..._fit.least_squares import fit_least_squares
from ..._inference.terms import SS_TYPES, wald_table
from ..._inputs.factors import Factors
from ..._model.data.sample import Sample
from ...anova._base import ModelEstimator
from ._names import find_names
from ._results import Fitted, describe_independent, fit_on_tree
from ._rows import has_replicates, species_column, species_names, summarize_species

_TITLE = "Phylogenetic generalised least squares"


@estimator_class
class PhyloAnova(ModelEstimator):
    """Test factors and slopes when the rows are species that share a history.

    Relatives resemble each other, so they count for less than independent rows would.
    This is phylogenetic generalised least squares: the covariance of two species is the
    length of the path that they share from the root. Its time and memory grow in
    proportion to the number of species.

    Read more in :doc:`/guide/traits`.

    Parameters
    ----------
    tree : Tree, str, path or fitted tree estimator, default=None
        A tree with lengths. It may have polytomies, and need not be clock-like. Leaves
        without data are pruned. With None, the species are independent.
    species : str, default=None
        The column of `X` that names each row's leaf. By default, the index of `X` does.
        An underscore matches a space. If a species has several rows, a variance within
        species is fitted too.
    correlation : {"brownian", "pagel"}, default="brownian"
        "brownian" takes the tree as it is. "pagel" multiplies the covariances between
        species by a λ between 0 and 1, which it estimates by restricted likelihood.
    ss_type : {1, 2, 3}, default=2
        Which hypothesis each term tests, as in :class:`~skmulti.Anova`.
    terms : list, default=None
        The terms, each a column name or, for an interaction, a tuple of names. By
        default, the model has every term up to `max_order`.
    %(model_max_order)s
    covariates : str or list, default=None
        The numeric columns of `X` that get a slope. For a regression, name them all.
    %(response_transform)s
    %(term_alpha)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each term, with its F `statistic`, `df`, `df_error`, `pvalue` and
        `reject`. With λ or a variance within species, `df_error` is Satterthwaite's.
    lambda_ : float
        With "pagel", the estimate of λ.
    lambda_interval_ : tuple of float
        With "pagel", the ends of its profile likelihood interval, at 1 - `alpha`.
    variance_components_ : DataFrame
        The `estimate` of the variance that the "tree" adds in one unit of length and,
        if there is one, of that "within species". Independent rows have a "residual".
    terms_ : list
        The terms.
    %(slopes_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    Notes
    -----
    For a leaf of the tree, `predict` and `transform` add the deviation that its
    relatives in `fit` suggest. A species that `fit` saw is its own nearest relative, so
    score the model on other species. The standard error from `transform` is that of the
    fixed part alone.

    References
    ----------
    Felsenstein (1985); Grafen (1989); Pagel (1999).

    Examples
    --------
    >>> import pandas as pd
    >>> from skmulti import PhyloAnova
    >>> tree = "(((a:1,b:1):1,c:2):1,((d:1,e:1):1,f:2):1);"
    >>> X = pd.DataFrame({"diet": ["seeds"] * 3 + ["fish"] * 3}, index=list("abcdef"))
    >>> model = PhyloAnova(tree=tree).fit(X, [1.0, 1.4, 2.1, 3.0, 3.3, 2.6])
    >>> model.table_[["statistic", "df_error", "pvalue"]].round(3)
          statistic  df_error  pvalue
    term
    diet      4.292       4.0   0.107
    """

    tree: Any = None
    species: Any = None
    correlation: str = "brownian"
    ss_type: int = 2
    terms: Any = None
    max_order: int | None = 4
    covariates: Any = None
    response_transform: str | None = None
    alpha: float = 0.05
    nan_policy: str = "raise"

    _needs_a_factor = False
    _sample_of_related_rows = summarize_species
    _why_rows_are_needed = "PhyloAnova needs every species at once. Call fit."

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("correlation", self.correlation, ["brownian", "pagel"])
        check_choice("ss_type", self.ss_type, list(SS_TYPES))

    def _type_of_tests(self, sample: Sample) -> int:
        return self.ss_type

    def _units(self, factors: Factors) -> Ints | None:
        names = species_names(factors, species_column(factors, self.species))
        return pd.factorize(names)[0] if has_replicates(names, self.species) else None

    def _fit_species(self, sample: Sample, terms: list[Term]) -> Fitted:
        plain = fit_least_squares(sample, terms or [()])
        fits_lambda = self.correlation == "pagel"
        if sample.relatives is None or plain.variances.notes:
            return describe_independent(plain, sample, fits_lambda)
        return fit_on_tree(sample, terms, fits_lambda, self.alpha)

    def _fit_for_prediction(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> dict[str, Any]:
        return self._fit_species(sample, terms).attributes

    def _fit_and_test(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> Analysis:
        fitted = self._fit_species(sample, terms)
        model = fitted.attributes["_model"]
        table, notes = wald_table(model, terms, self.ss_type, self.alpha)
        facts = self._level | fitted.facts
        if len(terms) > 1:
            facts["Hypotheses"] = SS_TYPES[self.ss_type]
        return Analysis(
            _TITLE, facts, table, fitted.attributes, notes + fitted.notes, fitted.legend
        )

    def _on_model_scale(self, factors: Factors) -> Floats:
        encoded = super()._on_model_scale(factors)
        if not self._effects:
            return encoded
        effects = self._effects["species"]["estimate"]
        column = next(iter(self._sample.cells.set_aside), None)
        names = species_names(factors, column)
        if names is None:
            names = pd.RangeIndex(factors.n_rows)
        leaf = find_names(effects.index.tolist(), names)
        if self.tree is not None and (leaf < 0).any():
            raise ValueError(
                f"The tree has no leaf for {listing(names[leaf < 0].unique(), 8)}. "
                "Check those names, and that X gives the species as it did in fit. To "
                "predict a new species, fit with a tree that holds it."
            )
        encoded[:, 0] += np.append(effects, 0.0)[leaf]
        return encoded

    def _predict_fixed_part(self, X: Any) -> Floats:
        """What `predict` gives for species that have no relatives."""
        fixed = super()._on_model_scale(self._read_factors(X, reset=False))[:, 0]
        link = self._model.link
        return fixed if link is None else link.inverse(fixed)

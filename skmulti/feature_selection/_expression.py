"""Select the genes whose expression differs between classes."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import all_or_nothing, estimator_class
from .._core.messages import count, listing, quote, warn
from .._core.summary import Summary
from .._core.typing import Bools
from .._data.matrices.samples import Samples, read_samples
from .._data.matrices.wide import read_wide
from .._numerics.workers import one_blas_thread
from . import _gene_notes, _plan
from ._donors import TestedRows, in_stratum
from ._gene_fits import fit_genes
from ._gene_notes import check_normalized, has_trend
from ._gene_tables import GeneResults, Rule
from ._moderation import Squeezed
from ._plan import LINEAR, make_plan
from ._selector import GeneSelector
from ._study import (
    GeneFamily,
    class_family,
    fit_study,
    from_likely_control,
    slope_family,
)

_TITLE = "Differential expression"
_N_GENES_SHOWN = 10
_LARGE_TABLES = ("contrasts_", "pairs_")


@estimator_class
class DifferentialExpression(GeneSelector):
    """Test every gene for a difference between classes, and select some.

    By default, it selects as many genes as it can while the expected share of false
    discoveries among them stays at `alpha`. That share is the false discovery rate.

    Samples go in rows. Expression must be normalised and on a log scale. Samples must
    be independent, apart from the donors and batches that you name in `fit`.

    Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    method : str, default="auto"
        The test for each gene. "moderated_t" draws each gene's variance towards those
        of all the genes. "huber" does the same after clipping outlying values. "t" is
        the ordinary t test. Only these three and "auto" take covariates and a
        continuous target.

        "auto" takes "moderated_t", or "huber" if the tails are long and the classes are
        large and of similar size. Each class has a factor on its variance, which is
        estimated from all the genes, so the classes need not spread alike.

        "welch" gives each class its own variance, and "bayes_t" draws that variance
        towards those of genes of a similar level. "sam" adds a constant to each
        standard error. "w24", "mml" and "amml" use robust estimates in place of each
        mean and standard deviation. "anova" gives all the genes one variance, which
        finds far too many, so it is for comparison only.
    selection : {"fdr", "fwer", "sign", "k_best"}, default="fdr"
        How genes are selected. "fdr" holds the false discovery rate at `alpha`. "fwer"
        holds the chance of any false discovery at `alpha`. "sign" does so for the share
        of genes with the wrong direction. "k_best" takes the `k` genes with the
        smallest p-values.
    alpha : float, default=0.05
        The error rate that the selection allows. Intervals have the level 1 - `alpha`.
    k : int, default=50
        The number of genes that "k_best" selects, if so many can be tested. The other
        selections refuse it.
    shape : "auto" or float, default="auto"
        How long the tails of the errors are; a smaller shape means longer tails. "auto"
        estimates it. It is used by "mml", and for the choice that ``method="auto"``
        makes.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error. With "omit", each gene uses the values it
        has, and a sample is left out if it lacks `y` or a covariate.
    control : label, default=None
        A class to compare each other class with, in place of all pairs. `fit` needs
        it for two classes of which the second reads as a control, as in "KO" and "WT".
    contrasts : str or mapping, default="pairwise"
        The comparisons to make between the classes. "pairwise" compares all pairs.
        "control" compares each class with `control`, or with the first class if there
        is none. "polynomial" and "means" are as in :class:`~skmulti.MeanComparisons`.
        For comparisons of your own, pass a mapping from each name to {class: weight}.
    omnibus : {"pairs", "f"}, default="pairs"
        How to test a gene that has several contrasts. "pairs" takes the most
        significant one, and adjusts it for the others. "f" is the F test that all of
        them are zero.
    target : {"classes", "continuous"}, default="classes"
        Whether `y` holds labels, or a measurement on which each gene has a slope.
    trend : "auto" or bool, default="auto"
        Whether the prior variance follows the genes' mean expression. "auto" lets it
        with the default method, if there are 500 genes or more and the faintest fifth
        of them have over twice, or under a fifth of, the variance of the brightest.
    assume_normalized : bool, default=False
        Whether to test `X` as it is, although it looks like raw counts or intensities,
        or most genes differ in one direction. Otherwise such a matrix is refused.
    min_effect : float, default=0.0
        The size, in the units of `X`, that an effect must be shown to exceed. On a log₂
        scale, 1 asks for more than a doubling.
    terms : str or list, default=None
        The terms of the model, if `y` is a table of factors. Each is a column's name,
        or an interaction such as "strain:diet", which brings its simpler terms. By
        default, the factors are crossed. A formula such as "strain * diet" serves too.
    term : str or tuple, default=None
        The term to test, allowing for the others with equal weights (Type III). By
        default it is the last of the highest order. An interaction is tested by its
        differences of differences.

    Attributes
    ----------
    table_ : DataFrame
        One row for each gene. `estimate` is the `group` minus the `reference`, so by
        default it is the second class minus the first. It is followed by `std_error`,
        `statistic`, `df`, `pvalue`, `adjusted_pvalue` (by Holm for "fwer", and
        otherwise by Benjamini and Hochberg), `z`, `selected`, the interval from `lower`
        to `upper`, and the gene's `mean`. An interval does not allow for the other
        genes. With several contrasts, a row is the gene's most significant one,
        adjusted for the others. A column `contrast` names those that are not
        differences. An F test has `statistic`, `df`, `df_error`, the two p-values,
        `selected` and `mean`. A gene that cannot be tested is NaN, and is never
        selected.
    contrasts_ : DataFrame
        One row for each contrast and gene, with the columns from `estimate` to
        `mean`. Here `pvalue` and the interval are not adjusted, and `adjusted_pvalue`
        and `selected` are found within each contrast. This table and the next are made
        when they are first used.
    pairs_ : DataFrame
        One row for each gene and pair of classes, with the columns from `estimate` to
        `pvalue`, the interval and the mean. They allow for the gene's other pairs.
    scores_ : ndarray of shape (n_genes,)
        The size of the z-score that has the same p-value. It still ranks genes whose
        p-values are so small that they are stored as zero.
    pvalues_ : ndarray of shape (n_genes,)
        The p-values, not adjusted for the number of genes.
    classes_ : ndarray of shape (n_classes,)
        The classes, in a categorical's order or else the natural one. A continuous
        target has none.
    method_ : str
        The method used.
    pooled_ : bool
        Whether the classes shared each gene's variance, apart from the factors of
        "auto", which the summary gives.
    shape_ : float
        The shape used, or NaN if the method needs none.
    prior_df_, prior_var_ : float
        The prior of the variances, if they were pooled and moderated; otherwise NaN.
        With a trend, `prior_var_` is an array with a value for each gene.
    n_features_in_ : int
        The number of genes.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Ülgen (2010); Smyth (2004); McCarthy and Smyth (2009); Law et al. (2014).

    Examples
    --------
    >>> from skmulti import DifferentialExpression
    >>> from skmulti.datasets import make_expression
    >>> X, y, effects = make_expression(n_genes=2000, random_state=0)
    >>> DifferentialExpression(selection="k_best", k=10).fit_transform(X, y).shape
    (20, 10)
    >>> model = DifferentialExpression().fit(X, y, {"batch": ["May", "June"] * 10})
    >>> model.summary().facts["Adjusted for"]
    'batch (2 levels)'
    """

    method: str = "auto"
    selection: str = "fdr"
    alpha: float = 0.05
    k: int = _plan.DEFAULT_K
    shape: float | str = "auto"
    nan_policy: str = "raise"
    control: Any = None
    contrasts: Any = "pairwise"
    omnibus: str = "pairs"
    target: str = "classes"
    trend: bool | str = "auto"
    assume_normalized: bool = False
    min_effect: float = 0.0
    terms: Any = None
    term: Any = None

    # With metadata routing on, these arrive without a call of set_fit_request.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {
        "covariates": True,
        "subject": True,
    }

    def fit(self, X: Any, y: Any, covariates: Any = None, subject: Any = None) -> Self:
        """Test the genes.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            Log expression, with samples in rows.
        y : array-like of shape (n_samples,) or table
            The class of each sample, or its measurement if `target` is "continuous". A
            table has a named column for each factor.
        covariates : table of shape (n_samples, n_covariates), default=None
            What to adjust for. Numbers get a slope. Text and categoricals are factors,
            such as a batch or the patient of a pair. Rows are matched by position.
        subject : array-like of shape (n_samples,) or table, default=None
            The donor of each sample. A term between donors is tested on their means,
            and one within donors on their differences. Replicates are averaged first.
            If the donors' numbers restart in each class, pass both columns.

        Returns
        -------
        self
            The fitted selector.
        """
        return self._fit(X, y, covariates, subject, only_selects=False)

    def fit_transform(
        self, X: Any, y: Any = None, covariates: Any = None, subject: Any = None
    ) -> Any:
        """Test the genes, and keep the columns of those that are selected.

        The selection does not depend on which of two classes is the control, so this
        needs no `control`. The estimates are then taken from the class that reads as
        one, such as "WT", or else from the first.

        Parameters
        ----------
        X, y, covariates, subject
            As in `fit`.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_selected)
            The selected columns of `X`.
        """
        return self._fit(X, y, covariates, subject, only_selects=True).transform(X)

    def _fit(
        self, X: Any, y: Any, covariates: Any, subject: Any, *, only_selects: bool
    ) -> Self:
        _plan.check_parameters(self)
        with all_or_nothing(self), one_blas_thread():
            given, stratum = self._read(X, y, covariates, subject)
            family = self._family(stratum)
            if only_selects and family.kind == "pairwise" and len(family.names) == 1:
                family = from_likely_control(family, stratum.samples.levels)
            else:
                _plan.check_direction(family, stratum.samples, y, self.control)
            study = fit_study(stratum.matrix, stratum.samples, stratum.blocks)
            scale_notes = [] if self.assume_normalized else check_normalized(study)
            uses_f = self.omnibus == "f" and len(family.names) > 1
            if uses_f:
                _plan.check_f_test(self)
            plan = make_plan(study, self.method, self.shape)
            trend = bool(self.trend)
            if self.trend == "auto":
                trend = self.method == "auto" and has_trend(study)
            fits, prior = fit_genes(study, plan, trend)
            genes, classes = study.matrix.names, study.samples.levels
            rule = Rule(self.selection, self.alpha, self.k)
            design, least = study.model.arrays, float(self.min_effect)
            results = GeneResults(
                design, fits, family, rule, least, genes, classes, study.model
            )
            table, self.scores_ = results.f_table() if uses_f else results.best_table()
            self._store(results, prior)
            self.pvalues_ = table["pvalue"].to_numpy(copy=True)

            notes = [*stratum.notes, *scale_notes]
            notes += _gene_notes.gene_notes(study, genes, np.isnan(self.pvalues_))
            legend = _gene_notes.legend(study, plan.method, table)
            facts = _gene_notes.describe_design(given, study, stratum.facts)
            facts |= self._facts(results, table, trend)
            self._publish(_TITLE, facts, table, legend + notes)
            warn(notes)
        return self

    def _read(
        self, X: Any, y: Any, covariates: Any, subject: Any
    ) -> tuple[Samples, TestedRows]:
        matrix = read_wide(self, X, y, "samples by genes", self.nan_policy)
        samples = read_samples(
            X,
            y,
            covariates,
            subject,
            matrix.shape,
            is_continuous=self.target == "continuous",
            nan_policy=self.nan_policy,
        )
        if samples.covariates:
            _plan.require_method(self.method, "covariates", LINEAR)
        stratum = in_stratum(matrix, samples, self.terms, self.term, self.nan_policy)
        if stratum.samples.covariates or stratum.samples.levels.nlevels > 1:
            design = "several factors, or a factor within subjects"
            _plan.require_method(self.method, design, LINEAR)
        return samples, stratum

    def _family(self, stratum: TestedRows) -> GeneFamily:
        if stratum.samples.trait is not None:
            return slope_family()
        levels = stratum.samples.levels
        _plan.check_classes(levels)
        if levels.nlevels > 1:
            _plan.check_interaction(self)
            return class_family("interaction", None, levels)
        family = class_family(self.contrasts, self.control, levels)
        if stratum.blocks is not None:
            _plan.check_within_subjects(family)
        return family

    def _store(self, results: GeneResults, prior: Squeezed) -> None:
        fits = results.fits
        self._results = replace(results, factorized=None)
        for name in _LARGE_TABLES:
            self.__dict__.pop(name, None)
        self.classes_ = results.classes.to_numpy()
        self.method_, self.pooled_, self.shape_ = fits.method, fits.pooled, fits.shape
        self.prior_var_ = self.prior_df_ = np.nan
        if fits.pooled and prior.prior_df > 0:
            with np.errstate(over="ignore"):  # the tests do not depend on it
                self.prior_var_ = prior.prior_var * fits.scale * fits.scale
            self.prior_df_ = prior.prior_df

    def _facts(
        self, results: GeneResults, table: pd.DataFrame, trend: bool
    ) -> dict[str, str]:
        family, factors = results.family, results.fits.factors
        rules = {
            "fdr": f"false discovery rate {self.alpha:g}",
            "fwer": f"familywise error rate {self.alpha:g}",
            "sign": f"sign error rate {self.alpha:g}",
            "k_best": f"the best {self.k:,}, at no set error rate",
        }
        variances = "pooled" if self.pooled_ else "separate"
        facts = {"Method": f"{self.method_}, {variances} variances"}
        if trend:
            facts["Method"] += ", with a trend"
        if factors is not None and len(factors) > 1:
            facts["Variance factors"] = _gene_notes.describe_factors(
                factors, results.classes
            )
        if not np.isnan(self.shape_):
            facts["Shape"] = f"{self.shape_:g}"
        if self.min_effect:
            facts["Least effect"] = f"{self.min_effect:g}"
        facts["Level"] = rules[self.selection]
        n_tested, n_selected = table["pvalue"].count(), table["selected"].sum()
        facts["Selected"] = f"{n_selected:,} of {count(n_tested, 'gene')} tested"
        contrasts = count(len(family.names), "contrast")
        if len(family.names) == 1:
            facts["Estimate"] = family.names[0]
        elif "estimate" in table:
            facts["Test"] = (
                f"the most significant of {contrasts}, allowing for the rest"
            )
        else:
            facts["Test"] = f"F, of {contrasts} together"
        return facts

    def __getattr__(self, name: str) -> pd.DataFrame:
        """Make one of the large tables when it is first used.

        They are not properties, because scikit-learn evaluates those to draw an
        estimator in a notebook.
        """
        if name not in _LARGE_TABLES:
            raise AttributeError(
                f"{type(self).__name__!r} object has no attribute {name!r}"
            )
        check_is_fitted(self)
        if name == "pairs_" and not len(self.classes_):
            raise AttributeError("A continuous target has no pairs_. Use table_.")
        if name == "pairs_" and self._results.family.kind == "interaction":
            raise AttributeError("An interaction has no pairs_. Use contrasts_.")
        if name == "pairs_":
            table = self._results.pairs_table()
        else:
            table = self._results.contrasts_table()
        setattr(self, name, table)
        return table

    def _effects(self, contrast: Any) -> tuple[pd.DataFrame, str]:
        """A table with `estimate`, `z` and `selected`, and what it estimates."""
        if contrast is None:
            table = self._table.copy()
            if "estimate" not in table:
                table["estimate"] = self._results.strongest_estimates()
                table["z"] = self.scores_
            best = "pair" if "group" in table else "contrast"
            return table, self._report.facts.get("Estimate", f"each gene's best {best}")
        names = self._results.family.names
        if (name := str(contrast)) not in names:
            raise ValueError(
                f"contrast must be one of {listing(names, 30)}; got {quote(contrast)}."
            )
        row = names.index(name)
        return self._results.contrasts_table(slice(row, row + 1)).loc[name], name

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return np.array(self._table["selected"])

    def summary(self) -> Summary:
        """Report the method, the error rate and the genes, most significant first.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        table = self._table
        if "z" not in table:
            order = np.lexsort([-table["statistic"], table["pvalue"]])
            return self._summarize(table.iloc[order], _N_GENES_SHOWN)
        order = np.argsort(-np.abs(table["z"].to_numpy()), kind="stable")
        hidden = ["z"]
        if "Estimate" in self._report.facts:  # it names the only contrast
            hidden += ["group", "reference", "contrast"]
        shown = table.iloc[order].drop(columns=hidden, errors="ignore")
        return self._summarize(shown, _N_GENES_SHOWN)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

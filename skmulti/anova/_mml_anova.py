"""ANOVA under long-tailed errors, by modified maximum likelihood."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._base.estimator import all_or_nothing, estimator_class
from .._base.samples import sample_of_rows
from .._core.params import check_choice, check_resampling_of
from .._core.summary import Analysis
from .._core.typing import Seed, Term
from .._fit.permutation import resampled_columns
from .._fit.robust.common_scale import CommonScaleFit, Matrix
from .._fit.robust.distribution import check_shape, long_tailed
from .._fit.robust.fitter import ROBUST_NEEDS_ROWS, fit_locations
from .._fit.robust.w_tests import CellW, ResidualW
from .._inference.effects import effects_table
from .._inference.terms import df_notes, term_index
from .._inputs.matrices.matrix import (
    as_matrix,
    check_orientation,
    column_labels,
    matrix_values,
    read_classes,
)
from .._inputs.observations import read_observations
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.linear.design import check_n_cells
from .._numerics.resampling import Resampler
from .._numerics.threads import one_blas_thread
from ._base import ModelEstimator

# Genes are absorbed and never become a matrix, so this may be far above Anova's limit.
_MAX_CELLS = 2_000_000
_ASYMPTOTIC = "These p-values do not hold their level in small cells; permutation does."
_SMALL_CELLS = (
    "Most cells hold one or two observations. An outlier in such a cell keeps its full "
    "weight."
)


@estimator_class
class MMLAnova(ModelEstimator):
    """Test which factors affect a response, when a few values may be extreme.

    MML stands for modified maximum likelihood. It estimates the centre, or location, of
    each cell (a combination of factor levels) by giving less weight to the values far
    from the rest. A term's W statistic is the Type II F statistic of those locations.
    If most cells hold one observation and the model leaves out interactions, as with
    blocks, each row is weighted by its residual from the model instead.

    The errors are assumed to be independent and symmetric, with the same spread in
    every cell.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    %(robust_method)s
    %(shape)s
    calibration : {"permutation", "asymptotic"}, default="permutation"
        How the p-values are found. "permutation" shuffles the data. "asymptotic"
        compares W with the F distribution, which gives the wrong rate of false findings
        in small cells, above all when they are many.
    terms : list, default=None
        The terms of the model, each a column name or, for an interaction, a tuple of
        names. By default, the model has every term up to `max_order`.
    %(model_max_order)s
    %(term_alpha)s
    n_resamples : int, default=9999
        The number of permutations for each term.
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each term, with its W `statistic`, the degrees of freedom `df`, the
        `pvalue`, the p-value's standard error `mc_error`, and `reject`, which says
        whether the term is significant.
    effects_ : DataFrame
        The `estimate` of each effect and its large-sample `std_error`, by term and
        level. The effects of a term sum to zero over its levels.
    scale_ : float
        The robust estimate of the errors' spread.
    shape_ : float
        The shape of the errors' distribution, as given or estimated.
    distribution_ : frozen SciPy distribution
        The standardised errors' distribution, ``lts(shape_)``.
    terms_ : list
        The terms of the model, all of which `predict` uses.
    null_distribution_ : dict of str to ndarray
        After a permutation test, this holds up to 10,000 values of each term's W in the
        permuted data.
    %(robust_cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    References
    ----------
    Ülgen (2010), chapters 2 and 3, with the sign of B corrected.

    Examples
    --------
    >>> from skmulti import MMLAnova
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> anova = MMLAnova(shape=3.5, random_state=0).fit(data["diet"], data["time"])
    >>> anova.table_["reject"].to_dict()
    {'diet': True}
    """

    method: str = "mml"
    shape: float | str = "auto"
    calibration: str = "permutation"
    terms: Any = None
    max_order: int | None = 4
    alpha: float = 0.05
    n_resamples: int = 9999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False
    nan_policy: str = "raise"

    _why_rows_are_needed = ROBUST_NEEDS_ROWS

    @property
    def distribution_(self) -> Any:
        """The distribution of the standardised errors."""
        return long_tailed(self.shape_)

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("method", self.method, ("mml", "amml"))
        check_choice("calibration", self.calibration, ("permutation", "asymptotic"))
        check_shape(self.shape, allow_auto=True)
        check_resampling_of(self)

    def _model_to_compare(self, pools: bool) -> FittedModel:
        if self._locations is None:
            raise ValueError(
                "This MMLAnova was stored by a release that did not keep the cells' "
                "own scales, which comparisons need. Fit it again."
            )
        model: FittedModel = self._locations.model()
        return model

    def fit_matrix(self, X: Any, y: Any) -> Self:
        """Test for effects of variety, gene and their interaction in a matrix.

        The variety is the class of a sample. Whole samples are permuted, so the tests
        allow for correlation between genes. For the term "gene", their signs are
        flipped instead. `predict` then takes the two columns "variety" and "gene". Read
        more in :doc:`/guide/robust`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_genes)
            The logarithms of the expression values, with one row for each sample.
        y : array-like of shape (n_samples,)
            The variety, or class, of each sample.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        table = as_matrix(X, "samples by genes")
        check_orientation(table.shape, y)
        values, genes = matrix_values(table, self.nan_policy), column_labels(table)
        classes = read_classes(X, y, values.shape, self.nan_policy)
        has_gaps = np.isnan(values[classes.codes >= 0]).any()
        if has_gaps and self.calibration == "permutation":
            raise ValueError(
                "Samples with missing values cannot be permuted whole, which the tests "
                "need if genes are correlated. Drop the genes that have missing "
                "values, as with X.dropna(axis=1)."
            )
        row, gene = np.indices(values.shape).reshape(2, -1)
        long_form = {
            "variety": pd.Categorical.from_codes(classes.codes[row], classes.levels),
            "gene": pd.Categorical.from_codes(gene, genes.to_flat_index()),
        }
        labelled = np.flatnonzero(classes.codes >= 0)
        order = labelled[np.argsort(classes.codes[labelled], kind="stable")]
        matrix = Matrix(values[order], classes.codes[order])
        with all_or_nothing(self), one_blas_thread():
            factors = self._read_factors(long_form, reset=True)
            observations = read_observations(factors, values.ravel(), self.nan_policy)
            sample = sample_of_rows(self, observations)
            self._store(sample, self._analyze(sample, matrix=matrix))
        return self

    def _fit_for_prediction(
        self, sample: Sample, terms: list[Term], stated: list[Term] | None
    ) -> dict[str, Any]:
        cells, y = sample.cells, sample.rows.sorted(sample.cells)
        fit = CommonScaleFit(cells, y, terms, self.method, self.shape, None)
        locations = fit_locations(cells, y, stated, self.method, self.shape)
        return {"_model": fit.model(stated), "_locations": locations}

    def _fit_and_test(
        self,
        sample: Sample,
        terms: list[Term],
        stated: list[Term] | None,
        matrix: Matrix | None = None,
    ) -> Analysis:
        cells = sample.cells
        check_n_cells(cells, _MAX_CELLS)
        y = sample.rows.sorted(cells)
        fit = CommonScaleFit(cells, y, terms, self.method, self.shape, matrix)
        statistic = np.array([fit.statistic(term) for term in terms])
        df = np.array([fit.hypotheses[term].df for term in terms], dtype=float)
        columns = {
            "statistic": statistic,
            "df": df,
            "pvalue": stats.f.sf(statistic, df, fit.error.df),
            "mc_error": np.where(np.isnan(statistic), np.nan, 0.0),
        }
        notes = fit.error.notes() + df_notes(cells, terms, df) + fit.notes()
        facts = {
            "Shape": f"{fit.w.shape:.4g}",
            "Scale": f"{fit.scale * cells.scale:.4g}",
            **self._level,
            "Calibration": self.calibration,
        }
        if isinstance(fit.w, ResidualW):
            facts["Weights"] = "from the residuals of the model"
        effects = effects_table(fit.full, cells, fit.scale**2, fit.error.df)
        shape = self.shape if matrix is None else fit.w.shape
        attributes = {
            "effects_": effects.table,
            "shape_": fit.w.shape,
            "scale_": fit.scale * cells.scale,
            "_model": fit.model(stated),
            "_locations": fit_locations(cells, y, stated, self.method, shape),
            "_seed": None,
        }

        index, legend = term_index(terms, cells.names), [_ASYMPTOTIC]
        if self.calibration == "permutation":
            resampler, legend = Resampler.of(self), []
            resampler.check_can_reject(self.alpha)
            facts["Resamples"] = f"{self.n_resamples:,}"
            if matrix is not None:
                facts["Resamples"] += ", or all if fewer"
            results = {
                name: fit.permute(term, matrix, resampler)
                for name, term in zip(index, terms, strict=True)
                if fit.is_testable(term)
            }
            columns |= resampled_columns(results, index)
            attributes["null_distribution_"] = {
                name: r.null for name, r in results.items()
            }
            attributes["_seed"] = resampler.seed
        if isinstance(fit.w, CellW) and np.mean(cells.n <= 2) > 0.5:
            legend.append(_SMALL_CELLS)
        table = pd.DataFrame(
            {**columns, "reject": columns["pvalue"] <= self.alpha}, index
        )
        title = f"{self.method.upper()} ANOVA, long-tailed errors"
        return Analysis(title, facts, table, attributes, notes + effects.notes, legend)

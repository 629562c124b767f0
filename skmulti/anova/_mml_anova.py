"""ANOVA under long-tailed errors, by modified maximum likelihood."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._base.estimator import all_or_nothing, estimator_class
from .._core.typing import Seed
from .._data.design import Sample
from .._data.matrices.matrix import (
    as_matrix,
    check_orientation,
    column_labels,
    matrix_values,
    read_classes,
)
from .._data.observations import read_observations
from .._data.reading import sample_of_rows
from .._fit.robust.common_scale import ClassMatrix, fit_robust
from .._fit.robust.estimators import check_shape, long_tailed
from .._fit.robust.locations import ROBUST_NEEDS_ROWS
from .._inference.fit import Fit
from .._numerics.resampling import Resampler
from .._numerics.workers import one_blas_thread
from ._base import ModelEstimator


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
    calibration : {"auto", "permutation", "asymptotic"}, default="auto"
        How the p-values are found. "permutation" shuffles the data. So does "auto",
        unless the smaller cells vary more; each cell then has its own scale, as in
        `Anova`. "asymptotic" compares W with the F distribution, which gives the wrong
        rate of false findings in small cells, above all when they are many.
    %(terms)s
    %(max_order)s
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
    calibration: str = "auto"
    n_resamples: int = 9999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False

    _is_robust = True
    _choices: ClassVar = {
        "method": ("mml", "amml"),
        "calibration": ("auto", "permutation", "asymptotic"),
    }
    _why_rows_are_needed = ROBUST_NEEDS_ROWS
    # Genes are absorbed and never become a matrix, so this may be far above Anova's.
    _most_cells = 2_000_000

    @property
    def distribution_(self) -> Any:
        """The distribution of the standardised errors."""
        return long_tailed(self.shape_)

    def _check_params(self) -> None:
        super()._check_params()
        check_shape(self.shape, allow_auto=True)

    def _fit(self, sample: Sample, matrix: ClassMatrix | None = None) -> Fit:
        resampler = None if self.calibration == "asymptotic" else Resampler.of(self)
        may_separate = self.calibration == "auto" and matrix is None
        return fit_robust(
            sample, self.method, self.shape, resampler, matrix, may_separate
        )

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
        if has_gaps and self.calibration != "asymptotic":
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
        matrix = ClassMatrix(values[order], classes.codes[order])
        with all_or_nothing(self), one_blas_thread():
            factors = self._read_factors(long_form, reset=True)
            observations = read_observations(factors, values.ravel(), self.nan_policy)
            sample = sample_of_rows(self._design, observations)
            self._store(*self._analyze(sample, matrix=matrix))
        return self

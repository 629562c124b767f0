"""The base class of the estimators that need no rows, only each cell's summary."""

from typing import Any, Self

from .._inputs.factors import Factors, find_covariates
from .._inputs.observations import read_observations
from .._inputs.summaries import read_summaries
from .._linear.cells import Cells
from .._numerics.threads import one_blas_thread
from .estimator import all_or_nothing
from .groups import Analysis, GroupEstimator
from .reading import cells_of_summaries, summarize_rows
from .streaming import add_chunk


class CellEstimator(GroupEstimator):
    """A group estimator that needs only each cell's size, mean and variance."""

    @property
    def _takes_known_variances(self) -> bool:
        return False

    def fit_summary(
        self, X: Any, *, n: Any, mean: Any, var: Any = None, sd: Any = None
    ) -> Self:
        """Analyse a table of sizes, means and spreads, as papers print them.

        The table has one row for each cell, or combination of factor levels. A Series
        or dict that is indexed by the levels is matched to the cells by label, unless
        its index is that of `X`. Anything else is matched by position. Read more in
        :doc:`/guide/tables`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_cells, n_factors)
            The levels of each cell.
        n : int or array-like of shape (n_cells,)
            The number of observations. A row with 0 is an empty cell.
        mean : array-like of shape (n_cells,)
            The sample mean.
        var, sd : float or array-like of shape (n_cells,)
            The sample variance (divisor n - 1) or standard deviation of the
            observations, not of their mean. Give one of the two. It may be
            missing where n is 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        self._refuse_subject(
            "fit_summary", "how measurements of one subject go together"
        )
        known = self._takes_known_variances
        with all_or_nothing(self), one_blas_thread():
            factors = self._read_factors(X, reset=True)
            if factors.covariates:
                raise ValueError(
                    "fit_summary cannot take covariates, because a table of means does "
                    "not hold their slopes. Call fit or partial_fit with the rows."
                )
            summaries = read_summaries(
                factors, n, mean, var, sd, self.nan_policy, known
            )
            cells = cells_of_summaries(summaries, known)
            self._store(cells, self._analyze(cells, None), summaries.notes)
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a chunk of rows to those that were analysed before.

        The results are those of one `fit` on all the rows so far. Use this for data
        that are too large to load at once, because memory grows with the number of
        cells and not of rows. If the call fails, the estimator is left as it was. Read
        more in :doc:`/guide/scale`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The factors. New levels may appear in any chunk.
        y : array-like of shape (n_samples,)
            The response.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        self._refuse_subject("partial_fit", "each subject whole")
        is_first = not hasattr(self, "_cell_fields")
        with all_or_nothing(self), one_blas_thread():
            factors = self._read_factors(X, reset=is_first)
            if not is_first:
                self._check_same_covariates(factors)
            chunk = read_observations(factors, y, self.nan_policy)
            notes: list[str] = []
            if is_first:
                cells, _ = summarize_rows(chunk)
            else:
                cells, notes = add_chunk(self._cells, chunk)
            self._store(cells, self._analyze_so_far(cells), chunk.notes + notes)
        return self

    def _refuse_subject(self, method: str, needed: str) -> None:
        continues_subjects = (
            method == "partial_fit" and self._profile_fields is not None
        )
        if self.subject is not None or continues_subjects:
            raise ValueError(
                f"{method} does not support subject, because the analysis needs to see "
                f"{needed}. Call fit with all the rows."
            )

    def _check_same_covariates(self, factors: Factors) -> None:
        wanted = find_covariates(factors.header, self.covariates)
        if wanted != list(factors.covariates):
            raise ValueError(
                "covariates has changed since the earlier chunks, whose rows are gone. "
                "Call fit, or start again with a clone."
            )

    def _analyze_so_far(self, cells: Cells) -> Analysis:
        """Analyse cells that later chunks may add to."""
        return self._analyze(cells, None)

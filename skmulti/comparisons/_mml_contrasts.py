"""Simultaneous comparisons of robust locations."""

from typing import Any, ClassVar

from .._base.estimator import estimator_class
from .._data.design import Sample
from .._fit.robust.estimators import check_shape, long_tailed
from .._fit.robust.locations import ROBUST_NEEDS_ROWS, fit_for_contrasts
from .._inference.fit import Fit
from ._base import ComparisonEstimator


@estimator_class
class MMLContrasts(ComparisonEstimator):
    """Find which groups differ, when a few values may be extreme.

    MML stands for modified maximum likelihood. It estimates the centre (location) and
    the spread (scale) of each cell, or combination of factor levels, by giving less
    weight to the values far from the rest. A contrast is a weighted sum of locations,
    most often the difference between two. Intervals and p-values are adjusted by
    simulation, so that `alpha` is the chance of any false finding in the whole table,
    which is called the family.

    The errors are assumed to be independent and symmetric. The cells may differ in
    spread, with one exception. If the model leaves out interactions and a cell has
    fewer than three observations, as with blocks, all cells share one scale and each
    row is weighted by its residual from the model.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    method : {"mml", "amml", "w24"}, default="mml"
        "mml" suits long tails of the given `shape`. "amml", for adaptive MML, takes its
        weights from the data, and also resists gross outliers such as typing errors. So
        does "w24", the wave estimator, which needs three observations in every cell.
    %(shape)s
    %(contrasts)s
    %(control_of_contrasts)s
    %(factors)s
    %(by)s
    %(weights)s
    %(alternative)s
    %(null)s
    %(margin)s
    %(step_down)s
    %(terms_of_means)s
    %(max_order)s
    %(family_alpha)s
    %(n_simulations)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    %(simulated_table_)s
    means_ : DataFrame
        The `n`, the robust location (`mean`) and its `std_error` for each group.
    critical_value_ : float
        The half-width of the intervals, in standard errors. If the cells have their own
        scales then each row has its own, and this is the largest.
    %(letters_)s
    %(ranks_)s
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic. If the cells have their own
        scales, these are normal scores.
    shape_ : float
        The shape of the errors, as given or estimated.
    distribution_ : frozen SciPy distribution
        The standardised errors' distribution, ``lts(shape_)``.
    %(robust_cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    See Also
    --------
    MMLAnova : The tests of whole terms.
    PBContrasts : Comparisons of ordinary means, also with covariates or subjects.

    References
    ----------
    Ülgen (2010), section 2.4.3, with σ²/M as the variance of a location.

    Examples
    --------
    >>> from skmulti import MMLContrasts
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> model = MMLContrasts(random_state=0).fit(data["diet"], data["time"])
    >>> model.letters_.to_dict()
    {'A': 'a', 'B': 'ab', 'C': 'b', 'D': 'a'}
    """

    method: str = "mml"
    shape: float | str = "auto"
    contrasts: Any = "pairwise"
    control: Any = None

    _is_robust = True
    _choices: ClassVar = {"method": ("mml", "amml", "w24")}
    _why_rows_are_needed = ROBUST_NEEDS_ROWS

    @property
    def distribution_(self) -> Any:
        """The distribution of the standardised errors."""
        return long_tailed(self.shape_)

    def _check_params(self) -> None:
        super()._check_params()
        check_shape(self.shape, allow_auto=True)

    def _fit(self, sample: Sample) -> Fit:
        return fit_for_contrasts(sample, self.method, self.shape)

"""What the one-off tests take and return."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

import numpy as np

from .._core.messages import InputTypeError, listing, warn
from .._core.typing import Floats
from .._data.factors import read_factors
from .._data.labels.checks import AS_CATEGORY
from .._data.observations import read_observations, summarize_rows
from .._data.roles import check_measurements, identifier_notes
from .._data.tables import LONG_FORM, SEPARATE_SAMPLES
from .._fit.permutation import PermutationTest
from .._model.cells import Cells
from .._model.rows import Rows

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _Unpacked(NamedTuple):
    statistic: float
    pvalue: float
    mc_error: float = 0.0


class GroupTestResult(_Unpacked):
    """The result of a test function, such as :func:`levene_test`.

    It unpacks as ``statistic, pvalue, mc_error``, and the other values are attributes
    only. If the data cannot support the test, the values are NaN and the function
    warns.

    Read more in :doc:`/guide/classical`.

    Attributes
    ----------
    statistic : float
        The test statistic.
    pvalue : float
        Its p-value.
    mc_error : float
        The standard error of a simulated p-value, and otherwise 0.
    df : int, tuple of int, or None
        The statistic's degrees of freedom: a pair for an F statistic, and None for
        one that has none.
    null_distribution : ndarray or None
        Up to 10,000 values of the statistic under the null hypothesis, if the p-value
        was resampled. :class:`~skmulti.plot.NullDistributionDisplay` draws them.

    Examples
    --------
    >>> from skmulti.anova import levene_test
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> result = levene_test(data["diet"], data["time"])
    >>> round(result.pvalue, 3), result.df
    (0.593, (3, 20))
    """

    df: int | tuple[int, int] | None
    null_distribution: Floats | None
    _rejects_small: bool = False

    def __new__(
        cls,
        statistic: float,
        pvalue: float,
        mc_error: float = 0.0,
        *,
        df: int | tuple[int, int] | None = None,
        null_distribution: Floats | None = None,
    ) -> Self:
        """Keep the attributes that do not unpack beside the tuple."""
        result = super().__new__(cls, statistic, pvalue, mc_error)
        result.df = df
        result.null_distribution = null_distribution
        return result


def resampled_result(
    statistic: float, test: PermutationTest, null: Floats, df: int | None = None
) -> GroupTestResult:
    """The result of a resampled test, given its draws on the statistic's scale."""
    return GroupTestResult(
        statistic, test.pvalue, test.mc_error, df=df, null_distribution=null
    )


def takes_long_form(
    test: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Explain the long form to a caller who passes one table, or many samples."""

    @wraps(test)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if len(args) > 2 or (len(args) == 1 and "y" not in kwargs):
            raise InputTypeError(
                f"{test.__name__} takes X and y, and its options by name. "
                f"{LONG_FORM} {SEPARATE_SAMPLES}"
            )
        return test(*args, **kwargs)

    return checked


def _check_is_no_sample(cells: Cells) -> None:
    """Refuse a first sample that may have been passed in place of the groups."""
    is_numeric = len(cells.names) == 1 and cells.levels[0].dtype.kind in "iuf"
    if not is_numeric or cells.categories[0] is not None or len(cells) < 2:
        return
    is_fractional = (cells.levels[0] % 1 != 0).any()
    has_rare_values = is_fractional and len(cells) >= 8 and cells.n.min() == 1
    if 2 * len(cells) > cells.n_rows or has_rare_values:
        raise ValueError(
            f"X forms {len(cells):,} groups in {cells.n_rows:,} rows, so it may be a "
            f"sample and not each row's group. {LONG_FORM} {SEPARATE_SAMPLES} If X "
            f"does hold the groups, {AS_CATEGORY}."
        )


def read_groups(
    X: Any, y: Any, nan_policy: str, covariates: Any = None, terms: Any = None
) -> tuple[Cells, Rows]:
    """Read the arguments that all the tests share."""
    factors = read_factors(X, allow_1d=True, covariates=covariates).for_terms(terms)
    factors.check_spelling()
    observations = read_observations(factors, y, nan_policy)
    cells, rows = summarize_rows(observations)
    _check_is_no_sample(cells)
    check_measurements(cells)
    warn(observations.notes + identifier_notes(cells))
    return cells, rows


def check_one_way(cells: Cells) -> None:
    """Refuse several columns, since a one-way rank test cannot adjust for any."""
    if len(cells.factors) > 1:
        raise ValueError(
            f"This test compares independent groups, but X has the columns "
            f"{listing(cells.names)}. If one holds blocks or subjects, use "
            "friedman_test. To compare their combinations, join them into one column, "
            'as with X.astype(str).agg(" ".join, axis=1).'
        )


def undefined(reason: str) -> GroupTestResult:
    """Warn, and give the result of a test that cannot be made."""
    warn([f"{reason}, so the test is NaN."])
    return GroupTestResult(np.nan, np.nan, np.nan)


def nothing_to_compare(cells: Cells) -> str:
    """The reason why no test of groups is possible, if there is one."""
    if len(cells) < 2:
        return f"The only group is {listing(cells.labels())}"
    return "" if cells.total_sum_sq else "All values of y are equal"

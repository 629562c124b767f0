"""Power and sample size of the F test and of Welch's.

The test's statistic, on data that hold exactly the true means and variances, gives its
noncentrality. So this asks the same fitted model as an analysis would.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._core.messages import listing, quote, silenced
from .._core.names import find_factors
from .._core.params import check_alpha, check_between, check_choice, check_integer
from .._core.typing import Floats
from .._data.design import Design
from .._data.factors import read_factors
from .._data.numbers import as_numbers
from .._data.reading import sample_of_summaries
from .._data.summaries import read_summaries
from .._data.tables import check_row_order
from .._fit.least_squares import least_squares_model
from .._fit.unequal.welch import unequal_model
from .._inference.term_tests import term_functions, wald_test
from .._numerics.tails import f_critical


def _by_cell(values: Any) -> Any:
    """A table becomes a Series, with a level of its index for each factor."""
    if not isinstance(values, pd.DataFrame):
        return np.ravel(values) if np.ndim(values) > 1 else values
    rows, columns = np.indices(values.shape).reshape(2, -1)
    axes = values.index.take(rows), values.columns.take(columns)
    levels = [axis.get_level_values(j) for axis in axes for j in range(axis.nlevels)]
    return pd.Series(values.to_numpy().ravel(), pd.MultiIndex.from_arrays(levels))


def cell_power(
    n: Any, means: Any, sd: Any, term: Any, method: str, alpha: float
) -> float:
    """The power of the test of a term or, without one, of all the cells."""
    means = pd.Series(_by_cell(means))
    factors = read_factors(means.index.to_frame(index=False))
    summaries = read_summaries(
        factors, _by_cell(n), means.to_numpy(), None, _by_cell(sd), "raise", True
    )
    if not (summaries.sd > 0).all() or not summaries.used.all():
        raise ValueError("Every cell needs a positive n and a positive sd.")
    if method == "f" and np.ptp(summaries.sd):
        raise ValueError('The F test assumes one sd. For several, pass method="welch".')
    sample = sample_of_summaries(Design(), summaries, False)
    cells = sample.cells
    terms = sample.listed_terms
    if term is None:
        terms = tested = terms[-1:]
    else:
        tested = [tuple(sorted(find_factors(term, cells.names, "term")))]
    fitter = least_squares_model if method == "f" else unequal_model
    model = fitter(sample, terms)
    functions = term_functions(model, terms, 2)[terms.index(tested[0])]
    test = wald_test(
        model.variances, *model.coefficients.estimate(sparse.csr_array(functions))
    )
    if np.isnan(test.statistic):
        raise ValueError(
            f"The plan has no test of {quote(term)}, with n = "
            f"{listing(np.unique(cells.n))}. Each factor needs two levels, and each "
            "cell two observations."
        )
    noncentrality = float(np.clip(test.statistic * test.df, 1e-14, 1e9))
    df = test.df, test.df_error
    return float(stats.ncf.sf(f_critical(alpha, *df), *df, noncentrality))


_MAX_SIZE = 2**40


def _read_means(means: Any, effect: Any, n_groups: Any) -> Floats | None:
    if (means is None) == (effect is None):
        raise ValueError("Pass either means, or effect with n_groups.")
    if means is None:
        check_between("effect", effect)
        return None
    values = as_numbers(means, "means")
    if len(values) < 2 or np.isnan(values).any() or n_groups not in (None, len(values)):
        raise ValueError(
            f"means must hold one number for each of two or more groups; got "
            f"{quote(means)} with n_groups={quote(n_groups)}."
        )
    return values


def _read_sizes(n: Any, n_groups: Any) -> Floats:
    sizes = as_numbers(np.atleast_1d(n), "n")
    n_groups = len(sizes) if n_groups is None and len(sizes) > 1 else n_groups
    check_integer("n_groups", n_groups, 2)
    if len(sizes) not in (1, n_groups) or not (sizes.min() >= 1 and sizes.max() > 1):
        raise ValueError(
            f"n must be one size above 1, or a size for each of the {n_groups} "
            f"groups; got {quote(n)}."
        )
    return np.broadcast_to(sizes, n_groups)


def anova_power(
    n: Any,
    *,
    means: Any = None,
    effect: float | None = None,
    n_groups: int | None = None,
    rationale: str = "range",
    sd: Any = 1.0,
    term: Any = None,
    method: str = "f",
    alpha: float = 0.05,
) -> float:
    """Compute the chance that an ANOVA will detect a real difference.

    This chance is called the power of the F test. Describe the truth either by all the
    `means`, or by one difference, `effect`, and a `rationale`. In the second case you
    get the least power of any means that fit the description. The errors are assumed to
    be independent and normal. For other designs, use `simulate_power`.

    Read more in :doc:`/guide/planning`.

    Parameters
    ----------
    n : int or array-like of shape (n_groups,)
        One size for all groups, or the size of each group.
    means : array-like of shape (n_groups,), DataFrame or Series, default=None
        The true means. For several factors, pass a table whose index and columns are
        named after them, or a Series with one named level of its index for each.
    effect : float, default=None
        The smallest difference worth detecting, in the response's units. With the
        default `sd`, it is in standard deviations.
    n_groups : int, default=None
        The number of groups. It is needed with `effect`.
    rationale : {"range", "one_differs"}, default="range"
        "range" supposes only that the largest and smallest means are `effect`
        apart. "one_differs" supposes that one mean is `effect` from all the others,
        which are equal.
    sd : float or array-like, default=1.0
        The standard deviation within groups. With "welch", each may have its own, in
        the layout of `means`.
    term : str or tuple, default=None
        The factor or interaction that is tested, by Type II sums of squares. By
        default, the test is that all the means are equal.
    method : {"f", "welch"}, default="f"
        The test. "welch" lets the variances differ, and its power is approximate.
    alpha : float, default=0.05
        The significance level of the test.

    Returns
    -------
    float
        The power, from 0 to 1.

    References
    ----------
    Scholz (2008).

    Examples
    --------
    >>> from skmulti.anova import anova_power
    >>> round(anova_power(10, means=[5, 5, 7], sd=1.5), 3)
    0.838
    """
    check_alpha(alpha)
    check_choice("rationale", rationale, ("range", "one_differs"))
    check_choice("method", method, ("f", "welch"))
    is_table = isinstance(means, pd.DataFrame) and means.shape[1] > 1
    if is_table or term is not None or method == "welch" or np.ndim(sd):
        if means is None or effect is not None:
            raise ValueError(
                'With term or method="welch", pass all the means, and no effect.'
            )
        return cell_power(n, means, sd, term, method, alpha)
    check_between("sd", sd, 0)
    values = _read_means(means, effect, n_groups)
    check_row_order(n=n, means=means)
    sizes = _read_sizes(n, n_groups if values is None else len(values))
    if values is None:
        # The smallest group differs from the next smallest, or from all the rest.
        first, *rest = np.sort(sizes)
        other = rest[0] if rationale == "range" else sum(rest)
        values, weights = np.array([0.0, effect]), np.array([first, other])
    else:
        weights = sizes
    z = (values - values[0]) / sd
    noncentrality = weights @ (z - np.average(z, weights=weights)) ** 2
    if noncentrality < 1e-14:
        return float(alpha)
    df = len(sizes) - 1, sizes.sum() - len(sizes)
    return float(stats.ncf.sf(f_critical(alpha, *df), *df, min(noncentrality, 1e9)))


def anova_sample_size(
    power: float = 0.8,
    *,
    means: Any = None,
    effect: float | None = None,
    n_groups: int | None = None,
    rationale: str = "range",
    sd: Any = 1.0,
    term: Any = None,
    method: str = "f",
    alpha: float = 0.05,
) -> int:
    """Find how many observations each group needs in an ANOVA.

    The result is the smallest size at which the F test has the given power, which is
    its chance of detecting a real difference. Describe the truth either by all the
    `means`, or by one difference, `effect`, and a `rationale`. The errors are assumed
    to be independent and normal. For other designs, use `simulate_power`.

    Read more in :doc:`/guide/planning`.

    Parameters
    ----------
    power : float, default=0.8
        The power to reach.
    means : array-like of shape (n_groups,), DataFrame or Series, default=None
        The true means. For several factors, pass a table whose index and columns are
        named after them, or a Series with one named level of its index for each.
    effect : float, default=None
        The smallest difference worth detecting, in the response's units. With the
        default `sd`, it is in standard deviations.
    n_groups : int, default=None
        The number of groups. It is needed with `effect`.
    rationale : {"range", "one_differs"}, default="range"
        "range" supposes only that the largest and smallest means are `effect`
        apart. "one_differs" supposes that one mean is `effect` from all the others,
        which are equal.
    sd : float or array-like, default=1.0
        The standard deviation within groups. With "welch", each may have its own, in
        the layout of `means`.
    term : str or tuple, default=None
        The factor or interaction that is tested, by Type II sums of squares. By
        default, the test is that all the means are equal.
    method : {"f", "welch"}, default="f"
        The test. "welch" lets the variances differ, and its power is approximate.
    alpha : float, default=0.05
        The significance level of the test.

    Returns
    -------
    int
        The size of each group, at least 2.

    Examples
    --------
    >>> from skmulti.anova import anova_sample_size
    >>> anova_sample_size(0.9, effect=0.5, n_groups=3)
    103
    """
    check_between("power", power, 0, 1)
    if power <= 0.25:
        raise ValueError(
            f"power={power:g} plans a study that will usually miss the effect. If that "
            f"is the chance of a miss, pass power={1 - power:.4g}."
        )
    check_alpha(alpha)

    def is_enough(n: int) -> bool:
        with silenced():  # alpha has had its warning
            return power <= anova_power(
                n,
                means=means,
                effect=effect,
                n_groups=n_groups,
                rationale=rationale,
                sd=sd,
                term=term,
                method=method,
                alpha=alpha,
            )

    high = 2
    while not is_enough(high):
        if (high := 2 * high) > _MAX_SIZE:
            raise ValueError(
                f"No sample size reaches power={power:g}: the means are equal, or "
                "nearly so. Give the smallest difference that matters."
            )
    return bisect_left(range(high), True, lo=max(high // 2, 2), key=is_enough)

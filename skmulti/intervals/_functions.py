"""FAB intervals for a given prior."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from .._core.messages import count, listing, warn
from .._core.params import check_alpha
from .._core.typing import Bools, Floats
from .._data.numbers import to_float
from .._data.tables import check_row_order
from .._numerics.solvers import gamma_nodes, gauss_panels
from .._numerics.workers import Workers
from ._endpoints import Problems, intervals, pvalues

_RULES: dict[str, tuple[str, Callable[[Floats], Bools]]] = {
    "sd": ("finite and not negative", lambda x: (x < 0) | np.isinf(x)),
    "n": (
        "a count of at least 1",
        lambda x: ~((x >= 1) & (np.floor(x) == x) & (x < np.inf)),
    ),
    "prior_var": ("at least 0", lambda x: ~(x >= 0)),
    "true_var": ("finite and at least 0", lambda x: ~(x >= 0) | np.isinf(x)),
    "prior_shape": ("positive and finite", lambda x: ~(x > 0) | np.isinf(x)),
    "prior_rate": ("positive and finite", lambda x: ~(x > 0) | np.isinf(x)),
}


def _read(**arguments: Any) -> tuple[dict[str, Floats], tuple[int, ...]]:
    """Check, broadcast and flatten the arguments that were given."""
    absent = [
        arguments.get(name) is None for name in ("n", "prior_shape", "prior_rate")
    ]
    if any(absent) and not all(absent):
        raise ValueError(
            "Pass n, prior_shape and prior_rate together for a t interval, or none "
            "of them for a z interval."
        )
    arrays = {
        name: to_float(np.asarray(value), name)
        for name, value in arguments.items()
        if value is not None
    }
    for name, array in arrays.items():
        rule, breaks = _RULES.get(name, ("finite", lambda x: ~np.isfinite(x)))
        if (bad := breaks(array)).any():
            raise ValueError(f"{name} must be {rule}; got {listing(array[bad], 3)}.")
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items() if a.ndim)
        raise ValueError(
            f"The arguments do not broadcast together: {shapes}."
        ) from None
    check_row_order(**arguments)
    flat = {name: np.broadcast_to(a, shape).ravel() for name, a in arrays.items()}
    if (np.isnan(flat["sd"]) & (flat.get("n", 2) > 1)).any():
        raise ValueError("sd contains NaN. It may be missing only where n is 1.")
    return flat, shape


def _problems(a: dict[str, Floats]) -> tuple[Problems, Bools, Bools]:
    """The problems that can be solved, where they are, and where n is 1."""
    prior = a["prior_mean"], np.sqrt(a["prior_var"])
    if "n" in a:
        root = np.sqrt(a["n"])
        expected = np.sqrt(a["prior_rate"]) / np.sqrt(a["prior_shape"]) / root
        p = Problems(
            a["mean"], a["sd"] / root, a["n"] - 1, *prior, expected, a["prior_shape"]
        )
    else:
        p = Problems(
            a["mean"], a["sd"], np.full(len(a["sd"]), np.inf), *prior, a["sd"], None
        )
    single = p.df == 0
    if n_constant := int(np.count_nonzero(~single & (a["sd"] == 0))):
        warn([f"sd is 0 in {count(n_constant, 'place')}, so the result there is NaN."])
    usable = ~single & (a["sd"] > 0)
    return p.take(np.flatnonzero(usable)), usable, single


def _ends(arrays: dict[str, Floats], alpha: float) -> Floats:
    check_alpha(alpha)
    problems, usable, single = _problems(arrays)
    ends = np.where(single, [[-np.inf], [np.inf]], np.nan)
    ends[:, usable] = intervals(problems, alpha, Workers())
    return ends


def fab_z_interval(
    y: Any, sd: Any, *, prior_mean: Any, prior_var: Any, alpha: float = 0.05
) -> tuple[Any, Any]:
    """Give the FAB interval for a normal mean whose standard error is known.

    FAB stands for "frequentist, assisted by Bayes". The interval holds any true mean
    with probability 1 - `alpha`. Of all the intervals that do so, it is the narrowest
    on average if the prior is right. Pass arrays to get many intervals at once.

    Read more in :doc:`/guide/intervals`.

    Parameters
    ----------
    y : array-like
        The estimate.
    sd : array-like
        Its standard error.
    prior_mean, prior_var : array-like
        The mean and variance of a normal prior, which says where the true mean is
        likely to be. It must not depend on `y`. A variance of infinity gives the
        ordinary interval.
    alpha : float, default=0.05
        The chance of missing the true mean.

    Returns
    -------
    lower, upper : float or ndarray
        The endpoints.

    References
    ----------
    Pratt (1963); Yu (2018), section 2.2.1.

    Examples
    --------
    >>> from skmulti.intervals import fab_z_interval
    >>> print("%.3f %.3f" % fab_z_interval(3, 1, prior_mean=0, prior_var=1))
    0.434 4.645
    """
    arrays, shape = _read(y=y, sd=sd, prior_mean=prior_mean, prior_var=prior_var)
    lower, upper = _ends({"mean": arrays["y"], **arrays}, alpha).reshape(2, *shape)
    return lower, upper


def fab_t_interval(
    mean: Any,
    sd: Any,
    n: Any,
    *,
    prior_mean: Any,
    prior_var: Any,
    prior_shape: Any,
    prior_rate: Any,
    alpha: float = 0.05,
) -> tuple[Any, Any]:
    """Give the FAB interval for the mean of a normal sample.

    FAB stands for "frequentist, assisted by Bayes". The interval holds the true mean
    with probability 1 - `alpha`, whatever that mean and the variance are. It tends to
    be narrower than the t interval if the prior is about right. The prior must not
    depend on the sample. Pass arrays to get many intervals at once.

    Read more in :doc:`/guide/intervals`.

    Parameters
    ----------
    mean, sd, n : array-like
        The sample's mean, standard deviation and size. A sample of one has the
        interval (-inf, inf).
    prior_mean, prior_var : array-like
        The mean and variance of a normal prior, which says where the true mean is
        likely to be.
    prior_shape, prior_rate : array-like
        The shape and rate of a gamma prior for 1/σ², where σ² is the variance of one
        observation.
    alpha : float, default=0.05
        The chance of missing the true mean.

    Returns
    -------
    lower, upper : float or ndarray
        The endpoints.

    References
    ----------
    Yu (2018), section 2.2.2.

    Examples
    --------
    >>> from skmulti.intervals import fab_t_interval
    >>> prior = {"prior_mean": 0, "prior_var": 1, "prior_shape": 1, "prior_rate": 10}
    >>> print("%.3f %.3f" % fab_t_interval(2, 10**0.5, 10, **prior))
    -0.112 3.833
    """
    arrays, shape = _read(
        mean=mean,
        sd=sd,
        n=n,
        prior_mean=prior_mean,
        prior_var=prior_var,
        prior_shape=prior_shape,
        prior_rate=prior_rate,
    )
    lower, upper = _ends(arrays, alpha).reshape(2, *shape)
    return lower, upper


def fab_pvalue(
    mean: Any,
    sd: Any,
    n: Any = None,
    *,
    null: Any = 0.0,
    prior_mean: Any,
    prior_var: Any,
    prior_shape: Any = None,
    prior_rate: Any = None,
) -> Any:
    """Give the p-value of the test that agrees with the FAB interval.

    FAB stands for "frequentist, assisted by Bayes". The p-value is under `alpha`
    exactly when the interval at that level excludes `null`. The prior must not depend
    on the sample.

    Read more in :doc:`/guide/intervals`.

    Parameters
    ----------
    mean, sd, n : array-like
        The sample's mean, standard deviation and size. Without `n`, `sd` is the known
        standard error of `mean`.
    null : array-like, default=0.0
        The true mean under the null hypothesis.
    prior_mean, prior_var, prior_shape, prior_rate : array-like
        `prior_mean` and `prior_var` give a normal prior for the true mean.
        `prior_shape` and `prior_rate` give a gamma prior for 1 over the variance of one
        observation, and are needed only with `n`.

    Returns
    -------
    float or ndarray
        The p-value, which is uniformly distributed under the null hypothesis. It is 1
        where `n` is 1.

    Examples
    --------
    >>> from skmulti.intervals import fab_pvalue
    >>> print(round(fab_pvalue(1.8, 1, prior_mean=2, prior_var=1), 4))
    0.0359
    """
    arrays, shape = _read(
        mean=mean,
        sd=sd,
        n=n,
        null=null,
        prior_mean=prior_mean,
        prior_var=prior_var,
        prior_shape=prior_shape,
        prior_rate=prior_rate,
    )
    problems, usable, single = _problems(arrays)
    result = np.where(single, 1.0, np.nan)
    result[usable] = pvalues(problems, arrays["null"][usable])
    return result.reshape(shape)[()]


def fab_expected_width(
    true_mean: Any,
    sd: Any,
    n: Any = None,
    *,
    true_var: Any = 0.0,
    prior_mean: Any,
    prior_var: Any,
    prior_shape: Any = None,
    prior_rate: Any = None,
    alpha: float = 0.05,
) -> Any:
    """Give the expected width of a FAB interval, when its prior may be wrong.

    FAB stands for "frequentist, assisted by Bayes". Use this function to see how much
    the interval gains when the prior is right, and how much it loses when the true mean
    is far from the prior's.

    Read more in :doc:`/guide/intervals`.

    Parameters
    ----------
    true_mean : array-like
        The true mean. With `true_var`, it is the centre of the true means.
    sd : array-like
        The true standard deviation of one observation. Without `n`, it is the known
        standard error of the estimate.
    n : array-like, default=None
        The sample size, for an interval whose variance is estimated. Leave it out if
        the standard error is known.
    true_var : array-like, default=0.0
        The variance of normally distributed true means. For a mixture of normals,
        average the results.
    prior_mean, prior_var, prior_shape, prior_rate : array-like
        `prior_mean` and `prior_var` give a normal prior for the true mean.
        `prior_shape` and `prior_rate` give a gamma prior for 1 over the variance of one
        observation, and are needed only with `n`.
    alpha : float, default=0.05
        The interval's chance of missing the true mean.

    Returns
    -------
    float or ndarray
        The expected width, to about four digits.

    References
    ----------
    Yu (2018), section 2.5.

    Examples
    --------
    >>> from skmulti.intervals import fab_expected_width
    >>> fab_expected_width([0, 3], 1, prior_mean=0, prior_var=1).round(2)
    array([3.34, 4.25])
    """
    arrays, shape = _read(
        true_mean=true_mean,
        sd=sd,
        n=n,
        true_var=true_var,
        prior_mean=prior_mean,
        prior_var=prior_var,
        prior_shape=prior_shape,
        prior_rate=prior_rate,
    )
    nodes, weights = gauss_panels(16)
    z = 14 * nodes - 7
    weights = 14 * weights * stats.norm.pdf(z)
    widths = np.empty(len(arrays["sd"]))
    for i in range(len(widths)):
        case = {name: values[i] for name, values in arrays.items()}
        size = case.get("n", 1)
        spread = np.hypot(case["sd"] / np.sqrt(size), np.sqrt(case["true_var"]))
        ratios: Floats = np.ones((1, 1))
        shares: Floats = np.ones(1)
        if size > 1:
            ratios, shares = gamma_nodes(np.array([size - 1]) / 2, 16)
        case |= {"mean": case["true_mean"] + spread * z, "sd": case["sd"] * ratios**0.5}
        grid = {
            k: np.broadcast_to(v, (len(shares), len(z))).ravel()
            for k, v in case.items()
        }
        lower, upper = _ends(grid, alpha)
        widths[i] = np.outer(shares, weights).ravel() @ (upper - lower)
    return widths.reshape(shape)[()]

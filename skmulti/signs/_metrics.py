"""Rates of sign errors, and z-scores from t statistics."""

from typing import Any

import numpy as np
from scipy import special, stats

from .._core.messages import listing
from .._core.typing import Floats
from .._data.numbers import to_float
from .._data.tables import check_row_order
from ._atoms import Atoms, check_prior
from ._rules import region


def _rates(prior: Any, alpha: Any, split: Any) -> tuple[Floats, Floats]:
    check_prior(prior)
    alpha = to_float(np.asarray(alpha), "alpha")
    split = to_float(np.asarray(split), "split")
    if (bad := ~((alpha > 0) & (alpha <= 1))).any():
        raise ValueError(f"alpha must be in (0, 1]; got {listing(alpha[bad], 3)}.")
    if (bad := ~((split >= 0) & (split <= 1))).any():
        raise ValueError(f"split must be in [0, 1]; got {listing(split[bad], 3)}.")
    return Atoms(prior).rates(*region(alpha, split))


def mser(prior: Any, alpha: Any = 0.05, split: Any = 0.5) -> Any:
    """Give the marginal sign error rate: the chance that an inferred sign is wrong.

    Use it to see how often a significant result would point the wrong way, if each
    effect were given an ordinary z test.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    prior : distribution
        The distribution of the true effects, in standard errors. It may be a SciPy
        distribution, such as ``stats.norm(0, 2)``, or the `prior_` of a
        `SignErrorController`.
    alpha : float or array-like, default=0.05
        The level of each z test.
    split : float or array-like, default=0.5
        The share of `alpha` in the lower tail.

    Returns
    -------
    float or ndarray
        The rate. An effect of exactly zero never counts as an error.

    References
    ----------
    Yu (2018), sections 3.2 and 3.4.

    Examples
    --------
    >>> from scipy import stats
    >>> from skmulti.signs import mser
    >>> print(mser(stats.chi2(3, loc=-1.5, scale=0.5)).round(4))
    0.0307
    """
    return _rates(prior, alpha, split)[0][()]


def msdr(prior: Any, alpha: Any = 0.05, split: Any = 0.5) -> Any:
    """Give the marginal sign discovery rate: the chance that a sign is inferred.

    Use it to see what share of the effects would be significant, if each were given an
    ordinary z test.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    prior : distribution
        The distribution of the true effects, in standard errors. It may be a SciPy
        distribution, such as ``stats.norm(0, 2)``, or the `prior_` of a
        `SignErrorController`.
    alpha : float or array-like, default=0.05
        The level of each z test.
    split : float or array-like, default=0.5
        The share of `alpha` in the lower tail.

    Returns
    -------
    float or ndarray
        The rate.

    Examples
    --------
    >>> from scipy import stats
    >>> from skmulti.signs import msdr
    >>> print(msdr(stats.chi2(3, loc=-1.5, scale=0.5)).round(4))
    0.1897
    """
    return _rates(prior, alpha, split)[1][()]


def sign_error_proportion(y_true: Any, y_pred: Any) -> float:
    """Give the share of inferred signs that are wrong, or 0 if none is inferred.

    For a scorer, use ``make_scorer(sign_error_proportion, greater_is_better=False)``.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    y_true : array-like
        The true effects or their signs. An exact zero has no sign to get wrong.
    y_pred : array-like
        The inferred signs, with 0 for an effect that was left undecided.

    Returns
    -------
    float
        The proportion, over all entries together.

    Examples
    --------
    >>> from skmulti.signs import sign_error_proportion
    >>> sign_error_proportion([0.2, -3.0, 0.1], [-1, -1, 0])
    0.5
    """
    check_row_order(y_true=y_true, y_pred=y_pred)
    true = np.squeeze(to_float(np.asarray(y_true), "y_true"))
    inferred = np.squeeze(to_float(np.asarray(y_pred), "y_pred"))
    if true.shape != inferred.shape or np.isnan([true, inferred]).any():
        raise ValueError(
            "y_true and y_pred must have the same shape and no missing values; their "
            f"shapes are {true.shape} and {inferred.shape}."
        )
    n_wrong = np.count_nonzero(np.sign(true) * np.sign(inferred) < 0)
    return float(n_wrong / max(int(np.count_nonzero(inferred)), 1))


def _log_far_tail(t: Floats, df: Floats) -> Floats:
    """The log tail where it underflows, by a series in 1/t²."""
    term, series = np.ones(len(t)), np.ones(len(t))
    for k in range(8):
        term *= -(2 * k + 1) * df / (df + 2 + 2 * k) / t / t
        series += term
    log_base = np.logaddexp(0, 2 * np.log(t) - np.log(df))
    constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    return np.asarray(constant - (df - 1) / 2 * log_base + np.log(series) - np.log(t))


def t_to_z(t: Any, df: Any) -> Any:
    """Convert t statistics to the z-scores with the same tail probability.

    A t statistic from a small sample varies more than a z-score does. Convert it before
    you pass it to :class:`~skmulti.SignErrorController`, or too many signs will be
    wrong.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    t : array-like
        The statistics. NaN stays NaN.
    df : array-like
        Their degrees of freedom, which may be infinite.

    Returns
    -------
    float or ndarray
        The z-scores, finite wherever `t` is.

    Examples
    --------
    >>> from skmulti.signs import t_to_z
    >>> t_to_z([2.0, -1e40], 10).round(3)
    array([  1.79, -42.59])
    """
    check_row_order(t=t, df=df)
    t, df = np.broadcast_arrays(
        to_float(np.asarray(t), "t"), to_float(np.asarray(df), "df")
    )
    if (bad := df <= 0).any():
        raise ValueError(f"df must be positive; got {listing(df[bad], 3)}.")
    size = np.abs(t)
    tail = stats.t.sf(size, df)
    z = np.array(-special.ndtri(tail))
    far = (tail < 1e-280) & np.isfinite(size) & np.isfinite(df)
    z[far] = -special.ndtri_exp(_log_far_tail(size[far], df[far]))
    return np.where(np.isinf(df), t, np.sign(t) * z)[()]

"""Checks of parameters. Each error gives the name, the choices and the value."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from .messages import InputTypeError, listing, quote

ALTERNATIVES = ("two-sided", "greater", "less")
_LEAST_ALPHA = 1e-50


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Require one of a few strings or integers."""
    if not isinstance(value, str | Integral) or value not in choices:
        raise ValueError(
            f"{name} must be one of {listing(choices)}; got {quote(value)}."
        )


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name} must be True or False; got {quote(value)}.")


def _check_number(name: str, value: Any, kind: type, **bounds: Any) -> None:
    try:
        check_scalar(value, name, kind, **bounds)
    except TypeError as error:
        raise InputTypeError(str(error)) from None
    if isinstance(value, bool) or math.isnan(value):  # scikit-learn lets these through
        raise ValueError(f"{name} must be a number; got {quote(value)}.")


def check_integer(name: str, value: Any, minimum: int = 1) -> None:
    """Require a whole number that is at least `minimum`."""
    _check_number(name, value, Integral, min_val=minimum)


def check_between(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    ends: str = "neither",
) -> None:
    """Require a number between two bounds, of which `ends` says which it may equal."""
    _check_number(name, value, Real, min_val=low, max_val=high, include_boundaries=ends)


def check_alpha(alpha: Any) -> None:
    """Require an error rate, and refuse what is surely a confidence level."""
    check_between("alpha", alpha, 0, 1)
    if alpha < _LEAST_ALPHA:
        raise ValueError(
            f"alpha must be at least {_LEAST_ALPHA:g}, since critical values cannot be "
            f"computed further out; got {alpha:g}. Read the p-values instead."
        )
    if alpha >= 0.75:
        raise ValueError(
            f"alpha is the error rate, and {alpha:g} looks like a confidence level. "
            f"For {100 * alpha:.4g}% confidence, pass alpha={1 - alpha:.4g}."
        )


def check_nan_policy(nan_policy: Any) -> None:
    """Require one of the two policies for missing values."""
    check_choice("nan_policy", nan_policy, ("raise", "omit"))


def check_parallel(n_jobs: Any, verbose: Any) -> None:
    """Check the number of workers and the progress-bar switch."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            "n_jobs must be None or a non-zero integer (-1 for all cores); "
            f"got {quote(n_jobs)}."
        )
    if not isinstance(verbose, Integral | np.bool_):
        raise InputTypeError(f"verbose must be True or False; got {quote(verbose)}.")


def check_random_state(random_state: Any) -> None:
    """Require a seed or a source of random numbers, without drawing from it."""
    is_seed = isinstance(random_state, Integral) and int(random_state) >= 0
    is_source = isinstance(random_state, np.random.RandomState | np.random.Generator)
    if not (random_state is None or is_seed or is_source):
        raise ValueError(
            "random_state must be None, a non-negative integer, or a NumPy Generator "
            f"or RandomState; got {quote(random_state)}."
        )


def check_resampling(
    n_resamples: Any, random_state: Any, n_jobs: Any, verbose: Any
) -> None:
    """Check the four parameters of every method that resamples."""
    check_integer("n_resamples", n_resamples)
    check_random_state(random_state)
    check_parallel(n_jobs, verbose)

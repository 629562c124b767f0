"""The package's warning, and helpers for wording messages."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

import numpy as np

_LIBRARIES = ("skmulti", "sklearn", "joblib", "contextlib")
_LONGEST_QUOTE = 200


class InferenceWarning(UserWarning):
    """The data are valid but cannot support a result, or look unintended.

    The affected results are NaN and the others stand. The message names the
    cells or labels concerned.
    """


class InputTypeError(ValueError, TypeError):
    """A value of the wrong type; scikit-learn's callers expect either base."""


_is_silenced = ContextVar("is_silenced", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop our own warnings in this thread, without touching the process's filters."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def warn(notes: Sequence[str]) -> None:
    """Raise all notes as one warning, attributed to the caller's own line."""
    if not notes or _is_silenced.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn("\n".join(notes), InferenceWarning, stacklevel=level)


def quote(value: Any) -> str:
    """Write a label as the user would type it, without NumPy's wrappers."""
    if isinstance(value, tuple):
        return "(" + ", ".join(map(quote, value)) + ")"
    if isinstance(value, np.float32):
        return str(value)
    text = repr(value.item() if isinstance(value, np.generic) else value)
    if len(text) > _LONGEST_QUOTE:
        return f"{text[: _LONGEST_QUOTE - 20]}...{text[-17:]}"
    return text


def label(value: Any) -> str:
    """Write a level, or a tuple of levels, for a table or a plot."""
    if isinstance(value, tuple):
        return "(" + ", ".join(map(label, value)) + ")"
    text = str(value)
    return text.removesuffix(" 00:00:00") if hasattr(value, "date") else text


def listing(values: Iterable[Any], limit: int = 12) -> str:
    """Quote the first few values and count the rest."""
    remaining = iter(values)
    text = ", ".join(map(quote, islice(remaining, limit)))
    n_more = sum(1 for _ in remaining)
    return f"{text} and {n_more:,} more" if n_more else text


def count(n: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"

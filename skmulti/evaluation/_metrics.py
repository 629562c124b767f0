"""Turn the truth and the predictions into each row's part in a metric."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from .._core.params import check_choice
from .._core.typing import Bools, Floats
from .._data.labels.checks import check_spelling
from .._data.labels.levels import as_index, locate, read_factor
from .._data.numbers import as_numbers, refuse_rows
from .._data.outcomes import Outcome, as_column, code_outcomes
from .._model.family import FAMILIES


class Metric(NamedTuple):
    """How a metric is named, and what kind of mean it is."""

    title: str
    kind: str  # "rate", "loss" or "auc"
    worse: int = 1  # the sign of a change for the worse
    counted: str = "rows"  # which a slice needs in order to have a value
    limits: tuple[float, float] = (0.0, 1.0)


_UNBOUNDED = 0.0, np.inf
METRICS = {
    "error": Metric("Error rate", "rate"),
    "false_positive_rate": Metric("False positive rate", "rate", 1, "negative cases"),
    "false_negative_rate": Metric("False negative rate", "rate", 1, "positive cases"),
    "precision": Metric("Precision", "rate", -1, "positive predictions"),
    "recall": Metric("Recall", "rate", -1, "positive cases"),
    "selection_rate": Metric("Selection rate", "rate", -1),
    "log_loss": Metric("Log loss", "loss", limits=_UNBOUNDED),
    "brier": Metric("Brier score", "loss"),
    "absolute_error": Metric("Absolute error", "loss", limits=_UNBOUNDED),
    "squared_error": Metric("Squared error", "loss", limits=_UNBOUNDED),
    "roc_auc": Metric("ROC AUC", "auc", -1, "cases of both classes"),
}
_OWN_LOSS = Metric("Loss", "loss", limits=(-np.inf, np.inf))
_WITHOUT_POSITIVE = ("error", "absolute_error", "squared_error")
_PROBABILITIES = "Pass the positive class's column, such as predict_proba(X)[:, 1]."


class RowValues(NamedTuple):
    """What each row gives to a metric."""

    metric: Metric
    values: Floats  # an event, a loss or a score; NaN where an input is missing
    # The rows that a rate counts or, for the area under the curve, the positive ones.
    marked: Bools


def _read_classes(y_true: Any, y_pred: Any, n_rows: int) -> pd.Series:
    """The true labels and then the predicted ones, in one column."""
    truth, predicted = as_column(y_true, n_rows), as_column(y_pred, n_rows)
    for name, own in ("y_true", truth), ("y_pred", predicted):
        if own.dtype.kind == "f" and (own.dropna() % 1).any():
            raise ValueError(
                f"This metric compares labels, but {name} has fractions. Pass "
                'predict(X) as y_pred, or choose a metric such as "log_loss" for '
                'probabilities or "absolute_error" for quantities.'
            )
    is_text = [
        isinstance(next(iter(own.dropna()), 0), str) for own in (truth, predicted)
    ]
    if is_text[0] != is_text[1]:
        raise ValueError(
            f"y_true has the labels {listing(truth.unique(), 4)}, and y_pred has "
            f"{listing(predicted.unique(), 4)}. Give both the same labels."
        )
    both = pd.concat([truth, predicted], ignore_index=True)
    return both if is_text[0] else pd.Series(as_numbers(both, "y_true and y_pred"))


def _is_positive(labels: pd.Series, pos_label: Any) -> Floats:
    """1 for the positive class, 0 for any other, and NaN for a missing label."""
    factor = read_factor(labels, "y_true")
    check_spelling(factor, "y_true")
    classes = factor.labels[factor.occurs]
    if pos_label is not None:
        (position,) = locate(factor.labels, as_index([pos_label]))
        if position < 0:
            raise ValueError(
                f"pos_label must be one of {listing(classes)}; got {quote(pos_label)}."
            )
        return np.where(factor.codes < 0, np.nan, factor.codes == position)
    if set(classes) <= {0, 1}:
        return as_numbers(labels, "y_true")
    if len(classes) != 2 or classes.dtype.kind in "iuf":
        raise ValueError(
            f"This metric needs a positive class, and the classes are "
            f"{listing(classes)}. Name it, as in pos_label={quote(classes[-1])}."
        )
    coded, _ = code_outcomes(labels, len(labels), Outcome(FAMILIES["binomial"]))
    return as_numbers(coded, "y_true")


def _events(name: str, labels: pd.Series, pos_label: Any) -> tuple[Floats, Bools]:
    """Whether each row is an event of a rate, and whether the rate counts it."""
    is_missing = labels.isna().to_numpy().reshape(2, -1).any(axis=0)
    if name == "error":
        factor = read_factor(labels, "y_true")
        check_spelling(factor, "The labels of y_true and y_pred")
        truth, predicted = factor.codes.reshape(2, -1)
    else:
        truth, predicted = _is_positive(labels, pos_label).reshape(2, -1) == 1
    every = np.ones(len(truth), dtype=bool)
    event, counted = {
        "error": (truth != predicted, every),
        "false_positive_rate": (predicted, truth == 0),
        "false_negative_rate": (predicted == 0, truth),
        "precision": (truth, predicted),
        "recall": (predicted, truth),
        "selection_rate": (predicted, every),
    }[name]
    return np.where(is_missing, np.nan, event), counted


def _read_probabilities(name: str, y_pred: Any, n_rows: int) -> Floats:
    """The area under the curve takes any scores."""
    first = np.ravel(np.asarray(y_pred, dtype=object)[:1])
    is_text = bool(first.size) and isinstance(first[0], str)
    scores = (
        np.zeros(1) if is_text else as_numbers(y_pred, "y_pred", n_rows, _PROBABILITIES)
    )
    known = scores[~np.isnan(scores)]
    if not (known % 1).any() and len(np.unique(known)) <= 2:
        raise ValueError(
            f'metric="{name}" needs probabilities, but y_pred holds labels. '
            f'{_PROBABILITIES} For labels, use metric="error".'
        )
    if name != "roc_auc":
        problem = "y_pred must hold probabilities from 0 to 1"
        refuse_rows((scores < 0) | (scores > 1), scores, problem, _PROBABILITIES)
    return scores


def _losses(
    metric: str | Callable[..., Any], y_true: Any, y_pred: Any, n_rows: int
) -> Floats:
    if not callable(metric):
        truth = as_numbers(y_true, "y_true", n_rows)
        error = np.abs(truth - as_numbers(y_pred, "y_pred", n_rows))
        return np.asarray(error if metric == "absolute_error" else error**2)
    losses = metric(np.asarray(y_true), np.asarray(y_pred))
    if np.shape(losses) != (n_rows,):
        raise ValueError(
            f"A function as metric must return one loss for each of the {n_rows:,} "
            f"rows, but it returned the shape {np.shape(losses)}. Leave out its mean."
        )
    return as_numbers(losses, "The result of metric")


def row_values(
    metric: Any, y_true: Any, y_pred: Any, n_rows: int, pos_label: Any
) -> RowValues:
    """Read the truth and the predictions as the metric needs them."""
    if not callable(metric):
        check_choice("metric", metric, list(METRICS))
    for name, given in ("y_true", y_true), ("y_pred", y_pred):
        if len(given) != n_rows:
            raise ValueError(
                f"slices has {n_rows:,} rows, but {name} has {len(given):,}. Take "
                "both from the rows on which the model was tested."
            )
    if pos_label is not None and (callable(metric) or metric in _WITHOUT_POSITIVE):
        raise ValueError("This metric has no positive class. Leave pos_label out.")
    described = _OWN_LOSS if callable(metric) else METRICS[metric]
    every = np.ones(n_rows, dtype=bool)
    if described.kind == "rate":
        labels = _read_classes(y_true, y_pred, n_rows)
        return RowValues(described, *_events(metric, labels, pos_label))
    if callable(metric) or metric in _WITHOUT_POSITIVE:
        return RowValues(described, _losses(metric, y_true, y_pred, n_rows), every)
    scores = _read_probabilities(metric, y_pred, n_rows)
    truth = _is_positive(as_column(y_true, n_rows), pos_label)
    if metric == "roc_auc":
        return RowValues(
            described, np.where(np.isnan(truth), np.nan, scores), truth == 1
        )
    miss = np.abs(truth - scores)
    if metric == "brier":
        return RowValues(described, miss**2, every)
    # A certain prediction that is wrong costs what it does in scikit-learn.
    log_loss = -np.log(np.maximum(1 - miss, np.finfo(float).eps))
    return RowValues(described, log_loss + 0.0, every)

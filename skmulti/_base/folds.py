"""Divide rows into folds, so that each can be encoded from the others."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from .._core.messages import silenced
from .._core.typing import Floats, Ints, Seed
from .._inputs.factors import Factors
from .._inputs.labels.checks import labels_as_given
from .._inputs.observations import Observations
from .._numerics.resampling import draw_seed
from .samples import summarize_observations

N_FOLDS = 5
_OTHER_FOLDS = (
    "To choose the folds, use CrossFitEncoder. For the fitted means, call fit and then "
    "transform."
)


def default_splitter(
    n_folds: int,
    n_rows: int,
    groups: Any = None,
    classes: Ints | None = None,
    random_state: Seed = 0,
) -> Any:
    """Folds that keep any groups whole, or else are stratified by any classes."""
    n_units = n_rows if groups is None else len(pd.unique(groups))
    if n_units < 2:
        unit = "row" if groups is None else "group or subject"
        raise ValueError(
            f"fit_transform encodes each {unit} from the others, and there is only "
            "one sample of them. Add rows or, for the fitted values, call fit and "
            "then transform."
        )
    if groups is not None:
        return GroupKFold(min(n_folds, n_units))
    # Experiments are often sorted by group, so the folds are always shuffled.
    options = {"shuffle": True, "random_state": draw_seed(random_state) % 2**32}
    if classes is not None and np.bincount(classes).min() >= n_folds:
        return StratifiedKFold(n_folds, **options)
    return KFold(min(n_folds, n_rows), **options)


@contextmanager
def in_a_fold(remedy: str) -> Iterator[None]:
    """Fit and encode a fold, which has small and unseen groups by design.

    The fit to all the rows has already checked them, and warned of anything else.
    """
    try:
        with silenced(), labels_as_given():
            yield
    except ValueError as error:
        error.add_note(
            "The estimator fits all the rows, but not the training rows of one fold. "
            + remedy
        )
        raise


def cross_fit(estimator: Any, given: Factors, observations: Observations) -> Floats:
    """Encode each row of X from the other folds, by a group estimator fitted to all."""
    encoded = np.empty((given.n_rows, len(estimator._outputs)))
    rows, factors = np.arange(given.n_rows)[observations.rows], observations.factors
    units = estimator._design._units(factors)
    splitter = default_splitter(N_FOLDS, len(rows), units)
    with in_a_fold(_OTHER_FOLDS):
        for train, test in splitter.split(rows, groups=units):
            sample = summarize_observations(estimator, observations.take(train))
            fold = estimator._fitted_to_fold(sample)
            encoded[rows[test]] = fold._encoded(factors.take(test))
    if len(rows) < given.n_rows:  # a row of weight 0 has no part in the whole fit
        weightless = np.delete(np.arange(given.n_rows), rows)
        encoded[weightless] = estimator._encoded(given.take(weightless))
    return encoded

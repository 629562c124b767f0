"""Divide rows into folds, so that each can be encoded from the others."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from .._core.messages import silenced
from .._core.typing import Floats, Ints, Seed
from .._data.design import Design, Sample
from .._data.factors import Factors
from .._data.labels.checks import labels_as_given
from .._data.observations import Observations
from .._data.reading import sample_of_fold
from .._inference.fit import Fit
from .._numerics.resampling import draw_seed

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


def cross_fit(
    whole: Fit,
    fit_fold: Callable[[Sample], Fit],
    design: Design,
    given: Factors,
    observations: Observations,
) -> Floats:
    """Encode each row of X from the other folds, once all the rows have been fitted."""
    rows, factors = np.arange(given.n_rows)[observations.rows], observations.factors
    units = design.units(factors)
    splitter = default_splitter(N_FOLDS, len(rows), units)
    positions, parts = [], []
    with in_a_fold(_OTHER_FOLDS):
        for train, test in splitter.split(rows, groups=units):
            fold = fit_fold(sample_of_fold(design, observations.take(train)))
            positions.append(rows[test])
            parts.append(fold.encode(factors.take(test)))
    if len(rows) < given.n_rows:  # a row of weight 0 has no part in the whole fit
        positions.append(np.delete(np.arange(given.n_rows), rows))
        parts.append(whole.encode(given.take(positions[-1])))
    encoded = np.empty((given.n_rows, parts[0].shape[1]))
    encoded[np.concatenate(positions)] = np.vstack(parts)
    return encoded

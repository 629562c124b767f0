"""Notice data that break the Brownian model, or are the wrong way round."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.messages import count, listing
from ..._core.typing import Bools, Floats
from ..._data.matrices.samples import labels_samples
from ._characters import FLOOR, filled_by_row, shared_distances, squared_distances
from ._normal import Levels

_REMEDY = (
    "The leaves of the tree are the columns of X. For a tree of the samples, "
    "transpose X outside a Pipeline and pass no y: PhyloTreeEM().fit(X.T), or "
    "PhyloTreeEM().fit(selector.fit_transform(X, y).T) after selecting genes."
)


def check_layout(values: Floats, y: Any, *, odd_levels: bool) -> None:
    """Say that X seems to be transposed, and show the right chain.

    Shape alone is no cue, because there may be few characters for many taxa.
    `odd_levels` says whether the columns differ in level, as genes do, or the rows
    all have one level, as normalised samples do.
    """
    n_rows, n_columns = values.shape
    if labels_samples(y, values):
        raise ValueError(
            f"y gives each row a class, so X looks like samples by genes. {_REMEDY}"
        )
    if odd_levels and n_rows < n_columns:
        raise ValueError(
            f"X has {n_rows:,} rows and {n_columns:,} columns, and their levels look "
            f"like those of samples by genes. {_REMEDY} If the columns are taxa, "
            "subtract from each its mean."
        )


_MOST_PULL = 6  # standard errors of a character's own root


class Diagnosis(NamedTuple):
    """What breaks the model, and whether it makes the likelihood unbounded."""

    notes: list[str]
    unbounded: bool
    offsets: Floats | float = 0.0  # the columns' own levels, if those differ


def diagnose(values: Floats, names: list[str], y: Any, *, pooled: bool) -> Diagnosis:
    """Check some characters in working units.

    If columns are `pooled` into species, the variance within species bounds the
    likelihood whatever any one column holds.
    """
    if set(names) in ({"mean", "std_error"}, {"mean", "lower", "upper"}):
        raise ValueError(
            f"The columns {listing(names)} look like a group estimator's output, and "
            "not taxa. Pass a matrix with a row for each character and a column for "
            "each taxon."
        )
    complete = filled_by_row(values)
    is_centred = bool(np.var(complete.mean(axis=1)) < FLOOR)
    offsets = _offsets(complete)
    check_layout(complete, y, odd_levels=is_centred or bool(offsets.any()))
    if is_centred:
        raise ValueError(
            "Each character is centred across the taxa, which makes their covariance "
            "singular and misplaces the root. Pass the uncentred values."
        )
    values = values - offsets
    twins, flat = _twins(values, names), _flat(values, names)
    if twins and pooled:
        raise ValueError(
            f"These columns are identical: {listing(twins, 5)}. A repeated individual "
            "would distort the variance within species. Keep one of each."
        )
    if flat and pooled:
        raise ValueError(
            f"These columns have one value for every character: {listing(flat)}. They "
            "would distort the variance within species. Drop them."
        )
    notes = []
    if twins:
        notes.append(
            f"These taxa are identical: {listing(twins, 5)}. The likelihood is then "
            "unbounded, so it is NaN and scores mislead. Keep one of each."
        )
    if flat:
        notes.append(
            f"These taxa have one value for every character: {listing(flat)}. The "
            "likelihood is then unbounded, so it is NaN. Drop them."
        )
    if notes and np.isnan(values).any():
        notes.append("That check uses only the cells that are not missing.")
    return Diagnosis(notes, bool(notes), offsets if offsets.any() else 0.0)


def _twins(values: Floats, names: list[str]) -> list[tuple[str, str]]:
    """The pairs of columns that agree wherever both have a value."""
    if np.isnan(values).any():
        gaps = shared_distances(values)
    else:
        gaps = squared_distances(values.T) / len(values)
    pairs = np.argwhere(np.triu(gaps < 10 * FLOOR, 1))
    return [(names[i], names[j]) for i, j in pairs]


def _flat(values: Floats, names: list[str]) -> list[str]:
    variances = np.var(values, axis=0, where=~np.isnan(values))
    return [names[j] for j in np.flatnonzero(variances < FLOOR)]


def _offsets(values: Floats) -> Floats:
    """Each column's level, if the levels differ by far more than drift explains.

    The model would read such a difference as ancestry, in every character at once.
    """
    means = values.mean(axis=0)
    # The variance of the column means, over that of a character across the taxa.
    excess = np.var(means) / max(np.var(values - means, axis=1).mean(), FLOOR)
    differ = excess > max(0.01, 20 / (len(values) - 1))
    return np.asarray(differ * (means - means.mean()))


def find_outsiders(levels: Levels, own_share: float) -> Bools:
    """The characters whose ancestors the shared root state would drag far away.

    `own_share` is the weight of a character's own values in its common ancestor. The
    rest of the weight is the root state's.
    """
    pull = np.abs(levels.mean) * np.sqrt(levels.precision * max(1 - own_share, 0))
    return np.asarray(pull > _MOST_PULL)


def rootless_notes(expected: Floats) -> list[str]:
    """Explain the NaN of characters that had to estimate their own root."""
    n_rootless = int(np.isnan(expected).any(axis=1).sum())
    if not n_rootless:
        return []
    return [
        f"X has {count(n_rootless, 'row')} without any value. Nothing estimates the "
        "root state of such a row, so its results are NaN."
    ]

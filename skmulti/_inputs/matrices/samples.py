"""Read what is known about the rows of a matrix: a class or a trait, and covariates."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.messages import InputTypeError, count, listing, quote
from ..._core.typing import Bools, Floats, Ints
from ..alignment import order_notes
from ..frames import to_pandas
from ..labels.levels import Factor, read_factor
from ..labels.notes import _looks_measured, spelling_notes
from ..numbers import as_numbers, refuse_missing
from ..tables import as_table, split_columns
from .sample_factors import SampleFactors, read_sample_factors, read_sample_subjects

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "period")
_WRITTEN_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:$|[ T]\d)")
_FEW_VALUES = 8
_AS_TABLE = (
    "Pass a table with one row for each sample, such as samples[['batch', 'age']]."
)


class Covariate(NamedTuple):
    """One or more columns of numbers, which get slopes, or the codes of a factor."""

    name: Any
    values: Any
    is_factor: bool

    @property
    def missing(self) -> Bools:
        """Whether each row lacks a value."""
        return np.asarray(self.values < 0 if self.is_factor else np.isnan(self.values))


class Samples(NamedTuple):
    """The rows that have all their values."""

    used: Bools  # of all the rows of X
    classes: Ints  # all 0 with a trait
    levels: pd.Index  # empty with a trait
    trait: Floats | None
    covariates: list[Covariate]
    lost_first_level: Any  # the first class, if all of its rows were omitted
    notes: list[str]
    factors: SampleFactors | None = None  # the columns of y; the first gives `classes`
    subjects: SampleFactors | None = None


def _covariate_columns(covariates: Any, n_rows: int) -> dict[Any, pd.Series]:
    covariates = to_pandas(covariates, "covariates")
    if covariates is None or getattr(covariates, "shape", None) == (n_rows, 0):
        return {}
    if isinstance(covariates, str | int) or sparse.issparse(covariates):
        raise InputTypeError(
            f"covariates takes the values themselves; got {quote(covariates)}. "
            f"{_AS_TABLE}"
        )
    try:
        table = as_table(covariates, allow_1d=True)
    except ValueError as error:
        raise ValueError(
            "covariates is not a table whose columns have equal lengths and distinct "
            f"names. {_AS_TABLE}"
        ) from error
    if len(table) != n_rows:
        raise ValueError(
            f"X has {count(n_rows, 'row')} but covariates has {len(table):,}. "
            f"{_AS_TABLE}"
        )
    return split_columns(table)


def _batch_number_notes(name: Any, column: pd.Series, values: Floats) -> list[str]:
    """Integers that probably number batches or patients."""
    known = values[~np.isnan(values)]
    # Beside a missing value, pandas makes floats of integers.
    was_integer = len(known) < len(values) and not (known % 1).any()
    if not (was_integer or pd.api.types.infer_dtype(column) == "integer"):
        return []
    distinct, counts = np.unique(known, return_counts=True)
    if not 3 <= len(distinct) <= len(known) / 2 + 1:  # two values fit as a factor does
        return []
    is_numbering = distinct[0] in (0, 1) and np.all(np.diff(distinct) == 1)
    if len(distinct) > _FEW_VALUES and not is_numbering and np.ptp(counts) > 0:
        return []
    return [
        f"Covariate {quote(name)} holds only {len(distinct):,} different integers, and "
        "gets one slope. If they number batches or patients, make it a factor with "
        '.astype("category"). If it is a quantity, say so with .astype(float).'
    ]


def _date_notes(factor: Factor) -> list[str]:
    """Dates or durations, whose every value is a level."""
    labels = factor.labels
    if factor.is_categorical or len(labels) < 3:  # two values fit as a slope does
        return []
    are_times = pd.api.types.infer_dtype(labels) in _TIMES
    are_written_dates = all(_WRITTEN_DATE.match(str(label)) for label in labels)
    if not (are_times or are_written_dates):
        return []
    return [
        f"Covariate {quote(factor.name)} holds dates or times, and each of its "
        f"{len(labels):,} values is a level of a factor. For a slope, convert it to a "
        "number, as with (dates - dates.min()).dt.days. For batches, say so with "
        '.astype("category").'
    ]


def _read_covariate(name: Any, column: pd.Series) -> tuple[Covariate, list[str]]:
    if pd.api.types.infer_dtype(column) in _NUMERIC:
        values = as_numbers(column, f"Covariate {quote(name)}")
        return Covariate(name, values, False), _batch_number_notes(name, column, values)
    factor = read_factor(column, name)
    notes = spelling_notes(name, factor.labels) + _date_notes(factor)
    if len(factor.labels) > _FEW_VALUES and not factor.is_categorical:
        texts = pd.Series(
            [x for x in factor.labels if isinstance(x, str)], dtype=object
        )
        is_number = pd.to_numeric(texts, errors="coerce").notna()
        if is_number.sum() > max(len(column) / 2, 0.8 * len(factor.labels)):
            notes.append(
                f"Covariate {quote(name)} holds numbers as text, so each of its values "
                "is a level of a factor. For a slope, convert it with "
                'pandas.to_numeric. For a factor, say so with .astype("category").'
            )
    return Covariate(name, factor.codes, True), notes


def _trait_notes(y: Any, levels: pd.Index, classes: Ints) -> list[str]:
    """Classes that are probably the values of a measurement."""
    is_categorical = isinstance(getattr(y, "dtype", None), pd.CategoricalDtype)
    if is_categorical or levels.dtype.kind not in "iuf":
        return []
    counts = np.bincount(classes)
    mostly_single = len(levels) >= 4 and np.mean(counts == 1) >= 0.5
    if not (mostly_single or _looks_measured(levels, counts)):
        return []
    return [
        f"y has {len(levels):,} different numbers in {count(len(classes), 'row')}, and "
        "each counts as a class. To test each gene's slope on a measurement, such as "
        'age, pass target="continuous".'
    ]


def _read_trait(y: Any, n_rows: int, nan_policy: str) -> Floats:
    if y is None:
        raise ValueError(
            "This method requires y to be passed, but the target y is None. Pass each "
            "sample's measurement as y."
        )
    try:
        trait = as_numbers(y, "y", n_rows)
    except InputTypeError as error:
        hint = 'If y holds classes, pass target="classes".'
        raise InputTypeError(f"{error} {hint}") from None
    if nan_policy == "raise":
        refuse_missing({"y": int(np.isnan(trait).sum())})
    return trait


def read_samples(
    X: Any,
    y: Any,
    covariates: Any,
    subject: Any,
    shape: tuple[int, int],
    *,
    is_continuous: bool,
    nan_policy: str,
) -> Samples:
    """Read y, the covariates and the subjects of X, a matrix of the given shape."""
    trait = factors = subjects = None
    if is_continuous:
        trait = _read_trait(y, shape[0], nan_policy)
        classes, levels = np.where(np.isnan(trait), -1, 0), pd.Index([])
        used, notes = classes >= 0, order_notes(X=X, y=y)
    else:
        factors, notes = read_sample_factors(X, y, shape, nan_policy)
        classes, levels = factors.codes[:, 0], factors.levels[0]
        used = factors.codes.min(axis=1) >= 0
    if subject is not None:
        subjects, own_notes = read_sample_subjects(subject, shape[0], nan_policy)
        notes += own_notes
        notes += order_notes(X=X, subject=subject) or order_notes(y=y, subject=subject)
        used &= (subjects.codes >= 0).all(axis=1)

    columns = []
    for name, column in _covariate_columns(covariates, shape[0]).items():
        covariate, own_notes = _read_covariate(name, column)
        columns.append(covariate)
        notes += own_notes
        used &= ~covariate.missing
    notes += order_notes(X=X, covariates=covariates) or order_notes(
        y=y, covariates=covariates
    )
    n_missing = {f"covariate {quote(c.name)}": int(c.missing.sum()) for c in columns}
    if nan_policy == "raise":
        refuse_missing(n_missing)
    if not used.any():
        names = ["y", *(column.name for column in columns)]
        names += ["subject"] if subjects else []
        raise ValueError(
            f"Every sample has a missing value in {listing(names)}. Check for a column "
            "that is empty throughout."
        )

    columns = [column._replace(values=column.values[used]) for column in columns]
    kept, classes = np.unique(classes[used], return_inverse=True)
    subjects = subjects.take(used) if subjects else None
    if trait is not None:
        return Samples(
            used, classes, levels, trait[used], columns, None, notes, None, subjects
        )
    assert factors is not None
    lost_first_level = levels[0] if kept[0] > 0 else None
    if len(factors.names) == 1:
        notes += _trait_notes(y, levels[kept], classes)
    return Samples(
        used,
        classes,
        levels[kept],
        None,
        columns,
        lost_first_level,
        notes,
        factors.take(used),
        subjects,
    )

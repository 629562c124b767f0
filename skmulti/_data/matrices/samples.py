"""Read what describes a matrix's rows: classes, factors, subjects and covariates."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ..._core.messages import InputTypeError, count, listing, quote
from ..._core.typing import Bools, Floats, Ints
from ..labels.checks import AS_CATEGORY, check_spelling
from ..labels.levels import Factor, read_factor
from ..numbers import as_numbers, refuse_missing
from ..roles import looks_measured
from ..tables import as_table, check_row_order, split_columns, to_pandas
from .matrix import check_orientation, read_classes

MIN_GENES = 5


def labels_samples(y: Any, values: Floats) -> bool:
    """Whether y looks like the classes of samples, as a Pipeline passes them on."""
    n_rows, n_columns = values.shape
    labels = np.asarray(y, dtype=object)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        return False
    codes, classes = pd.factorize(labels.ravel())
    if not 2 <= len(classes) <= n_rows / 2:
        return False
    if isinstance(classes[0], str) or n_columns > n_rows:
        return True
    # Numbers may be there for a scorer or a splitter, so ask for more: genes that
    # were selected differ between the classes.
    if n_columns < MIN_GENES:
        return False
    with np.errstate(all="ignore"):  # a constant column gets NaN
        shifted = np.nan_to_num(values - values[0])
        by_class = [shifted[codes == code] for code in range(len(classes))]
        between = sum(len(x) * (x.mean(0) - shifted.mean(0)) ** 2 for x in by_class)
        within = sum(len(x) * x.var(axis=0) for x in by_class)
        df = len(classes) - 1, n_rows - len(classes)
        pvalues = stats.f.sf((between / df[0]) / (within / df[1]), *df)
    return bool(np.mean(pvalues < 0.05) > 0.5)


class SampleFactors(NamedTuple):
    """Some columns of labels, as codes."""

    names: list[Any]
    codes: Ints  # rows x factors; -1 where a label is missing
    levels: list[pd.Index]

    def take(self, rows: Bools) -> "SampleFactors":
        """Some rows that have all their labels, with only the levels that they use."""
        parts = [np.unique(own, return_inverse=True) for own in self.codes[rows].T]
        codes = np.column_stack([places for _, places in parts])
        kept = [own[used] for own, (used, _) in zip(self.levels, parts, strict=True)]
        return SampleFactors(self.names, codes, kept)


def _read_table(
    table: Any, argument: str, n_rows: int, nan_policy: str
) -> SampleFactors:
    if len(table) != n_rows:
        raise ValueError(
            f"X has {count(n_rows, 'row')} but {argument} has {len(table):,}. Take "
            "both from the same table."
        )
    columns = split_columns(table)
    codes = np.full((n_rows, len(columns)), -1)
    all_levels = []
    for j, (name, column) in enumerate(columns.items()):
        factor = read_factor(column, name)
        known = factor.codes >= 0
        which = argument if len(columns) == 1 else f"{argument}[{quote(name)}]"
        check_spelling(factor, which)
        if nan_policy == "raise":
            refuse_missing({which: int(np.count_nonzero(~known))})
        levels, codes[known, j] = factor.levels_of(factor.codes[known])
        all_levels.append(levels)
    return SampleFactors(list(columns), codes, all_levels)


def read_sample_factors(
    X: Any, y: Any, shape: tuple[int, int], nan_policy: str
) -> SampleFactors:
    """Read y, which is one column of classes or a table of named factors."""
    table = to_pandas(y, "y")
    if isinstance(table, dict):
        table = as_table(table, allow_1d=True)
    is_table = isinstance(table, pd.DataFrame)
    if is_table and table.shape[1] > 1:
        check_orientation(shape, table)
        return _read_table(table, "y", shape[0], nan_policy)
    classes, levels = read_classes(X, y, shape, nan_policy)
    name = table.columns[0] if is_table else getattr(table, "name", None)
    names = ["y" if name is None else name]
    return SampleFactors(names, classes[:, None], [levels])


def read_sample_subjects(subject: Any, n_rows: int, nan_policy: str) -> SampleFactors:
    """Read the one or more columns that together identify each row's subject."""
    if isinstance(subject, str | int):
        raise InputTypeError(
            f"subject takes the labels themselves; got {quote(subject)}. Pass one for "
            "each sample, such as samples['donor']."
        )
    table = as_table(to_pandas(subject, "subject"), allow_1d=True)
    return _read_table(table, "subject", n_rows, nan_policy)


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


def _check_batch_numbers(name: Any, column: pd.Series, values: Floats) -> None:
    """Refuse integers that may number batches or patients."""
    known = values[~np.isnan(values)]
    # Beside a missing value, pandas makes floats of integers.
    was_integer = len(known) < len(values) and not (known % 1).any()
    if not (was_integer or pd.api.types.infer_dtype(column) == "integer"):
        return
    distinct, counts = np.unique(known, return_counts=True)
    if not 3 <= len(distinct) <= len(known) / 2 + 1:  # two values fit as a factor does
        return
    is_numbering = distinct[0] in (0, 1) and np.all(np.diff(distinct) == 1)
    if len(distinct) > _FEW_VALUES and not is_numbering and np.ptp(counts) > 0:
        return
    raise ValueError(
        f"Covariate {quote(name)} holds only {len(distinct):,} different integers. If "
        'they number batches or patients, make it a factor with .astype("category"). '
        "If it is a quantity that needs one slope, say so with .astype(float)."
    )


def _check_dates(factor: Factor) -> None:
    """Refuse dates or durations, which may be a trend or batches."""
    labels = factor.labels
    if factor.is_categorical or len(labels) < 3:  # two values fit as a slope does
        return
    are_times = pd.api.types.infer_dtype(labels) in _TIMES
    are_written_dates = all(_WRITTEN_DATE.match(str(label)) for label in labels)
    if are_times or are_written_dates:
        raise ValueError(
            f"Covariate {quote(factor.name)} holds {len(labels):,} different dates or "
            "times. For a slope, convert it to a number, as with "
            "(dates - dates.min()).dt.days.astype(float). If they stand for batches, "
            f"{AS_CATEGORY}."
        )


def _check_written_numbers(factor: Factor) -> None:
    if factor.is_categorical or len(factor.labels) <= _FEW_VALUES:
        return
    texts = pd.Series([x for x in factor.labels if isinstance(x, str)], dtype=object)
    is_number = pd.to_numeric(texts, errors="coerce").notna()
    if is_number.sum() > max(len(factor.codes) / 2, 0.8 * len(factor.labels)):
        raise ValueError(
            f"Covariate {quote(factor.name)} holds numbers as text. For a slope, "
            f"convert it with pandas.to_numeric. If it is a factor, {AS_CATEGORY}."
        )


def _read_covariate(name: Any, column: pd.Series) -> Covariate:
    source = f"Covariate {quote(name)}"
    if pd.api.types.infer_dtype(column) in _NUMERIC:
        values = as_numbers(column, source)
        _check_batch_numbers(name, column, values)
        return Covariate(name, values, False)
    factor = read_factor(column, name)
    check_spelling(factor, source)
    _check_dates(factor)
    _check_written_numbers(factor)
    return Covariate(name, factor.codes, True)


def _check_classes(y: Any, name: Any, levels: pd.Index, classes: Ints) -> None:
    """Refuse classes that may be the values of a measurement."""
    (column,) = split_columns(as_table(to_pandas(y, "y"), allow_1d=True)).values()
    if isinstance(column.dtype, pd.CategoricalDtype) or levels.dtype.kind not in "iuf":
        return
    counts = np.bincount(classes)
    mostly_single = len(levels) >= 4 and np.mean(counts == 1) >= 0.5
    if mostly_single or looks_measured(name, levels, counts):
        raise ValueError(
            f"y has {len(levels):,} different numbers in {count(len(classes), 'row')}. "
            "To test each gene's slope on a measurement, such as age, pass "
            f'target="continuous". If each value is a class, {AS_CATEGORY}.'
        )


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
    check_row_order(X=X, y=y, covariates=covariates, subject=subject)
    trait = factors = subjects = None
    if is_continuous:
        trait = _read_trait(y, shape[0], nan_policy)
        classes, levels = np.where(np.isnan(trait), -1, 0), pd.Index([])
        used = classes >= 0
    else:
        factors = read_sample_factors(X, y, shape, nan_policy)
        classes, levels = factors.codes[:, 0], factors.levels[0]
        used = factors.codes.min(axis=1) >= 0
    if subject is not None:
        subjects = read_sample_subjects(subject, shape[0], nan_policy)
        used &= (subjects.codes >= 0).all(axis=1)

    columns = []
    for name, column in _covariate_columns(covariates, shape[0]).items():
        covariate = _read_covariate(name, column)
        columns.append(covariate)
        used &= ~covariate.missing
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
            used, classes, levels, trait[used], columns, None, None, subjects
        )
    assert factors is not None
    lost_first_level = levels[0] if kept[0] > 0 else None
    if len(factors.names) == 1:
        _check_classes(y, factors.names[0], levels[kept], classes)
    own = factors.take(used)
    return Samples(
        used, classes, levels[kept], None, columns, lost_first_level, own, subjects
    )

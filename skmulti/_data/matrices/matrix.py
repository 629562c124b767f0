"""Read matrices of numbers, for the estimators whose X is not a table of labels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from ..._core.messages import InputTypeError, count, listing, quote
from ..._core.params import check_nan_policy
from ..._core.typing import Bools, Floats, Ints
from ..labels.checks import check_spelling
from ..labels.levels import read_factor
from ..numbers import refuse_missing, to_float
from ..tables import (
    annotated_values,
    as_table,
    check_row_order,
    check_table_shape,
    is_annotated,
    to_pandas,
    unmask,
)


def as_matrix(X: Any, layout: str, *, allow_1d: bool = False) -> Any:
    """Return X as a DataFrame or a 2-D array; `layout` says what it should hold."""
    remedy = "X.toarray()"
    if is_annotated(X):
        X, remedy = annotated_values(X), "X.to_df()"
    if sparse.issparse(X):
        raise InputTypeError(f"X is sparse, but dense data is required. Pass {remedy}.")
    X = to_pandas(X)
    if allow_1d and isinstance(X, pd.Series):
        return X.to_frame() if isinstance(X.name, str) else X.to_frame(0)
    if not isinstance(X, pd.DataFrame):
        X = np.asarray(unmask(X))
        X = X[:, None] if allow_1d and X.ndim == 1 else X
    if X.ndim != 2:
        raise ValueError(
            f"X must be a matrix of {layout}, but it has {X.ndim} dimension(s). "
            "Reshape your data: array.reshape(-1, 1) makes a single column, "
            "as does series.to_frame()."
        )
    check_table_shape(X)
    return X


def column_labels(table: Any) -> pd.Index:
    """The names of a DataFrame's columns, or x0, x1, ... for an array."""
    if isinstance(table, pd.DataFrame):
        return table.columns
    return pd.Index([f"x{j}" for j in range(table.shape[1])])


def matrix_values(
    table: Any, nan_policy: str | None, *, allow_infinite: bool = False
) -> Floats:
    """The values as float64, not to be modified. A policy of None has no remedy."""
    if isinstance(table, pd.DataFrame) and table.to_numpy().dtype.kind not in "biuf":
        columns = [
            to_float(c.to_numpy(), f"Column {quote(n)}") for n, c in table.items()
        ]
        values = np.column_stack(columns)
    else:
        values = to_float(np.asarray(table), "X")

    def columns_of(mask: Bools) -> pd.Index:
        return column_labels(table)[mask.any(axis=0)]

    check_finite(values, columns_of, nan_policy, allow_infinite=allow_infinite)
    return values


def check_finite(
    values: Floats,
    columns_of: Callable[[Bools], pd.Index],
    nan_policy: str | None,
    *,
    allow_infinite: bool = False,
) -> None:
    """Refuse infinite or missing values; `columns_of` names the columns of some."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return

    def where(mask: Bools) -> str:
        return f"X (column {listing(columns_of(mask), 5)})"

    if not allow_infinite and (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{where(infinite)} contains {count(int(infinite.sum()), 'infinite value')}"
            ", as from log(0) or a division by zero. Correct or remove them."
        )
    if nan_policy != "omit" and (missing := np.isnan(values)).any():
        remedy = (
            'pass nan_policy="omit" to skip them' if nan_policy else "drop their rows"
        )
        refuse_missing({where(missing): int(missing.sum())}, remedy)


def check_orientation(shape: tuple[int, ...], y: Any) -> None:
    """Refuse a matrix that has a label for each column instead of each row."""
    if getattr(y, "shape", None):
        n_labels = y.shape[0]
    elif isinstance(y, list | tuple):
        n_labels = len(y)
    else:
        return
    if n_labels != shape[0] and n_labels in (shape[1], shape[1] - 1):
        raise ValueError(
            f"X has {count(shape[0], 'row')} and {count(shape[1], 'column')}, but y "
            f"has {n_labels:,} labels. Samples go in rows: transpose X with X.T, after "
            "moving any column of names to the index."
        )


def read_transformed(estimator: Any, X: Any, layout: str) -> Floats:
    """Read the input of `inverse_transform`, whose names are not checked."""
    values = matrix_values(as_matrix(X, layout), estimator.nan_policy)
    if values.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {values.shape[1]} features, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input."
        )
    return values


def read_matrix(
    estimator: Any, X: Any, layout: str, *, reset: bool, y: Any = None
) -> tuple[Floats, pd.Index]:
    """Check X against an estimator's fit, and give its values and column labels."""
    nan_policy = getattr(estimator, "nan_policy", None)
    if hasattr(estimator, "nan_policy"):
        check_nan_policy(nan_policy)
    table = as_matrix(X, layout)
    check_orientation(table.shape, y)
    validate_data(estimator, table, reset=reset, skip_check_array=True)
    return matrix_values(table, nan_policy), column_labels(table)


class Classes(NamedTuple):
    """The class of each row of a matrix."""

    codes: Ints  # -1 where the label is missing
    levels: pd.Index


def read_classes(X: Any, y: Any, shape: tuple[int, ...], nan_policy: str) -> Classes:
    """Read y as the class of each row of X, a matrix of the given shape."""
    if y is None:
        raise ValueError(
            "This method requires y to be passed, but the target y is None. Pass "
            "each row's group as y."
        )
    table = pd.DataFrame(as_table(to_pandas(y, "y"), allow_1d=True))
    if table.shape[1] != 1:
        raise ValueError("y should be a 1d array of labels. Pass a single column.")
    if len(table) != shape[0]:
        check_orientation(shape, table)
        raise ValueError(
            f"X has {count(shape[0], 'row')} but y has {len(table):,}. Take both from "
            "the same table."
        )
    check_row_order(X=X, y=y)
    factor = read_factor(table.iloc[:, 0], "y")
    check_spelling(factor, "y")
    labelled = factor.codes >= 0
    if nan_policy == "raise":
        refuse_missing({"y": int(np.count_nonzero(~labelled))})
    if not labelled.any():
        raise ValueError(
            "Every label in y is missing. Check that it is the right column."
        )
    codes = np.full(len(labelled), -1)
    levels, codes[labelled] = factor.levels_of(factor.codes[labelled])
    return Classes(codes, levels)


_HTSEQ = ["no_feature", "ambiguous", "too_low_aQual", "not_aligned"]
_HTSEQ += ["alignment_not_unique"]
_STAR = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]
_TOTALS = ["Total", "total", "TOTAL", "Sum", "sum"]
_READ_TALLIES = [*_HTSEQ, *(f"__{name}" for name in _HTSEQ), *_STAR]

# These come from featureCounts, Salmon, kallisto, RSEM and joins with an annotation.
_OF_GENES = ["Chr", "Strand", "Length", "length", "gene_length", "width"]
_OF_GENES += ["EffectiveLength", "effective_length", "eff_length"]
_OF_GENES += ["Geneid", "gene_id", "gene_name", "gene_type", "gene_biotype"]
_OF_GENES += ["symbol", "Symbol", "transcript_id(s)", "chr", "strand"]
_POSITIONS = ["Start", "End", "start", "end"]  # on their own, these may name samples

_LEAST_GENES = 50  # with fewer columns, a total may be a measurement of its own


def _among(labels: pd.Index, names: list[str]) -> list[str]:
    if not pd.api.types.is_string_dtype(labels.dtype):
        return []
    labels = labels.to_flat_index()
    return list(labels[labels.isin(names)])


def check_stray_labels(samples: pd.Index | None, genes: pd.Index) -> None:
    """Refuse columns that are no genes, and rows that are no samples."""
    problems = []
    totals = _TOTALS if len(genes) >= _LEAST_GENES else []
    if tallies := _among(genes, _READ_TALLIES + totals):
        problems.append(
            f"X has columns that look like tallies of reads: {listing(tallies)}. Drop "
            f"them with X.drop(columns={tallies!r}), or rename any that is a gene."
        )
    if samples is not None and _among(samples, _OF_GENES + totals):
        strays = _among(samples, _OF_GENES + _POSITIONS + totals)
        problems.append(
            f"X has rows that look like facts about the genes: {listing(strays)}. Drop "
            f"them with X.drop(index={strays!r}), or rename any that is a sample."
        )
    if problems:
        raise ValueError(" ".join(problems))

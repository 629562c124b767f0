"""Read a table with one row for each cell, as papers print them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing
from .._core.typing import Bools, Floats, Ints
from .._model.cells import Cells, working_units
from .._model.covariates import of_whole_cells
from .._numerics.arrays import find_rows
from .factors import Factors, place_rows
from .labels.levels import locate, read_factor
from .numbers import as_numbers
from .tables import check_row_order


class Summaries(NamedTuple):
    """The arguments of `fit_summary`, read and checked, by row of X."""

    factors: Factors
    n: Floats
    mean: Floats
    sd: Floats  # 0 where a cell of one has none
    used: Bools  # the rows that describe an occupied cell completely


def _find_cells(index: pd.Index, factors: Factors) -> Ints:
    """For each row of X, the entry of the index that names its cell, or -1."""
    columns = [c for j, c in enumerate(factors.columns) if j not in factors.covariates]
    names = [column.name for column in columns]
    if index.nlevels != len(names) or not index.is_unique:
        return np.full(factors.n_rows, -1)
    if len(names) > 1 and set(index.names) == set(names):
        index = index.reorder_levels(names)
    entries = []
    for position, column in enumerate(columns):
        given = read_factor(pd.Series(index.get_level_values(position)), column.name)
        entries.append(np.append(locate(column.labels, given.labels), -1)[given.codes])
    rows = np.column_stack([column.codes for column in columns])
    found = find_rows(np.column_stack(entries), rows)
    return np.where((rows >= 0).all(axis=1), found, -1)


def _align(values: pd.Series, name: str, factors: Factors) -> pd.Series:
    """Put a Series that is indexed by the levels in the order of X's rows."""
    if factors.index is not None and values.index.equals(factors.index):
        return values
    found = _find_cells(values.index, factors)
    is_numbered = values.index.names == [None] and values.index.equals(
        pd.RangeIndex(len(values))
    )
    labelled = np.all([column.codes >= 0 for column in factors.columns], axis=0)
    names_every_cell = (found[labelled] >= 0).all()
    if names_every_cell and not is_numbered:
        return pd.Series(values.array.take(found, allow_fill=True))
    is_displaced = ((found >= 0) & (found != np.arange(len(found)))).any()
    # Row numbers often equal a few numeric levels by chance.
    is_telling = names_every_cell or values.index.dtype.kind not in "iu"
    if is_displaced and is_telling:
        raise ValueError(
            f"The index of {name} holds levels of X in another order, but it does not "
            "clearly name every cell. To match it by label, give its index X's column "
            f"names and a label for every cell. To match it by position, pass "
            f"{name}.to_numpy()."
        )
    check_row_order(X=factors.without_columns, **{name: values})
    return values


def _read_column(values: Any, name: str, factors: Factors) -> Floats:
    if isinstance(values, str):
        raise ValueError(
            f"{name} takes the values themselves, as in {name}=table[{values!r}], "
            "not a column name."
        )
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        values = _align(values, name, factors)
    elif np.ndim(values) == 0:
        values = np.full(factors.n_rows, values)
    return as_numbers(values, name, factors.n_rows)


def read_summaries(
    factors: Factors, n: Any, mean: Any, var: Any, sd: Any, nan_policy: str, known: bool
) -> Summaries:
    """Read cell summaries. If variances are `known`, a cell of one needs one too."""
    if factors.precision:
        raise ValueError(
            "fit_summary cannot take precision, because n already says how precise "
            "each mean is. Call fit or partial_fit with the rows."
        )
    if (var is None) == (sd is None):
        raise ValueError("Pass exactly one of var and sd.")
    spread_name, spread = ("sd", sd) if var is None else ("var", var)
    n = _read_column(n, "n", factors)
    mean = _read_column(mean, "mean", factors)
    spread = _read_column(spread, spread_name, factors)
    if (bad := (n < 0) | (n % 1 > 0)).any():
        raise ValueError(f"n must hold counts of observations; got {listing(n[bad])}.")
    if (bad := spread < 0).any():
        raise ValueError(
            f"{spread_name} cannot be negative; got {listing(spread[bad])}."
        )

    needs_spread = n > 0 if known else n > 1
    missing = {
        "n": np.isnan(n),
        "mean": np.isnan(mean) & (n > 0),
        spread_name: np.isnan(spread) & needs_spread,
    }
    used = np.zeros(factors.n_rows, dtype=bool)
    used[factors.complete_rows(missing, nan_policy)] = True
    if spread_name == "var":
        spread = np.sqrt(spread)
    return Summaries(
        factors=factors,
        n=n,
        mean=mean,
        sd=np.where(needs_spread, spread, 0.0),
        used=used & (n > 0),
    )


def cells_of_summaries(summaries: Summaries, known: bool) -> Cells:
    """Convert a printed table to working units. `known` variances count as exact."""
    factors, used = summaries.factors, summaries.used
    layout, cell, members = place_rows(factors, used)
    n = summaries.n[used][members]
    mean = summaries.mean[used][members]
    sd = summaries.sd[used][members]
    center, scale = working_units(mean, sd.max())
    variance = (sd / scale) ** 2
    x = [values[used][members] for values in factors.covariates.values()]
    cells = Cells(
        **layout._asdict(),
        n=n.astype(np.int64),
        mean=(mean - center) / scale,
        sum_sq=(n - 1) * variance,
        center=center,
        scale=scale,
        weight=n.astype(np.int64),
        n_omitted=int(np.nansum(summaries.n[~used])),
        omitted_labels=factors.omitted_labels(used),
        known_var=variance if known else None,
        covariates=list(factors.covariates),
        of_covariates=of_whole_cells(x, n, (n - 1) * variance) if x else None,
    )
    if len(members) < len(cell):
        raise ValueError(
            "fit_summary needs one row per cell, but more than one describes "
            f"{listing(cells.labels(np.bincount(cell) > 1))}. Add the factor that "
            "tells them apart to X."
        )
    return cells

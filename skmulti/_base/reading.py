"""Read rows of data, or a published table, into cell summaries."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from .._core.params import check_nan_policy
from .._core.typing import Bools, Floats, Ints
from .._inputs.levels import encode, factorize, level_notes, locate
from .._inputs.numbers import as_numbers, refuse_missing
from .._inputs.tables import split_columns
from .._linear.cells import Cells, summarize, working_units
from .._numerics.grouping import group_rows


class Rows(NamedTuple):
    """The observations that were used, for methods that need more than cells."""

    cell: Ints
    y: Floats  # in the response's own units
    used: Bools | slice  # which rows of the input these are

    def sorted(self, cells: Cells) -> Floats:
        """The responses in working units, by cell and then by value."""
        return (self.y[np.lexsort((self.y, self.cell))] - cells.center) / cells.scale


class AllMissingError(ValueError):
    """Every row has a missing value."""


def _complete_rows(
    names: list[Any], codes: list[Ints], missing: dict[str, Bools], nan_policy: str
) -> Bools | None:
    """Mark the rows without missing values; None if that is all of them."""
    check_nan_policy(nan_policy)
    missing = {
        **{f"column {quote(n)} of X": c < 0 for n, c in zip(names, codes, strict=True)},
        **missing,
    }
    counts = {name: int(np.count_nonzero(mask)) for name, mask in missing.items()}
    if not any(counts.values()):
        return None
    if nan_policy == "raise":
        refuse_missing(counts)
    complete: Bools = ~np.logical_or.reduce(list(missing.values()))
    return complete


def _find_cells(
    table: Any, missing: dict[str, Bools], nan_policy: str, wanted: Bools | None = None
) -> tuple[dict[str, Any], Ints, Ints, Bools | slice]:
    """Give the layout fields of `Cells`, `group_rows`'s result, and the rows kept."""
    columns = split_columns(table)
    names = list(columns)
    encoded = [encode(column, name) for name, column in columns.items()]
    codes = [codes for codes, _ in encoded]
    kept = _complete_rows(names, codes, missing, nan_policy)
    if wanted is not None:
        kept = wanted if kept is None else kept & wanted
    if kept is not None:
        if not kept.any():
            raise AllMissingError(
                "No observations are left: every row has a missing value. Check for "
                "a column that is empty throughout."
            )
        codes = [column[kept] for column in codes]
    cell, members = group_rows(codes, len(codes[0]))
    used = [np.unique(column[members], return_inverse=True) for column in codes]
    layout = {
        "names": names,
        "levels": [e[1][u[0]] for e, u in zip(encoded, used, strict=True)],
        "categories": [
            c.cat.categories if isinstance(c.dtype, pd.CategoricalDtype) else None
            for c in columns.values()
        ],
        "codes": np.column_stack([inverse for _, inverse in used]),
    }
    return layout, cell, members, slice(None) if kept is None else kept


def read_rows(table: Any, y: Any, nan_policy: str) -> tuple[Cells, Rows]:
    """Summarise one response over the cells of a table of labels."""
    if y is None:
        raise ValueError(
            "This method requires y to be passed, but the target y is None. Pass "
            "the factors as X and the response as y."
        )
    title = getattr(y, "name", None)
    name = f"y (column {quote(title)})" if title not in (None, "", "y") else "y"
    values = as_numbers(y, name, len(table))
    layout, cell, members, kept = _find_cells(
        table, {name: np.isnan(values)}, nan_policy
    )
    values = values[kept]
    n, mean, sum_sq, center, scale = summarize(values, cell, members)
    cells = Cells(
        **layout,
        n=n,
        mean=mean,
        sum_sq=sum_sq,
        center=center,
        scale=scale,
        n_omitted=len(table) - len(values),
    )
    return cells, Rows(cell, values, kept)


def _summary_column(values: Any, name: str, n_rows: int) -> Floats:
    if isinstance(values, str):
        raise ValueError(
            f"{name} takes the values themselves, as in {name}=table[{values!r}], "
            "not a column name."
        )
    if np.ndim(values) == 0:
        values = np.full(n_rows, values)
    return as_numbers(values, name, n_rows)


def read_summary(
    table: Any, n: Any, mean: Any, var: Any, sd: Any, nan_policy: str, known: bool
) -> Cells:
    """Take cell summaries as they are printed, one row per cell."""
    if (var is None) == (sd is None):
        raise ValueError("Pass exactly one of var and sd.")
    name = "sd" if var is None else "var"
    n = _summary_column(n, "n", len(table))
    mean = _summary_column(mean, "mean", len(table))
    spread = _summary_column(sd if var is None else var, name, len(table))
    if (bad := (n < 0) | (n % 1 > 0)).any():
        raise ValueError(f"n must hold counts of observations; got {listing(n[bad])}.")
    if (bad := spread < 0).any():
        raise ValueError(f"{name} cannot be negative; got {listing(spread[bad])}.")

    missing = {
        "n": np.isnan(n),
        "mean": np.isnan(mean) & (n > 0),
        name: np.isnan(spread) & (n + known > 1),
    }
    layout, cell, members, kept = _find_cells(table, missing, nan_policy, n > 0)
    n_omitted = int(np.nansum(n) - n[kept].sum())
    n, mean, spread = (column[kept][members] for column in (n, mean, spread))
    sd = np.where(n + known > 1, spread if var is None else np.sqrt(spread), 0.0)
    center, scale = working_units(mean, sd.max())
    cells = Cells(
        **layout,
        n=n.astype(np.int64),
        mean=(mean - center) / scale,
        sum_sq=(n - 1) * (sd / scale) ** 2,
        center=center,
        scale=scale,
        n_omitted=n_omitted,
        known_var=(sd / scale) ** 2 if known else None,
    )
    if len(members) < len(cell):
        raise ValueError(
            "fit_summary needs one row per cell, but more than one describes "
            f"{listing(cells.labels(np.bincount(cell) > 1))}. Add the factor that "
            "tells them apart to X."
        )
    return cells


def read_codes(table: Any, cells: Cells, nan_policy: str) -> Ints:
    """Code new rows by the fitted levels; -1 is an unseen or missing label."""
    columns = split_columns(table)
    found = [factorize(column, name) for name, column in columns.items()]
    _complete_rows(list(columns), [codes for codes, _ in found], {}, nan_policy)
    return np.column_stack(
        [
            np.append(locate(levels, labels), -1)[codes]
            for levels, (codes, labels) in zip(cells.levels, found, strict=True)
        ]
    )


def label_notes(cells: Cells) -> list[str]:
    """What looks unintended in the factors' labels."""
    n_rows = cells.n_rows if cells.known_var is None else 0  # one a cell is usual then
    return [
        note
        for name, levels in zip(cells.names, cells.levels, strict=True)
        for note in level_notes(name, levels, n_rows)
    ]


def variance_notes(cells: Cells) -> list[str]:
    """Name the cells that cannot estimate a variance of their own."""
    if not cells.df_within:
        return [
            f"Every cell has one observation ({listing(cells.labels())}), so no "
            "residual degrees of freedom remain and no cell has a variance. "
            "Replicate the cells, or assume equal variances and additive effects "
            "with Anova(max_order=1)."
        ]
    notes = []
    if (single := cells.n == 1).any():
        notes.append(
            f"Cells with one observation have no variance: "
            f"{listing(cells.labels(single))}. Results that need it are NaN; merge "
            "levels or drop those rows to get them."
        )
    if (constant := ~single & (cells.sum_sq == 0)).any():
        notes.append(
            f"Cells with zero variance: {listing(cells.labels(constant))}. Their "
            "means count as exact, which overstates the evidence if the ties come "
            "from rounding. Results that rest on such cells alone are NaN."
        )
    return notes

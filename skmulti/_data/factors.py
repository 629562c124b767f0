"""Read a table of labels, and find the cells that its rows fall in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError, quote
from .._core.names import find_factors
from .._core.params import check_nan_policy
from .._core.typing import Bools, Floats, Ints
from .._model.cells import Power
from .._model.terms import read_terms
from .._numerics.arrays import group_rows
from .labels.checks import check_spelling, check_unseen
from .labels.levels import Factor, locate, read_factor
from .numbers import as_numbers, refuse_missing
from .tables import as_table, row_index, split_columns


def placeholder(name: Any, n_rows: int) -> Factor:
    """A factor with one level, which keeps the place of a column that is no factor."""
    return Factor(
        name, np.broadcast_to(np.intp(0), n_rows), pd.Index([0]), False, False
    )


@dataclass(frozen=True)
class Factors:
    """The columns of X, as codes."""

    columns: list[Factor]
    header: Any  # X without its rows, for scikit-learn's check of names and count
    n_rows: int
    index: pd.Index | None  # the labels of the rows, if X has any
    covariates: dict[int, Floats]  # by position; each has one level among the columns
    set_aside: tuple[int, ...] = ()  # columns that are ignored, with one level too
    precision: dict[int, Floats] = field(default_factory=dict)  # at most one column
    powers: dict[int, Power] = field(default_factory=dict)  # among the covariates
    survey: dict[int, Floats] = field(default_factory=dict)  # at most one, of weights

    @property
    def names(self) -> list[Any]:
        """Those of the columns."""
        return [column.name for column in self.columns]

    @property
    def sizes(self) -> Floats:
        """Each row's precision, trials or exposure, which is 1 if no column has it."""
        return next(iter(self.precision.values()), np.ones(self.n_rows))

    @property
    def without_columns(self) -> pd.DataFrame | None:
        """A table that has the labels of the rows, if they have any."""
        return None if self.index is None else pd.DataFrame(index=self.index)

    def take(self, rows: Ints) -> "Factors":
        """Some of the rows."""
        columns = [column._replace(codes=column.codes[rows]) for column in self.columns]
        numbers: dict[str, Any] = {
            role: {j: values[rows] for j, values in getattr(self, role).items()}
            for role in ("covariates", "precision", "survey")
        }
        index = None if self.index is None else self.index[rows]
        return replace(self, columns=columns, n_rows=len(rows), index=index, **numbers)

    def with_powers(self, powers: dict[int, Power]) -> "Factors":
        """Add further covariates after the columns of X."""
        columns, covariates = list(self.columns), dict(self.covariates)
        for position, power in powers.items():
            name = f"{columns[power.base].name}^{power.exponent}"
            columns.append(placeholder(name, self.n_rows))
            covariates[position] = power.of(covariates[power.base])
        return replace(self, columns=columns, covariates=covariates, powers=powers)

    def for_terms(self, terms: Any) -> "Factors":
        """Add the powers that the parameter `terms` asks for."""
        degrees = {} if terms is None else read_terms(terms, self.names)[1]
        powers = []
        for base in sorted(k for k in degrees if degrees[k] > 1):
            if base not in self.covariates:
                name = quote(self.names[base])
                raise ValueError(
                    f"poly takes a covariate, and {name} is a factor. If it holds "
                    f"measurements, pass covariates=[{name}]."
                )
            known = self.covariates[base][~np.isnan(self.covariates[base])]
            origin = float(known.mean()) if known.size else 0.0
            powers += [Power(base, k, origin) for k in range(2, degrees[base] + 1)]
        return self.with_powers(dict(enumerate(powers, len(self.columns))))

    def check_spelling(self) -> None:
        """Refuse labels that look like missing values, or like each other."""
        for column in self.columns:
            check_spelling(column)

    def setting_aside(self, positions: Sequence[int]) -> "Factors":
        """Ignore the labels of some columns."""
        columns = [
            placeholder(column.name, self.n_rows) if j in positions else column
            for j, column in enumerate(self.columns)
        ]
        return replace(self, columns=columns, set_aside=(*self.set_aside, *positions))

    def complete_rows(
        self, also_missing: dict[str, Bools], nan_policy: str, unit: str = "rows"
    ) -> Bools | slice:
        """Select the rows without missing values, or refuse those that have any."""
        check_nan_policy(nan_policy)
        missing = {f"column {quote(c.name)} of X": c.codes < 0 for c in self.columns}
        for position in sorted(self.covariates.keys() - self.powers.keys()):
            name = quote(self.columns[position].name)
            missing[f"column {name} of X"] = np.isnan(self.covariates[position])
        missing |= also_missing
        counts = {name: int(np.count_nonzero(mask)) for name, mask in missing.items()}
        if not any(counts.values()):
            return slice(None)
        if nan_policy == "raise":
            refuse_missing(counts, f'pass nan_policy="omit" to leave those {unit} out')
        complete: Bools = ~np.logical_or.reduce(list(missing.values()))
        return complete

    def omitted_labels(self, used: Bools | slice) -> pd.DataFrame | None:
        """The distinct labels of the rows that are not used; None if all are."""
        if isinstance(used, slice) or used.all():
            return None
        codes = [column.codes[~used] for column in self.columns]
        _, members = group_rows([column + 1 for column in codes], len(codes[0]))
        labels = [
            np.append(column.labels.to_numpy(dtype=object), np.nan)[omitted[members]]
            for column, omitted in zip(self.columns, codes, strict=True)
        ]
        return pd.DataFrame(np.column_stack(labels), dtype=object)


def _read_covariate(column: pd.Series, name: Any) -> Floats:
    try:
        return as_numbers(column, f"Covariate {quote(name)}")
    except InputTypeError as error:
        hint = "If it holds labels, take it out of covariates, so that it is a factor."
        raise InputTypeError(f"{error} {hint}") from None


def read_table(
    table: Any,
    index: pd.Index | None,
    covariates: Sequence[int],
    precision: int | None = None,
    role: str = "precision",
    survey_weight: int | None = None,
) -> Factors:
    """Code the columns of `as_table`'s result, given the positions of numeric ones.

    `role` is the parameter that named the column of precisions.
    """
    columns, numbers, precisions, survey = [], {}, {}, {}
    for position, (name, column) in enumerate(split_columns(table).items()):
        if position in covariates:
            numbers[position] = _read_covariate(column, name)
            columns.append(placeholder(name, len(table)))
        elif position == precision:
            precisions[position] = as_numbers(column, f"{role} (column {quote(name)})")
            columns.append(placeholder(name, len(table)))
        elif position == survey_weight:
            title = f"survey_weight (column {quote(name)})"
            survey[position] = as_numbers(column, title)
            columns.append(placeholder(name, len(table)))
        else:
            columns.append(read_factor(column, name))
    header = table.iloc[:0] if isinstance(table, pd.DataFrame) else table[:0]
    aside = (*precisions, *survey)
    return Factors(
        columns, header, len(table), index, numbers, aside, precisions, survey=survey
    )


def find_covariates(
    table: Any, covariates: Any, needs_a_factor: bool = True
) -> list[int]:
    """The positions of the columns that the parameter `covariates` names."""
    if covariates is None:
        return []
    if (
        isinstance(covariates, pd.DataFrame | pd.Series)
        or getattr(covariates, "ndim", 1) > 1
    ):
        raise ValueError(
            "covariates takes the names of columns of X, not their values. Put those "
            "columns in X, beside the factors, and name them here."
        )
    names = list(split_columns(table))
    positions = sorted(find_factors(covariates, names, "covariates"))
    if needs_a_factor and len(positions) == len(names):
        raise ValueError(
            "covariates names every column of X, so no factor is left. Add the column "
            "of groups to X; for a regression alone, add a constant column."
        )
    return positions


def find_roles(
    table: Any, roles: Mapping[str, Any], covariates: Sequence[int]
) -> dict[str, int]:
    """The position of the one column that each of some parameters names, if any."""
    found: dict[str, int] = {}
    if all(column is None for column in roles.values()):
        return found
    names, taken = list(split_columns(table)), dict.fromkeys(covariates, "covariates")
    for role, column in roles.items():
        if column is None:
            continue
        is_name = isinstance(column, tuple) or not np.ndim(column)
        positions = find_factors(column, names, role) if is_name else []
        if len(positions) != 1:
            raise ValueError(
                f"{role} takes the name of one column of X, not its values. Put that "
                "column in X, beside the factors, and name it here. If several columns "
                "are needed, join them into one."
            )
        if positions[0] in taken:
            raise ValueError(
                f"{quote(names[positions[0]])} is in both {role} and "
                f"{taken[positions[0]]}. To use it for both, add a copy of the column "
                "under another name."
            )
        found[role], taken[positions[0]] = positions[0], role
    if len(taken) == len(names) and "known_variance" not in found:
        raise ValueError(
            f"X has no factor besides {' and '.join(found)}. Add the column of groups."
        )
    return found


def read_factors(X: Any, *, allow_1d: bool = False, covariates: Any = None) -> Factors:
    """Code every column of X, except those that `covariates` names."""
    table = as_table(X, allow_1d=allow_1d)
    return read_table(table, row_index(X), find_covariates(table, covariates))


class CellLayout(NamedTuple):
    """The occupied cells, which are the combinations of levels that occur."""

    names: list[Any]
    levels: list[pd.Index]
    categories: list[pd.Index | None]
    ordered: list[bool]
    codes: Ints  # cells x factors, sorted by row


class Placement(NamedTuple):
    """Where the rows that are used fall in a layout."""

    layout: CellLayout
    cell: Ints  # of each row
    members: Ints  # one row of each cell


def place_rows(factors: Factors, used: Bools | slice) -> Placement:
    """Find the cells of the rows that are used."""
    columns = factors.columns
    codes = [column.codes[used] for column in columns]
    if not len(codes[0]):
        raise ValueError(
            "No observations are left: every row has a missing value. Check for "
            "a column that is empty throughout."
        )
    varying = [c for j, c in enumerate(codes) if j not in factors.covariates]
    cell, members = group_rows(varying, len(codes[0]))
    levels, cell_codes = zip(
        *(c.levels_of(rows[members]) for c, rows in zip(columns, codes, strict=True)),
        strict=True,
    )
    order = np.lexsort(cell_codes[::-1])
    layout = CellLayout(
        names=[column.name for column in columns],
        levels=list(levels),
        categories=[c.labels if c.is_categorical else None for c in columns],
        ordered=[column.is_ordered for column in columns],
        codes=np.column_stack(cell_codes)[order],
    )
    return Placement(layout, np.argsort(order)[cell], members[order])


def match_levels(factors: Factors, levels: list[pd.Index]) -> Ints:
    """Code rows by the levels of an earlier fit; -1 is an unseen or missing label."""
    codes = []
    for column, known in zip(factors.columns, levels, strict=True):
        positions = locate(known, column.labels)
        codes.append(np.append(positions, -1)[column.codes])
        if (positions < 0).any():
            check_unseen(column, known, column.labels[column.occurs & (positions < 0)])
    return np.column_stack(codes)

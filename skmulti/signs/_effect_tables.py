"""Read a table of estimates and standard errors as one family of z-scores."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._core.messages import count, listing, quote
from .._core.typing import Bools, Floats
from .._data.numbers import to_float
from ._metrics import t_to_z

_REQUIRED = ("estimate", "std_error")
# These columns mark the two tables of DifferentialExpression. A column that is merely
# named "z" may hold anything.
_GENE_TABLE = {"z", "adjusted_pvalue"}
_PAIR_TABLE = {"statistic", "df", "pvalue"}
_LEAST_DF = 20
_NO_DF_REMEDY = (
    "Fill in df, with numpy.inf where the ratio is known to be normal, or pass "
    "calibrated z-scores in place of the table."
)


class TableScores(NamedTuple):
    """The z-score of each row, how they were found, and what deserves a warning."""

    z: Floats
    source: str
    notes: list[str]


class Units(NamedTuple):
    """What links a table's z-scores to the units of its estimates."""

    estimate: Floats
    std_error: Floats  # what one unit of z is worth, where `df` is infinite
    df: Floats
    is_calibrated: bool  # whether the z-scores are other than those of the ratios

    def errors_for_a_prior(self, z: Floats) -> Floats | None:
        """The standard errors, if a prior could be fitted in their units.

        A noisy one that is small by chance would pass for a precise estimate.
        """
        present = ~np.isnan(z)
        errors = self.std_error[present]
        are_noisy = self.is_calibrated or np.median(self.df[present]) < _LEAST_DF
        if are_noisy or np.ptp(np.log(errors)) < 0.01:
            return None
        return self.std_error

    def locate(self, shifts: Floats) -> Floats:
        """The values that lie some units of z from the estimates.

        Under t, a shift has the same tail as under the normal, so zero stays zero and
        a flat prior gives the t interval.
        """
        steps, is_t = shifts.copy(), np.isfinite(self.df)
        tail = np.maximum(special.ndtr(-np.abs(shifts[:, is_t])), 1e-100)
        steps[:, is_t] = -np.sign(shifts[:, is_t]) * special.stdtrit(
            self.df[is_t], tail
        )
        return self.estimate + self.std_error * steps


def table_units(table: pd.DataFrame, z: Floats) -> Units:
    """The units of a table whose z-scores have been found."""
    estimate, std_error = _column(table, "estimate"), _column(table, "std_error")
    std_error = np.where(np.isnan(z), np.nan, std_error)
    df = np.full(len(z), table.attrs.get("df", 0) or np.inf, dtype=float)
    if set(table.columns) >= _GENE_TABLE:
        df = np.full(len(z), np.nan)
    elif "df" in table:
        df = _column(table, "df")
    is_calibrated = np.isnan(df) & ~np.isnan(z)
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = estimate / z
    std_error = np.where(
        is_calibrated & (implied > 0) & (implied < np.inf), implied, std_error
    )
    df = np.where(df > 0, df, np.inf)
    return Units(estimate, std_error, df, bool(is_calibrated.any()))


def is_effect_table(table: Any) -> bool:
    """Whether each row is an effect with its standard error."""
    return isinstance(table, pd.DataFrame) and set(_REQUIRED) <= set(table.columns)


def needed_columns(table: pd.DataFrame) -> tuple[str, ...]:
    """The columns without which the table would be read in another way."""
    if set(table.columns) >= _GENE_TABLE:
        return (*_REQUIRED, *sorted(_GENE_TABLE))
    return (*_REQUIRED, "df") if "df" in table else _REQUIRED


def require_columns(table: Any, names: tuple[str, ...]) -> None:
    """Refuse new data that lack a column on which the fit relied."""
    present = set(table.columns) if isinstance(table, pd.DataFrame) else set()
    if absent := [name for name in names if name not in present]:
        raise ValueError(
            f"This estimator was fitted on a table of effects, but X has no column "
            f"named {listing(absent)}. Pass a table like the one given to fit."
        )


def table_scores(table: pd.DataFrame, nan_policy: str) -> TableScores:
    """Give each row a z-score, which is NaN if the row cannot support one."""
    if set(table.columns) >= _GENE_TABLE:
        scores = TableScores(_column(table, "z"), "the calibrated z column", [])
    else:
        scores = _from_ratios(table)
    is_empty = _carry_no_information(table)
    if is_empty.any():
        note = (
            f"X has {_rows(table, is_empty)} with no information: std_error is "
            "infinite, or it is 0 and so is estimate. Such rows are left out, and get "
            "no sign."
        )
        z = np.where(is_empty, np.nan, scores.z)
        scores = scores._replace(z=z, notes=[*scores.notes, note])
    missing = np.isnan(scores.z) & ~is_empty
    if nan_policy == "raise" and missing.any():
        problem = (
            f"Input contains NaN: X has {_rows(table, missing)} without a z-score. "
            'Drop those rows, or pass nan_policy="omit" to give them no sign.'
        )
        raise ValueError(" ".join([problem, *scores.notes]))
    if (missing | is_empty).all() and scores.notes:
        raise ValueError(" ".join(["No row of X has a z-score.", *scores.notes]))
    _check_z_column(table, scores.z)
    return scores


def _column(table: pd.DataFrame, name: str) -> Floats:
    return to_float(table[name].to_numpy(), f"Column {quote(name)}")


def _rows(table: pd.DataFrame, chosen: Bools) -> str:
    return f"{count(int(chosen.sum()), 'row')} ({listing(table.index[chosen], 3)})"


def _carry_no_information(table: pd.DataFrame) -> Bools:
    """The rows that would pass for effects near zero, and so move the others' signs."""
    estimate, std_error = _column(table, "estimate"), _column(table, "std_error")
    return np.asarray(np.isposinf(std_error) | ((std_error == 0) & (estimate == 0)))


def _from_ratios(table: pd.DataFrame) -> TableScores:
    estimate, std_error = _column(table, "estimate"), _column(table, "std_error")
    if (negative := std_error < 0).any():
        raise ValueError(
            f"std_error is negative in {_rows(table, negative)}, which a standard "
            "error cannot be. Correct it, or check that it is the right column."
        )
    notes = []
    if (exact := (std_error == 0) & (np.abs(estimate) > 0)).any():
        notes.append(
            f"std_error is 0 in {_rows(table, exact)}. That comes from ties or "
            "rounding and is no proof of a sign, so such rows count as missing."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = estimate / np.where(std_error > 0, std_error, np.nan)
    if "df" not in table and (least_df := table.attrs.get("df", 0)) > 0:
        # Our tables without a column of df note the fewest that any row has.
        source = f"estimate / std_error, converted from t with {least_df:.3g} df"
        return TableScores(t_to_z(ratio, least_df), source, notes)
    if "df" not in table:
        source = "estimate / std_error, taken as normal because there is no df column"
        return TableScores(ratio, source, notes)

    df = np.where(np.isnan(ratio), np.nan, _column(table, "df"))
    z = t_to_z(ratio, df)
    source = "estimate / std_error, converted from t with df"
    without_df = np.isnan(df) & ~np.isnan(ratio)
    if without_df.any() and set(table.columns) >= _PAIR_TABLE:
        # The statistic does not follow t, and only its p-value is calibrated.
        from_pvalue = -np.sign(ratio) * special.ndtri(_column(table, "pvalue") / 2)
        z = np.where(without_df, from_pvalue, z)
        source += "; from the two-sided pvalue where df is missing"
    if (unknown := without_df & np.isnan(z)).any():
        notes.append(
            f"df is missing in {_rows(table, unknown)}, so the distribution of the "
            f"ratio is unknown and such rows count as missing. {_NO_DF_REMEDY}"
        )
    return TableScores(z, source, notes)


def _check_z_column(table: pd.DataFrame, z: Floats) -> None:
    """Refuse a column of z-scores that is more cautious than the ratios."""
    if "z" not in table or not pd.api.types.is_float_dtype(table["z"]):
        return
    given = _column(table, "z")
    same_signs = not (np.sign(given) * np.sign(z) < 0).any()
    smaller = np.abs(given) < 0.95 * np.abs(z) - 0.05  # beyond any rounding
    if same_signs and smaller.any():
        raise ValueError(
            "X has a column z that is closer to zero than estimate / std_error. If it "
            'holds calibrated z-scores, pass X["z"] alone. Otherwise drop it.'
        )


def check_one_pair(table: pd.DataFrame) -> None:
    """Refuse genes whose rows are each the best of several pairs of classes."""
    if not set(table.columns) >= {*_GENE_TABLE, "group", "reference"}:
        return
    if len(table[["group", "reference"]].dropna().drop_duplicates()) > 1:
        raise ValueError(
            "Each row is the most significant of a gene's pairs of classes, so more "
            "than half of the chance findings may have the wrong sign. Use "
            'method="by", or pass pairs_ to give every pair its own sign.'
        )

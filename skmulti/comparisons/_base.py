"""The estimator behind every family of comparisons."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.groups import CellEstimator
from .._base.reading import Rows
from .._core.messages import count, listing, quote
from .._core.params import ALTERNATIVES, check_choice
from .._core.typing import Floats
from .._linear.cells import Cells
from .._linear.marginal import name_empty_cells
from ._contrasts import (
    Contrasts,
    UnknownLevelError,
    check_contrasts,
    from_weights,
    level_scores,
    make_contrasts,
)
from ._family import Family, choose_factors, make_family
from ._letters import compact_letters

_Report = tuple[str, dict[str, str], list[str]]


class Adjustment(NamedTuple):
    """What a method makes of a family's statistics."""

    title: str
    facts: dict[str, str]
    critical_value: float | Floats  # in standard errors; one, or one for each row
    pvalue: Floats
    df: Floats | None = None
    mc_error: Floats | None = None


def orient(statistic: Floats, alternative: str) -> Floats:
    """Turn statistics so that large values speak for the alternative."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic


class ComparisonEstimator(CellEstimator):
    """Estimates a family of contrasts; a subclass adjusts for their number."""

    contrasts: Any
    control: Any
    factors: Any
    by: Any
    weights: str
    alternative: str

    @abstractmethod
    def _variances(self, cells: Cells, family: Family, notes: list[str]) -> Floats:
        """The variance of an observation in each cell; NaN if unknown."""

    @abstractmethod
    def _adjust(
        self, cells: Cells, family: Family, statistic: Floats, notes: list[str]
    ) -> Adjustment:
        """Judge the statistics, of which NaN ones are outside the family."""

    @property
    def _contrasts(self) -> Any:
        return self.contrasts

    @property
    def _kind(self) -> str:
        return self._contrasts if isinstance(self._contrasts, str) else "custom"

    def _check_params(self) -> None:
        super()._check_params()
        check_contrasts(self.contrasts)
        check_choice("weights", self.weights, ("proportional", "equal"))
        check_choice("alternative", self.alternative, ALTERNATIVES)
        if self.control is not None and self._kind != "control":
            raise ValueError(
                f'control={quote(self.control)} needs contrasts="control". Pass that '
                "too, or leave control as None."
            )

    def _analyze(self, cells: Cells, rows: Rows | None, notes: list[str]) -> _Report:
        build = partial(make_contrasts, self._contrasts, self.control)
        return self._compare(cells, build, notes)

    def _fit_stream(self, cells: Cells) -> None:
        try:
            self._fit_cells(cells, None)
        except UnknownLevelError as error:
            note = f"{error} table_ stays empty until a chunk brings that level."

            def wait(cells: Cells, rows: Rows | None, notes: list[str]) -> _Report:
                notes.append(note)
                return self._compare(cells, _no_contrasts, notes)

            self._fit_cells(cells, None, wait)

    def _compare(
        self, cells: Cells, build: Callable[[pd.Index], Contrasts], notes: list[str]
    ) -> _Report:
        factors, by = choose_factors(self.factors, self.by, cells.names)
        family = make_family(cells, factors, by, self.weights, build)
        mean = family.of_groups(cells.mean)
        variances = self._variances(cells, family, notes)
        variance = family.of_groups(variances / cells.n, power=2)
        groups = cells.index(family.codes, by + factors)
        notes += _family_notes(cells, family, groups)

        estimate = (
            cells.scale * (family.matrix @ mean) + cells.center * family.offsets()
        )
        std_error = cells.scale * np.sqrt(family.matrix.power(2) @ variance)
        usable = np.where(std_error > 0, std_error, np.nan)
        statistic = estimate / usable
        result = self._adjust(cells, family, statistic, notes)
        margin = result.critical_value * usable
        below = np.inf * usable if self.alternative == "less" else margin
        above = np.inf * usable if self.alternative == "greater" else margin
        columns = {
            **family.sides(),
            "estimate": estimate,
            "std_error": std_error,
            "statistic": statistic,
            "df": result.df,
            "lower": estimate - below,
            "upper": estimate + above,
            "pvalue": result.pvalue,
            "mc_error": result.mc_error,
            "reject": result.pvalue <= self.alpha,
        }
        columns = {name: value for name, value in columns.items() if value is not None}
        self.table_ = pd.DataFrame(columns, index=family.index(cells))
        self.critical_value_ = result.critical_value
        means = {"n": family.n, "mean": cells.location(mean)}
        means["std_error"] = cells.scale * np.sqrt(variance)
        self.means_ = pd.DataFrame(means, index=groups)
        self.__dict__.pop("letters_", None)
        if self._kind == "pairwise":
            letters = _letters(family, mean, result.pvalue, self.alpha)
            self.letters_ = pd.Series(letters, index=groups, name="letters")

        facts = self._describe(cells, family, np.count_nonzero(~np.isnan(statistic)))
        return result.title, facts | result.facts, self._legend(family)

    def _describe(self, cells: Cells, family: Family, size: Any) -> dict[str, str]:
        def names(positions: list[int]) -> str:
            return ", ".join(str(cells.names[j]) for j in positions)

        kept = family.by + family.factors
        rest = [j for j in range(len(cells.names)) if j not in kept]
        facts = {
            "Compared": names(family.factors),
            "Within": names(family.by),
            "Averaged over": rest and f"{names(rest)}, with {self.weights} weights",
            "Family": f"{count(int(size), 'contrast')} ({self._kind})",
            "Level": f"{self.alpha:g}, {self.alternative}",
        }
        return {name: text for name, text in facts.items() if text}

    def _legend(self, family: Family) -> list[str]:
        if self._kind != "polynomial":
            return []
        if level_scores(family.levels) is None:
            return [f"Levels are taken as equally spaced: {listing(family.levels)}."]
        return ["Polynomials are orthonormal on the levels' own values."]

    def _summary_table(self) -> pd.DataFrame:
        return self.table_.drop(columns=["group", "reference"])


def _no_contrasts(levels: pd.Index) -> Contrasts:
    return from_weights([], np.empty((0, len(levels))))


def _family_notes(cells: Cells, family: Family, groups: pd.Index) -> list[str]:
    notes = []
    if not family.complete.all():
        notes.append(
            f"{name_empty_cells(cells)}So the means of "
            f"{listing(groups[~family.complete])} and their comparisons are NaN. "
            "Compare the occupied cells instead, by naming every factor in factors."
        )
    if len(family.levels) == 1 and not family.contrasts.names:
        notes.append(
            f"The only level is {listing(family.levels)}, so there is nothing to "
            "compare and table_ is empty."
        )
    return notes


def _letters(family: Family, mean: Floats, pvalue: Floats, alpha: float) -> list[str]:
    """Letters within each stratum."""
    size, pairs = len(family.levels), family.contrasts
    letters = []
    for stratum, means in enumerate(mean.reshape(-1, size)):
        rows = slice(stratum * len(pairs.names), (stratum + 1) * len(pairs.names))
        square = np.full((size, size), np.nan)
        square[pairs.group, pairs.reference] = pvalue[rows]
        square[pairs.reference, pairs.group] = pvalue[rows]
        letters += compact_letters(means, square <= alpha, ~np.isnan(square).all(0))
    return letters

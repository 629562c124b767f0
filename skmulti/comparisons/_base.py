"""The estimator behind every family of comparisons."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.groups import Analysis
from .._base.summarized import CellEstimator
from .._core.messages import count, quote
from .._core.params import ALTERNATIVES, check_choice
from .._core.typing import Floats
from .._linear.cells import Cells, Rows
from . import _notes
from ._contrasts import (
    Contrasts,
    UnknownLevelError,
    check_contrasts,
    from_weights,
    make_contrasts,
)
from ._family import Family, choose_factors, make_family
from ._letters import family_letters


class Variances(NamedTuple):
    """The variance of an observation in each cell; NaN where it is unknown."""

    values: Floats
    notes: list[str]
    pooled_df: int | None = None  # None if each cell has its own


class Adjustment(NamedTuple):
    """What a method makes of a family's statistics."""

    title: str
    facts: dict[str, str]
    critical_value: float | Floats  # in standard errors; one, or one for each row
    pvalue: Floats
    attributes: Mapping[str, Any]  # the method's own fitted attributes
    df: Floats | None = None
    mc_error: Floats | None = None
    notes: Sequence[str] = ()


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

    _optional_attributes = ("letters_",)

    @abstractmethod
    def _variances(self, cells: Cells, family: Family) -> Variances:
        """Estimate the cells' variances."""

    @abstractmethod
    def _adjust(
        self, cells: Cells, family: Family, variances: Variances, statistic: Floats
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

    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        build = partial(make_contrasts, self._contrasts, self.control)
        return self._compare(cells, build)

    def _analyze_so_far(self, cells: Cells) -> Analysis:
        try:
            return self._analyze(cells, None)
        except UnknownLevelError as error:
            note = f"{error} table_ stays empty until a chunk brings that level."
            empty = self._compare(cells, _no_contrasts)
            return empty._replace(notes=[note, *empty.notes])

    def _compare(
        self, cells: Cells, build: Callable[[pd.Index], Contrasts]
    ) -> Analysis:
        factors, by = choose_factors(self.factors, self.by, cells.names)
        family = make_family(cells, factors, by, self.weights, build)
        groups = cells.index(family.codes, by + factors)
        variances = self._variances(cells, family)
        mean = family.of_groups(cells.mean)
        variance = family.of_groups(variances.values / cells.n, power=2)

        estimate = cells.scale * (family.matrix @ mean)
        estimate += cells.center * family.offsets()
        std_error = cells.scale * np.sqrt(family.matrix.power(2) @ variance)
        statistic = estimate / np.where(std_error > 0, std_error, np.nan)
        result = self._adjust(cells, family, variances, statistic)
        lower, upper = self._bounds(estimate, std_error, result.critical_value)
        columns = {
            **family.sides(),
            "estimate": estimate,
            "std_error": std_error,
            "statistic": statistic,
            "df": result.df,
            "lower": lower,
            "upper": upper,
            "pvalue": result.pvalue,
            "mc_error": result.mc_error,
            "reject": result.pvalue <= self.alpha,
        }
        columns = {name: value for name, value in columns.items() if value is not None}
        table = pd.DataFrame(columns, index=family.index(cells))

        means = {
            "n": family.n,
            "mean": cells.location(mean),
            "std_error": cells.scale * np.sqrt(variance),
        }
        attributes = {
            **result.attributes,
            "critical_value_": result.critical_value,
            "means_": pd.DataFrame(means, index=groups),
        }
        notes = [
            *variances.notes,
            *_notes.missing_group_notes(cells, family, groups),
            *self._contrast_notes(cells, family),
            *result.notes,
        ]
        if self._kind == "pairwise":
            letters, untested = family_letters(family, mean, result.pvalue, self.alpha)
            attributes["letters_"] = pd.Series(letters, index=groups, name="letters")
            notes += _notes.untested_pair_notes(family, untested)
        legend = []
        if self._kind == "polynomial":
            legend.append(_notes.polynomial_legend(family))

        n_tested = int(np.count_nonzero(~np.isnan(statistic)))
        facts = self._describe(cells, family, n_tested) | result.facts
        return Analysis(result.title, facts, table, attributes, notes, legend)

    def _bounds(
        self, estimate: Floats, std_error: Floats, critical_value: float | Floats
    ) -> tuple[Floats, Floats]:
        usable = np.where(std_error > 0, std_error, np.nan)
        margin, unbounded = critical_value * usable, np.inf * usable
        below = unbounded if self.alternative == "less" else margin
        above = unbounded if self.alternative == "greater" else margin
        return estimate - below, estimate + above

    def _contrast_notes(self, cells: Cells, family: Family) -> list[str]:
        if self._kind == "custom":
            return _notes.weight_notes(family)
        if self._kind == "polynomial":
            return _notes.polynomial_notes(cells, family)
        if self._kind == "control" and self.control is None:
            return _notes.default_control_notes(cells, family)
        return []

    def _describe(self, cells: Cells, family: Family, n_tested: int) -> dict[str, str]:
        def names(positions: list[int]) -> str:
            return ", ".join(str(cells.names[j]) for j in positions)

        kept = family.by + family.factors
        rest = [j for j in range(len(cells.names)) if j not in kept]
        facts = {"Compared": names(family.factors)}
        if family.by:
            facts["Within"] = names(family.by)
        if rest:
            facts["Averaged over"] = f"{names(rest)}, with {self.weights} weights"
        facts["Family"] = f"{count(n_tested, 'contrast')} ({self._kind})"
        facts["Level"] = f"{self.alpha:g}, {self.alternative}"
        return facts

    def _summary_table(self) -> pd.DataFrame:
        table = self._table
        labels = table.index.get_level_values(-1)
        if any(label.count(" - ") > 1 for label in labels):  # hard to read alone
            return table.copy()
        return table.drop(columns=["group", "reference"])


def _no_contrasts(levels: pd.Index) -> Contrasts:
    return from_weights([], np.empty((0, len(levels))))

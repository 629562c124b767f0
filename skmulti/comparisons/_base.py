"""The estimator behind every family of comparisons."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._base.groups import Analysis, GroupEstimator
from .._base.summarized import CellEstimator
from .._core.messages import count, quote
from .._core.params import ALTERNATIVES, check_choice
from .._core.typing import Floats
from .._linear.cells import Cells, Rows
from .._linear.profiles import Profiles
from .._linear.terms import term_labels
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
from ._model import (
    Model,
    choose_model,
    model_attributes,
    smaller_model_notes,
    unnamed_treatment_notes,
)


class Sample(NamedTuple):
    """The data of one fit."""

    cells: Cells
    rows: Rows | None = None  # only `fit` without subjects has these
    profiles: Profiles | None = None


class Tests(NamedTuple):
    """Each row's t statistic, NaN if it has none, and its degrees of freedom."""

    statistic: Floats
    df: Floats


class Adjustment(NamedTuple):
    """What a method makes of a family's statistics."""

    title: str
    facts: dict[str, str]
    critical_value: float | Floats  # in standard errors; one, or one for each row
    pvalue: Floats
    attributes: Mapping[str, Any]  # the method's own fitted attributes
    mc_error: Floats | None = None
    notes: Sequence[str] = ()


def orient(statistic: Floats, alternative: str) -> Floats:
    """Turn statistics so that large values speak for the alternative."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic


Build = Callable[[pd.Index], Contrasts]
Adjust = Callable[[Sample, Family, Tests], Adjustment]


class FamilyEstimator(GroupEstimator):
    """Estimates a family of contrasts; a subclass adjusts for their number."""

    contrasts: Any
    control: Any
    factors: Any
    by: Any
    weights: str
    alternative: str
    terms: Any
    max_order: int | None

    _shows_df: ClassVar[bool] = True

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

    @property
    def _build(self) -> Build:
        return partial(make_contrasts, self._contrasts, self.control)

    def _compare(
        self, sample: Sample, build: Build, adjust: Adjust, pools: bool
    ) -> Analysis:
        """Estimate the family, with one variance for all cells if `pools` is true."""
        cells, profiles = sample.cells, sample.profiles
        factors, by = choose_factors(self.factors, self.by, cells)
        model = choose_model(
            cells, profiles, self.terms, self.max_order, factors, pools
        )
        family = make_family(cells, model.source, factors, by, self.weights, build)
        groups = cells.index(family.codes, by + factors)

        mean = family.means.estimate
        estimate = cells.scale * (family.matrix @ mean)
        estimate = np.where(
            family.estimable, estimate + cells.center * family.offsets(), np.nan
        )
        spread = family.spread()
        std_error = cells.scale * family.unit * np.sqrt(spread.variance)
        statistic = estimate / np.where(std_error > 0, std_error, np.nan)
        df = family.variances.df(spread)
        result = adjust(sample, family, Tests(statistic, df))
        lower, upper = self._bounds(estimate, std_error, result.critical_value)
        columns = {
            **family.sides(),
            "estimate": estimate,
            "std_error": std_error,
            "statistic": statistic,
            "df": df if self._shows_df else None,
            "lower": lower,
            "upper": upper,
            "pvalue": result.pvalue,
            "mc_error": result.mc_error,
            "reject": result.pvalue <= self.alpha,
        }
        columns = {name: value for name, value in columns.items() if value is not None}
        table = pd.DataFrame(columns, index=family.index(cells))
        if not self._shows_df:
            table.attrs["df"] = float(np.fmin.reduce(df, initial=np.nan))

        of_model, slope_notes = model_attributes(model, cells, self.alpha)
        attributes = {
            "critical_value_": result.critical_value,
            **result.attributes,
            **of_model,
            "means_": _means_table(cells, family).set_index(groups),
            "_pools_variance": pools,
        }
        notes = [*model.notes, *family.variances.notes, *slope_notes]
        if self.factors is None and self.by is None:
            notes += unnamed_treatment_notes(model, cells)
        if profiles is not None:
            notes += _notes.constant_contrast_notes(family, std_error == 0)
        elif (std_error == 0).any():
            notes += _notes.assumed_zero_notes(family)
        notes += _notes.missing_group_notes(model.source.cells, family, groups)
        if not family.estimable.all() and self.terms is None:
            notes += smaller_model_notes(cells, profiles, family, self.weights, build)
        notes += [*self._contrast_notes(cells, family), *result.notes]
        if self._kind == "pairwise":
            letters, untested = family_letters(family, mean, result.pvalue, self.alpha)
            attributes["letters_"] = pd.Series(letters, index=groups, name="letters")
            notes += _notes.untested_pair_notes(family, untested)
        legend = []
        if self._kind == "polynomial":
            legend.append(_notes.polynomial_legend(family))

        n_tested = int(np.count_nonzero(~np.isnan(statistic)))
        facts = self._describe(cells, family, model, n_tested) | result.facts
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

    def _describe(
        self, cells: Cells, family: Family, model: Model, n_tested: int
    ) -> dict[str, str]:
        def names(positions: list[int]) -> str:
            return ", ".join(str(cells.names[j]) for j in positions)

        kept = family.by + family.factors
        rest = [j for j in cells.factors if j not in kept]
        facts = {"Compared": names(family.factors)}
        if family.by:
            facts["Within"] = names(family.by)
        if rest:
            facts["Averaged over"] = f"{names(rest)}, with {self.weights} weights"
        if family.means.nested:
            facts["Nested"] = "; ".join(
                f"{names([factor])} in {names(parents)}"
                for factor, parents in family.means.nested.items()
            )
        if model.terms is not None:
            facts["Model"] = " + ".join(term_labels(model.terms, cells.names))
        if cells.covariates:
            facts["Adjusted to"] = "the mean of each covariate"
        facts["Family"] = f"{count(n_tested, 'contrast')} ({self._kind})"
        facts["Level"] = f"{self.alpha:g}, {self.alternative}"
        return facts

    def _summary_table(self) -> pd.DataFrame:
        table = self._table
        labels = table.index.get_level_values(-1)
        if any(label.count(" - ") > 1 for label in labels):  # hard to read alone
            return table.copy()
        return table.drop(columns=["group", "reference"])


class ComparisonEstimator(FamilyEstimator, CellEstimator):
    """Compares ordinary means, for which the cells' summaries are enough."""

    @property
    def _pools(self) -> bool:
        """Whether all cells share one variance."""
        return False

    @abstractmethod
    def _adjust(self, sample: Sample, family: Family, tests: Tests) -> Adjustment:
        """Judge the statistics, of which NaN ones are outside the family."""

    def _compare_means(self, sample: Sample, build: Build) -> Analysis:
        return self._compare(sample, build, self._adjust, self._pools)

    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        return self._compare_means(Sample(cells, rows), self._build)

    def _analyze_subjects(self, cells: Cells, profiles: Profiles) -> Analysis:
        return self._compare_means(Sample(cells, profiles=profiles), self._build)

    def _analyze_so_far(self, cells: Cells) -> Analysis:
        try:
            return self._analyze(cells, None)
        except UnknownLevelError as error:
            note = f"{error} table_ stays empty until a chunk brings that level."
            empty = self._compare_means(Sample(cells), _no_contrasts)
            return empty._replace(notes=[note, *empty.notes])


def _means_table(cells: Cells, family: Family) -> pd.DataFrame:
    known = np.where(family.means.estimable, 1.0, np.nan)
    variance = family.variances.spread(family.means.loadings).variance
    columns = {
        "n": family.means.n,
        "mean": known * cells.location(family.means.estimate),
        "std_error": known * cells.scale * np.sqrt(variance),
    }
    return pd.DataFrame(columns)


def _no_contrasts(levels: pd.Index) -> Contrasts:
    return from_weights([], np.empty((0, len(levels))))

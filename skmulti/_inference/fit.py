"""What every fitter returns: a fitted model that answers for itself."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from .._core.summary import Analysis
from .._core.typing import Floats
from .._data.design import Sample
from .._data.factors import Factors, match_levels
from .._data.observations import Observations
from .._data.relations import RandomLayout, species_names, split_covariates
from .._model.fitted import CellCoefficients, FittedModel, NewRows
from .._model.leverages import Leverages
from .._model.ordinal_likelihood import Likelihood
from .._model.rows import Rows
from .._numerics.arrays import find_rows, group_rows
from .term_tests import hidden_term_legend, hypothesis_fact, level_fact, wald_table

MAX_KEPT_ROWS = 2_000
MAX_KEPT_COVARIATES = 5


class RandomEffects(NamedTuple):
    """The predictions of one random term."""

    layout: RandomLayout
    table: pd.DataFrame

    def of_rows(self, factors: Factors) -> Floats:
        """What they add to each row. A new level gets nothing."""
        level = self.layout.level(factors)
        design = np.nan_to_num(self.layout.design(factors))
        effects = self.table["estimate"].to_numpy().reshape(-1, design.shape[1])
        return np.where(level >= 0, np.sum(design * effects[level], axis=1), 0)


class Scores(NamedTuple):
    """The data on the scale of null draws that are normal scores."""

    observed: Any  # by term, or for each row of a comparison
    critical: float = np.nan


class ComparedMeans(NamedTuple):
    """What a plot of the compared groups shows, apart from the user's tables."""

    groups: pd.Index
    columns: dict[str, Any]  # those of `mean_columns`, and for pairs their letters
    alpha: float
    within: str  # the names of the factors in `by`
    averaged: str  # the other factors, with their weights
    scale: str | None = None  # of the comparisons, if it may not be the model's
    ranks: pd.DataFrame | None = None
    slope: str = ""  # the covariate whose slopes stand in place of the means


def row_linear(sample: Sample, model: FittedModel, rows: Rows) -> Floats:
    """The fitted mean of some of a sample's rows, on the model's scale."""
    cells = sample.cells
    x = cells.centred(rows.x)
    return model.predict(NewRows(cells.codes, np.arange(len(cells)), rows.cell, x))[0]


def draw_rows(
    sample: Sample, model: FittedModel, dispersion: float, rng: np.random.Generator
) -> Floats:
    """A new response for independent rows, from the sample's family."""
    rows, family = sample.rows, sample.family
    linear = row_linear(sample, model, rows)
    return family.sample(family.link.inverse(linear), rows.sizes / dispersion, rng)


def wald_tests(fit: "Fit", alpha: float, ss_type: int) -> Analysis:
    """Test each term from the covariance of the coefficients."""
    terms = fit.sample.listed_terms
    table, notes = wald_table(fit.model, terms, ss_type, alpha)
    facts = level_fact(alpha) | hypothesis_fact(terms, ss_type)
    return Analysis("Wald tests", facts, table, {}, notes)


@dataclass(frozen=True)
class Fit:
    """A sample and its model. A fitter overrides whatever its method does otherwise.

    Its functions may hold all of a fitter's working, so `kept` drops them.
    """

    sample: Sample
    model: FittedModel
    _: KW_ONLY
    effects: dict[Any, RandomEffects] = field(default_factory=dict)
    dispersions: Floats | None = None  # of each cell's counts; None for 1
    log_likelihood: float = np.nan
    profile: Likelihood | None = None  # which bounds any infinite estimates
    seed: int | None = None  # of the fit's draws, if it made any
    scores: Scores | None = None
    means: ComparedMeans | None = None
    tester: "Callable[[Fit, float, int], Analysis]" = wald_tests
    sampler: Callable[[np.random.Generator], Floats] | None = None
    # What gives the maximum of the full log-likelihood, and its number of parameters.
    full_likelihood: Callable[[], tuple[float, int]] | None = None
    aic: float = np.nan
    deviation: tuple[float, float] | None = (
        None  # a mixed model's total one, with its df
    )

    # Whether its statistics may be referred to the t and F distributions.
    follows_t: ClassVar[bool] = True
    # Whether the rows have a standard deviation that a contrast may be divided by.
    has_one_spread: ClassVar[bool] = True

    def test_terms(self, alpha: float, ss_type: int) -> Analysis:
        """The table of terms, with whatever else the method reports."""
        analysis = self.tester(self, alpha, ss_type)
        hidden = hidden_term_legend(self.model.cells, self.sample.listed_terms, ss_type)
        return analysis._replace(legend=[*analysis.legend, *hidden])

    def for_comparisons(self, pools: bool = True) -> "Fit":
        """The fit whose means are compared, if need be with separate variances."""
        is_sandwich = isinstance(self.model.variances.approximation, Leverages)
        if not (pools or is_sandwich or self.model.separates_cells):
            raise ValueError(
                "This model has no variance for each cell, which pooled=False and "
                'method="games_howell" need. Leave them out.'
            )
        return self

    def before_selection(self) -> "Fit | None":
        """The fit of all the terms, if some have been dropped from this one."""
        return None

    @property
    def why_no_effect_sizes(self) -> str:
        """Why the terms have no shares of one residual variance; empty if they do."""
        if self.sample.family.counts_events:
            return "the variance of a count follows from its mean"
        if self.model.separates_cells:
            return "each cell has its own variance"
        return "its tests do not rest on one residual variance of normal errors"

    @property
    def can_permute(self) -> bool:
        """Whether the rows could have changed places, if the groups did not differ."""
        is_plain = isinstance(self.model.coefficients, CellCoefficients)
        cells = self.model.cells
        has_sizes = cells.precision is not None or cells.stands_for is not None
        return is_plain and self.model.within is None and not has_sizes

    @property
    def mean_name(self) -> str:
        """What a mean on the model's scale is called on the response's."""
        link = self.sample.cells.link
        if not link:
            return self.sample.family.mean_name
        return "Geometric mean" if link == "log" else "Median"

    @property
    def class_counts(self) -> Floats | None:
        """The rows of each cell in each class, if the response has ordered classes."""
        return None

    @property
    def error_distribution(self) -> Any:
        """That of the standardised errors, or None if it is the normal."""
        return None

    @property
    def variance_kind(self) -> str:
        """How the variances were estimated, for a title."""
        if (approximation := self.model.variances.approximation) is not None:
            return approximation.kind
        if self.sample.family.link.name:
            return f"on the {self.model.cells.link} scale"
        return "pooled variance" if self.model.pools else "separate variances"

    def locate(self, factors: Factors) -> NewRows:
        """Place rows in the fitted design."""
        cells = self.sample.cells
        if (means := self.sample.species_means) is not None:
            names = species_names(factors, next(iter(cells.set_aside), None))
            factors = split_covariates(factors, names, means).with_powers(cells.powers)
        codes = match_levels(factors.setting_aside(cells.set_aside), cells.levels)
        groups, members = group_rows(list(codes.T + 1), len(codes))
        x: Floats = np.empty((len(codes), 0))
        if cells.covariates:
            # A value that is missing, and was let through, counts as the mean.
            x = np.nan_to_num(cells.centred(list(factors.covariates.values())))
        distinct = codes[members]
        return NewRows(distinct, find_rows(cells.codes, distinct), groups, x)

    def predict(self, factors: Factors) -> Floats:
        """Each row's mean and its standard error, on the model's scale."""
        mean, std_error = self.model.predict(self.locate(factors))
        for effects in self.effects.values():
            mean += effects.of_rows(factors)
        return np.column_stack([mean, std_error])

    def encode(self, factors: Factors) -> Floats:
        """The same on the scale of the response."""
        predicted = self.predict(factors)
        if (link := self.model.link) is None:
            return predicted
        mean = link.inverse(predicted[:, 0])
        return np.column_stack([mean, link.slope(mean) * predicted[:, 1]])

    def residuals(self, observations: Observations) -> tuple[Floats, Floats]:
        """The fitted values and the residuals of the rows that are used."""
        factors, used = observations.factors, observations.used
        family, size = self.sample.family, factors.sizes[used]
        mean = (self.encode if family.link.name else self.predict)(factors)[:, 0]
        dispersion, mean = self.row_dispersions(factors, mean)[used], mean[used]
        residuals = family.residuals(observations.y[used], mean, size, dispersion)
        return mean * size if family.counts_events else mean, residuals

    def row_dispersions(self, factors: Factors, mean: Floats) -> Floats:
        """What multiplies the variance of each row, whose mean is given."""
        if self.dispersions is None:
            return np.ones(len(mean))
        rows = self.locate(factors)
        return np.append(self.dispersions, self.dispersions.mean())[rows.cell][
            rows.which
        ]

    def simulate(self, rng: np.random.Generator) -> Floats:
        """A new response for the rows that were fitted, after any transform."""
        if self.sampler is None:
            raise ValueError("This method assumes no distribution to simulate from.")
        return self.sampler(rng)

    def kept(self, *, may_keep_rows: bool) -> Self:
        """What later questions need, with a copy of a few rows to permute."""
        sample, rows = self.sample, None
        if may_keep_rows and self.can_permute and (given := sample.given_rows):
            n_rows = len(given.y)
            if n_rows <= MAX_KEPT_ROWS and len(given.x) <= MAX_KEPT_COVARIATES:
                rows = deepcopy(given._replace(used=np.ones(n_rows, dtype=bool)))
        sample = replace(sample, given_rows=rows, grouping=None, species=None)
        sample = replace(sample, clusters=None, notes=[], is_partial=False)
        return replace(
            self, sample=sample, tester=wald_tests, sampler=None, full_likelihood=None
        )

    def for_pickles(self) -> Self:
        """The same without any rows, since pickles are shared."""
        fit, variances = self.kept(may_keep_rows=False), self.model.variances
        if not isinstance(variances.approximation, Leverages):
            return fit
        summed = variances.approximation.summed(bool(self.model.cells.covariates))
        variances = replace(variances, approximation=summed)
        return replace(fit, model=replace(self.model, variances=variances))


class NormalFit(Fit):
    """A fit by the likelihood of normal errors, whose F tests measure effect sizes."""

    why_no_effect_sizes = ""

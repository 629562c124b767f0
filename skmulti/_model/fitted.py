"""The one record that every fitter returns, and that every question is asked of."""

from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from .._core.typing import Floats, Ints, Term
from .._numerics.bootstrap import Bootstrap
from .._numerics.correction import Correction
from .._numerics.links import LINKS, Link
from .._numerics.resampling import Resampler
from .approximation import Approximation
from .coefficients import CellCoefficients, Coding, DenseCoefficients
from .counts import CountLikelihood
from .data.cells import Cells
from .data.profiles import Profiles
from .predictor import NewRows, Predictor
from .variances import Variances


class Draws(Protocol):
    """Fits to data that are simulated under the null hypothesis."""

    @property
    def title(self) -> str:
        """The name of the comparisons that these draws adjust."""

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen for the draws, by the name of the parameter."""

    def facts(self, resampler: Resampler) -> dict[str, str]:
        """What a summary says of the draws."""

    def notes(self, group_sizes: Ints) -> list[str]:
        """Why comparisons of groups of these sizes may not hold their level."""

    def can_judge(self, group_sizes: Ints) -> bool:
        """Whether such comparisons get results at all. If not, `notes` says why."""

    def correction(self, variances: Variances) -> Correction | None:
        """What puts the statistics of small and large cells on one scale, if needed."""

    def bootstraps(self, model: "FittedModel", resampler: Resampler) -> list[Bootstrap]:
        """Null distributions of the independent parts; the most cautious one counts."""


@dataclass(frozen=True)
class Within:
    """What repeated measures add to a model of the subjects' mean responses.

    Each statistic is then a vector, with an entry for each within cell.
    """

    profiles: Profiles
    roots: Floats  # of the covariances, as covariances x rank x within cells
    root_of: Ints  # the covariance that each statistic has
    of_means: Variances  # of the statistics of the subjects' mean responses


@dataclass(frozen=True)
class FittedModel:
    """A design with its estimates, in the cells' working units."""

    cells: Cells  # the factors, levels and covariates
    terms: list[Term] | None  # None if each occupied cell has its own mean
    coefficients: CellCoefficients | DenseCoefficients
    variances: Variances  # of the coefficients' independent parts, with their df
    predictor: Predictor
    within: Within | None = None
    draws: Draws | None = None
    robust_method: str = ""  # the name of the locations, if they are not means
    facts: dict[str, str] = field(default_factory=dict)  # for a summary
    separated: CountLikelihood | None = None  # if some estimates are infinite
    is_of_counts: bool = False

    @classmethod
    def of(
        cls, coding: Coding, estimate: Floats, root: Floats, df: float | Approximation
    ) -> Self:
        """A model from any coefficients, a root of their covariance, and its df."""
        coefficients = coding.coefficients(estimate, root)
        parameters, terms = coefficients.parameters, coding.plain.terms
        n_parts = parameters.root.shape[1]
        one_cell = np.zeros(n_parts, dtype=int)  # since all share one estimate
        if isinstance(df, Approximation):
            variances = Variances(
                np.ones(n_parts), one_cell, np.ones(1), [], approximation=df
            )
        else:
            variances = Variances(np.ones(n_parts), one_cell, np.array([df]), [], df)
        predictor = Predictor(terms, 1.0, None, None, parameters)
        return cls(coefficients.cells, terms, coefficients, variances, predictor)

    @property
    def link(self) -> Link | None:
        """What leads from the response's scale to the model's, if they differ."""
        return LINKS.get(self.cells.link)

    @property
    def pools(self) -> bool:
        """Whether all estimates share one variance estimate, and so one df."""
        return self.variances.pooled_df is not None

    @property
    def variance_kind(self) -> str:
        """How the variances were estimated, for a title."""
        if self.variances.approximation is not None:
            return f"{self.variances.approximation.method} df"
        if self.is_of_counts:
            return f"on the {self.cells.link} scale"
        return "pooled variance" if self.pools else "separate variances"

    @property
    def separates_cells(self) -> bool:
        """Whether each cell has its own variance."""
        return not self.pools and self.variances.approximation is None

    def predict(self, rows: NewRows) -> tuple[Floats, Floats]:
        """Each row's mean and standard error, or else those of all the data."""
        cells = self.cells
        mean, variance = self.predictor.predict(cells, rows)
        unknown, of_one_row = np.isnan(mean), cells.n.sum() / cells.weight.sum()
        mean = np.where(unknown, cells.grand_mean, mean)
        variance = np.where(unknown, cells.total_var * of_one_row, variance)
        return cells.location(mean), cells.scale * np.sqrt(variance)

"""Draws for comparisons that permute the data, and so need no normal errors.

With one factor and nothing else, the responses themselves change places, which is exact
if the groups do not differ. Otherwise the model's residuals do (ter Braak, 1992).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.typing import Floats, Ints
from .._model.coefficients import CellCoefficients
from .._model.data.rows import RowMap
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.variances import Variances, shares_slopes
from .._numerics.bootstrap import Bootstrap
from .._numerics.correction import Correction
from .._numerics.resampling import Resampler
from .permutation import shuffled


@dataclass(frozen=True)
class ShuffledDraws:
    """The statistics and variances of rearranged errors."""

    rows: RowMap
    errors: Floats
    of_responses: bool

    title = "Permutation comparisons"

    @property
    def settings(self) -> dict[str, Any]:
        """What was chosen for the draws."""
        return {"method": "permutation"}

    def facts(self, resampler: Resampler) -> dict[str, str]:
        """What a summary says of the draws."""
        moved = "responses" if self.of_responses else "residuals"
        return {"Resamples": f"{resampler.n_resamples:,}, of the {moved}"}

    def can_judge(self, group_sizes: Ints) -> bool:
        """Groups of any size get results."""
        return True

    def notes(self, group_sizes: Ints) -> list[str]:
        """There is no doubt that depends on the groups."""
        return []

    def correction(self, variances: Variances) -> Correction | None:
        """What puts separate variances of small and large cells on one scale."""
        if variances.pooled_df is not None:
            return None
        return Correction(variances.cell, np.maximum(variances.cell_df, 1.0))

    def bootstraps(self, model: FittedModel, resampler: Resampler) -> list[Bootstrap]:
        """The one null distribution."""
        return [Bootstrap(partial(self._draw, model), len(self.errors), resampler)]

    def _draw(
        self, model: FittedModel, rng: np.random.Generator, size: int
    ) -> tuple[Floats, Floats]:
        assert isinstance(model.coefficients, CellCoefficients)
        cells, statistics = model.cells, model.cells.statistics
        errors = shuffled(self.errors, rng, size)
        values = self.rows.statistics(errors)
        starts = np.cumsum(cells.n) - cells.n
        sum_sq = np.add.reduceat(
            (errors - self.rows.expand(values)) ** 2, starts, axis=1
        ).T
        fit = None if model.terms is None else model.coefficients.fit
        if fit is not None and (model.pools or shares_slopes(cells, fit)):
            np.add.at(sum_sq, statistics.cell, fit.residuals_of(values) ** 2)
        if model.variances.pooled_df is None:
            ratio = sum_sq / np.maximum(model.variances.cell_df, 1)[:, None]
        else:
            ratio = np.tile(
                sum_sq.sum(axis=0) / model.variances.pooled_df, (len(cells), 1)
            )
        return values * np.sqrt(statistics.weight)[:, None], np.maximum(ratio, 1e-28)[
            statistics.cell
        ]


def with_shuffled_draws(
    model: FittedModel, sample: Sample, is_of_differences: bool
) -> FittedModel:
    """The same model, whose comparisons are then adjusted by permutation."""
    cells, coefficients = model.cells, model.coefficients
    if (
        not isinstance(coefficients, CellCoefficients)
        or model.within
        or cells.precision is not None
    ):
        raise ValueError(
            'method="permutation" needs rows that could have changed places. Rows that '
            "share a subject, a random effect or an ancestor could not, nor could "
            'those whose variance follows a precision or a rate. Use method="auto".'
        )
    if model.robust_method:
        raise ValueError(
            'method="permutation" studentises ordinary means, and not robust ones. Use '
            'method="auto", which simulates.'
        )
    if not sample.has_rows:
        raise ValueError(
            'method="permutation" needs every observation, which this model has not '
            'kept. Fit MeanComparisons(estimator=model, method="permutation") to the '
            "rows."
        )
    rows, statistics = RowMap(cells, sample.rows), cells.statistics
    is_one_factor = len(cells.factors) == 1 and not cells.covariates
    if model.pools and is_one_factor and is_of_differences:
        return replace(model, draws=ShuffledDraws(rows, rows.y - rows.y.mean(), True))
    has_model = model.pools and model.terms is not None
    errors = rows.y - rows.expand(
        coefficients.fit.fitted if has_model else statistics.value
    )
    if not model.pools:
        spread = np.repeat(np.sqrt(statistics.residual_sum_sq / cells.n), cells.n)
        errors = errors / np.where(spread > 0, spread, np.inf)
    return replace(model, draws=ShuffledDraws(rows, errors - errors.mean(), False))

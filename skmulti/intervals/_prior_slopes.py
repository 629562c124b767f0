"""What FABInterval reports about its covariates: their slopes, and any doubts."""

import numpy as np
import pandas as pd

from .._core.messages import count, listing, quote
from .._core.typing import Ints
from .._inference.means import t_columns
from .._model.cells import Cells
from ._hyperparameters import MIN_GROUPS, TOLERANCE, Regressions, clear_correlations


def _names(cells: Cells) -> list[object]:
    return [cells.names[position] for position in cells.covariates]


def slopes_table(cells: Cells, regressions: Regressions, alpha: float) -> pd.DataFrame:
    """The slopes of the overall prior, in units of y per unit of the covariate."""
    active = regressions.active[-1]
    df = np.where(active, len(cells) - 1 - active.sum(), np.nan)
    unit = np.where(active, cells.scale / cells.covariate_moments.scale, np.nan)
    # The prior variance is estimated, and too low on average. The Knapp-Hartung method
    # allows for that with the residual mean square and the t distribution.
    inflation = np.maximum(regressions.misfit[-1] / df, 1)
    variance = inflation * np.sum(regressions.root[-1, 1:] ** 2, axis=1)
    estimate = unit * regressions.coefficients[-1, 1:]
    columns = t_columns(estimate, unit * np.sqrt(variance), df, alpha)
    index = pd.Index(_names(cells), name="covariate", tupleize_cols=False)
    return pd.DataFrame(columns, index=index)


def covariate_notes(cells: Cells, regressions: Regressions, fold: Ints) -> list[str]:
    """Say which covariates some prior went without."""
    if np.isnan(regressions.var).all():
        return [f"Without a prior, the slopes of {listing(_names(cells))} are NaN."]
    notes = _redundancy_notes(cells, regressions, fold)
    return notes + _too_few_notes(cells, regressions, fold) + _correlation_notes(cells)


def _redundancy_notes(cells: Cells, regressions: Regressions, fold: Ints) -> list[str]:
    notes = []
    is_constant = cells.covariate_moments.mean.std(axis=0) <= TOLERANCE
    # Among too few groups any covariates are collinear, and another note says so.
    has_room = regressions.active.any(axis=1) | ~regressions.independent.any(axis=1)
    redundant = ~regressions.independent & np.expand_dims(has_room, 1)
    redundant[np.isnan(regressions.var)] = False
    redundant[:, clear_correlations(cells) != 0] = False
    for position, name in enumerate(map(quote, _names(cells))):
        groups = redundant[fold, position]
        if is_constant[position]:
            notes.append(
                f"Covariate {name} is constant, or has the same mean in every group, "
                "so the prior ignores it and its slope is NaN. Drop it."
            )
        elif redundant[-1, position]:
            notes.append(
                f"The group means of covariate {name} are collinear with those of the "
                "covariates before it, so the prior ignores it and its slope is NaN. "
                "The other slopes include its effect. Drop one of them."
            )
        elif groups.any():
            notes.append(
                f"The prior for {listing(cells.labels(groups))} ignores covariate "
                f"{name}, which is constant or collinear among the groups that this "
                "prior is fitted to. That does not affect coverage."
            )
    return notes


def _too_few_notes(cells: Cells, regressions: Regressions, fold: Ints) -> list[str]:
    has_prior = ~np.isnan(regressions.var)
    unused = regressions.independent & ~regressions.active
    went_without = has_prior & unused.any(axis=1)
    groups = went_without[fold]
    if not (groups.any() or went_without[-1]):
        return []
    names = _names(cells)
    result = "the slopes are NaN and every prior"
    if not went_without[-1]:
        result = f"the prior for {listing(cells.labels(groups))}"
    return [
        f"Too few groups to fit a regression on {listing(names)}, so {result} ignores "
        f"the covariates. With {count(len(names), 'covariate')}, a prior takes "
        f"{MIN_GROUPS + len(names)} other groups, some of which vary. Use fewer "
        "covariates."
    ]


def _correlation_notes(cells: Cells) -> list[str]:
    return [
        f"Covariate {quote(name)} varies within groups and is correlated with y there "
        f"(r = {correlation:.2f}), which would spoil the coverage, so the prior "
        "ignores it and its slope is NaN. Use a value that describes the whole group, "
        "such as its mean from another source, or use MeanComparisons for means "
        "adjusted for it."
        for name, correlation in zip(
            _names(cells), clear_correlations(cells), strict=True
        )
        if correlation
    ]

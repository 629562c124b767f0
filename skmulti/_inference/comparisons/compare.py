"""Answer a question about the means of a fitted model with labelled tables."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._core.messages import count
from ..._core.summary import Analysis
from ..._core.typing import Floats
from ..._model.fitted import FittedModel
from ..._model.terms import model_label
from ..._numerics.resampling import Resampler
from ..means import mean_columns
from . import notes
from .adjustments import classical_adjustment
from .family import Family, Question
from .letters import family_letters
from .simulated import simulated_adjustment


@dataclass(frozen=True)
class ComparedMeans:
    """What a plot of the compared groups shows, apart from the user's tables."""

    groups: pd.Index
    columns: dict[str, Any]  # mean, std_error and df, and for pairs their letters
    alpha: float
    within: str  # the names of the factors in `by`
    averaged: str  # the other factors, with their weights

    @classmethod
    def of(cls, model: FittedModel, family: Family, question: Question) -> Self:
        """Take the groups of a family."""
        cells, kept = model.cells, family.by + family.factors
        rest = cells.joined_names([j for j in cells.factors if j not in kept])
        return cls(
            groups=cells.index(family.codes, kept),
            columns=mean_columns(model, family.means, family.of_groups),
            alpha=question.alpha,
            within=cells.joined_names(family.by),
            averaged=rest and f"{rest}, with {question.weights} weights",
        )


def _check_method(model: FittedModel, family: Family, question: Question) -> None:
    """Refuse the methods whose assumptions the model does not meet."""
    method = question.method
    within = model.within.profiles.within if model.within else []
    if method in ("scheffe", "lsd") and set(family.factors + family.by) & set(within):
        raise ValueError(
            f'method="{method}" does not support within factors, because its '
            'F test needs one error for all the contrasts. Use method="holm".'
        )
    if method == "lsd" and not model.pools:
        raise ValueError(
            'method="lsd" needs one pooled variance for its F test. Otherwise '
            'use "auto", "games_howell", or "none".'
        )
    if model.robust_method and method != "auto":
        raise ValueError(
            f'method="{method}" refers to the t distribution, which robust statistics '
            'do not follow in small cells. Use method="auto", which simulates.'
        )
    if question.step_down and (model.draws is None or method != "auto"):
        raise ValueError(
            "step_down=True needs an adjustment by simulation, which PBAnova and "
            'MMLAnova give with method="auto". Otherwise use method="holm".'
        )


def _bounds(
    estimate: Floats, std_error: Floats, half_width: float | Floats, alternative: str
) -> dict[str, Floats]:
    margin, unbounded = half_width * std_error, np.inf * std_error
    below = unbounded if alternative == "less" else margin
    above = unbounded if alternative == "greater" else margin
    return {"lower": estimate - below, "upper": estimate + above}


def _describe(
    model: FittedModel,
    family: Family,
    question: Question,
    means: ComparedMeans,
    n_tested: int,
) -> dict[str, str]:
    cells, names = model.cells, model.cells.joined_names
    nested = [f"{names([f])} in {names(of)}" for f, of in family.means.nested.items()]
    optional = {
        "Within": means.within,
        "Averaged over": means.averaged,
        "Nested": "; ".join(nested),
        "Model": model_label(model.terms or [], cells.names),
        "Adjusted to": "the mean of each covariate" if cells.covariates else "",
    }
    return {
        "Compared": names(family.factors),
        **{name: text for name, text in optional.items() if text},
        "Family": f"{count(n_tested, 'contrast')} ({question.kind})",
        "Level": f"{question.alpha:g}, {question.alternative}",
        **model.facts,
    }


def compare_means(
    model: FittedModel, family: Family, question: Question, resampler: Resampler | None
) -> Analysis:
    """Estimate a family of contrasts, and adjust for their number."""
    _check_method(model, family, question)
    cells, spread = model.cells, family.spread()
    estimate = cells.scale * (family.matrix @ family.means.estimate)
    estimate = np.where(
        family.estimable, estimate + cells.center * family.offsets(), np.nan
    )
    std_error = cells.scale * family.unit * np.sqrt(spread.variance)
    usable = np.where(std_error > 0, std_error, np.nan)
    statistic, df = estimate / usable, model.variances.df(spread)
    if model.draws is not None and question.method == "auto":
        assert resampler is not None
        result = simulated_adjustment(model, resampler, family, question, statistic, df)
    else:
        result = classical_adjustment(model, family, question, statistic, df)

    is_simulated = result.mc_error is not None  # and so refers to no t distribution
    columns = {
        **family.sides(),
        "estimate": estimate,
        "std_error": std_error,
        "statistic": statistic,
        **({} if is_simulated else {"df": df}),
        **_bounds(estimate, usable, result.half_width, question.alternative),
        "pvalue": result.pvalue,
        **({"mc_error": result.mc_error} if is_simulated else {}),
        "reject": result.pvalue <= question.alpha,
    }
    table = pd.DataFrame(columns, index=family.index(cells))
    if is_simulated:
        table.attrs["df"] = float(np.fmin.reduce(df, initial=np.nan))

    means = ComparedMeans.of(model, family, question)
    shown = {name: means.columns[name] for name in ("mean", "std_error")}
    means_table = pd.DataFrame(
        {"n": family.means.n, **shown}, index=means.groups.copy()
    )
    attributes = {**result.attributes, "means_": means_table, "_means": means}
    all_notes = [
        *notes.unnamed_treatment_notes(model, question),
        *notes.zero_error_notes(model, family, std_error == 0),
        *notes.missing_group_notes(model.coefficients.cells, family, means.groups),
        *notes.contrast_notes(cells, family, question),
        *result.notes,
    ]
    if question.kind == "pairwise":
        letters, untested = family_letters(family, result.pvalue, question.alpha)
        means.columns["letters"] = letters
        attributes["letters_"] = pd.Series(letters, means_table.index, name="letters")
        all_notes += notes.untested_pair_notes(family, untested)
    legend = [notes.polynomial_legend(family)] if question.kind == "polynomial" else []
    n_tested = int(np.count_nonzero(~np.isnan(statistic)))
    facts = _describe(model, family, question, means, n_tested) | result.facts
    return Analysis(result.title, facts, table, attributes, all_notes, legend)

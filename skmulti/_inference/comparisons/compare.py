"""Answer a question about the means of a fitted model with labelled tables."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.messages import count
from ..._core.summary import Analysis
from ..._core.typing import Floats
from ..._model.family import LINKS
from ..._model.fitted import FittedModel
from ..._model.terms import model_label
from ..._numerics.resampling import Resampler
from ..fit import ComparedMeans, Fit
from ..means import mean_columns
from ..unbounded import mend
from . import notes
from .adjustments import classical_adjustment
from .best import Judge, compare_with_best
from .letters import family_letters
from .notes import row_labels, scale_of
from .questions import Adjustment, ContrastFamily, Question, check_direction
from .ranks import rank_table
from .simulated import simulated_adjustment
from .standardize import cohens_d

_COLUMNS = ("estimate", "std_error", "statistic", "df", "lower", "upper", "pvalue")
_RATIOS = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}


def compared_means(
    fit: Fit, family: ContrastFamily, question: Question
) -> ComparedMeans:
    """The groups of a family."""
    cells, kept = fit.model.cells, family.by + family.factors
    rest = cells.joined_names([j for j in cells.factors if j not in kept])
    means, spread = family.means, family.of_groups
    if family.standardised is not None:
        means = family.standardised
        spread = family.variances.spread(means.loadings)
    return ComparedMeans(
        groups=family.groups(cells),
        columns=mean_columns(fit, means, spread, question.alpha),
        alpha=question.alpha,
        within=", ".join(str(own.name) for own in family.stratum_labels(cells, 0)),
        averaged=rest and f"{rest}, with {question.weights} weights",
        scale=scale_of(fit.model, family).name,
        slope="" if question.slope is None else str(question.slope),
    )


def _is_simulated(model: FittedModel, question: Question) -> bool:
    is_one_test = question.alternative != "equivalence"
    is_asked = question.method in ("auto", "permutation")
    return model.draws is not None and is_asked and is_one_test


def _check_method(fit: Fit, family: ContrastFamily, question: Question) -> None:
    """Refuse the methods whose assumptions the model does not meet."""
    model, method = fit.model, question.method
    within = model.within.profiles.within if model.within else []
    if method in ("scheffe", "lsd") and set(family.factors + family.by) & set(within):
        raise ValueError(
            f'method="{method}" does not support within factors, because its '
            'F test needs one error for all the contrasts. Use method="holm".'
        )
    if method == "lsd" and not model.pools:
        raise ValueError(
            'method="lsd" needs pooled=True, or an estimator with one variance, for '
            'its F test. Otherwise use "auto", "games_howell", or "none".'
        )
    if not fit.follows_t and question.alternative == "equivalence":
        raise ValueError(
            'alternative="equivalence" refers to the t distribution, which robust '
            "statistics do not follow in small cells. Use two one-sided tests with "
            "null."
        )
    if not fit.follows_t and method != "auto":
        raise ValueError(
            f'method="{method}" refers to the t distribution, which robust statistics '
            'do not follow in small cells. Use method="auto", which simulates.'
        )
    if question.step_down and not _is_simulated(model, question):
        raise ValueError(
            "step_down=True needs an adjustment by simulation, which PBAnova and "
            'MMLAnova give with method="auto". Otherwise use method="holm".'
        )


def _bounds(
    estimate: Floats, std_error: Floats, half_width: float | Floats, alternative: str
) -> dict[str, Floats]:
    below, above = np.broadcast_to(half_width * std_error, (2, len(estimate)))
    below = np.inf * std_error if alternative == "less" else below
    above = np.inf * std_error if alternative == "greater" else above
    return {"lower": estimate - below, "upper": estimate + above}


def _describe(
    model: FittedModel,
    family: ContrastFamily,
    question: Question,
    means: ComparedMeans,
    n_tested: int,
) -> dict[str, str]:
    cells, names = model.cells, model.cells.joined_names
    nested = [f"{names([f])} in {names(of)}" for f, of in family.means.nested.items()]
    adjusted = family.blocks.describe()
    if adjusted and family.standardised is not None and family.blocks.values is None:
        adjusted = "the covariates of all the rows"
    optional = {
        "Slopes in": means.slope,
        "Within": means.within,
        "Averaged over": means.averaged,
        "Nested": "; ".join(nested),
        "Model": model_label(model.terms or [], cells.term_names),
        "Adjusted to": adjusted,
        "Effect": notes.effect_text(model, family),
        "Null value": f"{question.null:g}" if question.null else "",
        "Margin": "" if question.margin is None else f"{question.margin:g}",
    }
    return {
        "Compared": names(family.factors),
        **{name: text for name, text in optional.items() if text},
        "Family": f"{count(n_tested, 'contrast')} ({question.kind})",
        "Level": f"{question.alpha:g}, {question.alternative}",
        **model.facts,
    }


def judge_family(
    fit: Fit,
    resampler: Resampler | None,
    family: ContrastFamily,
    question: Question,
) -> tuple[dict[str, Floats], Adjustment]:
    """Estimate a family of contrasts, and adjust for their number."""
    model, cells, spread = fit.model, fit.model.cells, family.spread()
    estimate = cells.scale * (family.matrix @ family.means.estimate)
    estimate = np.where(
        family.estimable, estimate + cells.center * family.offsets(), np.nan
    )
    std_error = cells.scale * family.unit * np.sqrt(spread.variance)
    usable = np.where(std_error > 0, std_error, np.nan)
    unbounded = family.means.profiles(fit, family.matrix, std_error)

    # Two infinite averages of log odds say nothing of the groups' other strata.
    is_averaged = len(family.factors + family.by) < len(cells.factors)
    is_link = is_averaged and family.means.rates is None and family.standardised is None
    undetermined = [
        k for k, own in unbounded.items() if is_link and np.isnan(own.estimate)
    ]

    def against(value: float) -> Floats:
        statistic: Floats = (estimate - value) / usable
        statistic[list(unbounded)] = [
            own.statistic(value) for own in unbounded.values()
        ]
        statistic[undetermined] = np.nan
        return statistic

    null, df = question.null, model.variances.df(spread)
    if question.margin is None:
        statistic = against(null)
    else:  # the weaker of the two one-sided tests
        statistic = np.minimum(
            against(null - question.margin), -against(null + question.margin)
        )
    if _is_simulated(model, question):
        assert resampler is not None
        result = simulated_adjustment(model, resampler, family, question, statistic, df)
    else:
        result = classical_adjustment(fit, family, question, statistic, df)
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "statistic": statistic,
        "df": df,
        **_bounds(estimate, usable, result.half_width, question.alternative),
        "pvalue": result.pvalue,
    }
    mend(columns, unbounded, result.half_width)
    return columns, result


def _tabulate(
    model: FittedModel,
    family: ContrastFamily,
    question: Question,
    found: dict[str, Any],
    result: Adjustment,
    further: dict[str, Floats],
) -> pd.DataFrame:
    columns = family.sides() | {name: found[name] for name in _COLUMNS}
    if "rival" in found:
        columns["reference"] = columns["group"].take(found["rival"])
    if result.mc_error is not None:  # the statistic then refers to no t distribution
        del columns["df"]
        columns["mc_error"] = result.mc_error
    columns["reject"] = found["pvalue"] <= question.alpha
    if scale_of(model, family).ratio:
        for name, source in _RATIOS.items():
            columns[name] = LINKS["log"].inverse(found[source])
    columns |= further
    columns["label"] = row_labels(model.cells, family, question.kind)
    table = pd.DataFrame(columns, index=family.index(model.cells))
    if result.mc_error is not None:
        table.attrs["df"] = float(np.fmin.reduce(found["df"], initial=np.nan))
    return table


def _ranks(
    family: ContrastFamily, groups: pd.Index, columns: dict[str, Any], alpha: float
) -> pd.DataFrame:
    """A group whose mean is unknown has a rank if its differences are known."""
    has_pair = abs(family.matrix).T @ family.estimable.astype(float) > 0
    means = pd.Series(family.means.estimate, groups)
    known = means.where(has_pair | family.means.estimable)
    return rank_table(known, columns["statistic"], columns["pvalue"] <= alpha)


def compare_means(
    fit: Fit,
    family: ContrastFamily,
    question: Question,
    resampler: Resampler | None,
    judge: Judge | None = None,
) -> Analysis:
    """Answer a question with its table, the groups' means, and any letters and ranks.

    A `judge` takes the place of the model's t statistics and their adjustment.
    """
    model = fit.model
    _check_method(fit, family, question)
    check_direction(model.cells, family, question)
    judge = judge or partial(judge_family, fit, resampler)
    if question.kind == "best":
        columns, result = compare_with_best(family, question, judge)
    else:
        columns, result = judge(family, question)

    means = compared_means(fit, family, question)
    shown = {name: values for name, values in means.columns.items() if name != "df"}
    means_table = pd.DataFrame(
        {"n": family.means.n, **shown}, index=means.groups.copy()
    )
    attributes = {**result.attributes, "means_": means_table}
    is_unbounded = np.isinf(columns["std_error"])
    all_notes = [
        *notes.unnamed_treatment_notes(model, question),
        *notes.zero_error_notes(model, family, columns["std_error"] == 0),
        *notes.few_cluster_notes(family, columns["std_error"]),
        *notes.undetermined_notes(family, is_unbounded & np.isnan(columns["pvalue"])),
        *notes.missing_group_notes(model.coefficients.cells, family, means.groups),
        *family.blocks.notes(model.coefficients.cells),
        *result.notes,
    ]
    if question.kind == "pairwise" and question.margin is None and not question.null:
        letters, untested = family_letters(family, result.pvalue, question.alpha)
        means.columns["letters"] = letters
        attributes["letters_"] = pd.Series(letters, means_table.index, name="letters")
        attributes["ranks_"] = _ranks(family, means.groups, columns, question.alpha)
        means = means._replace(ranks=attributes["ranks_"].copy())
        all_notes += notes.untested_pair_notes(family, untested)
    n_tested = int(np.count_nonzero(~np.isnan(columns["statistic"])))
    facts = _describe(model, family, question, means, n_tested) | result.facts
    standardized: dict[str, Floats] = {}
    if question.standardize:
        standardized, facts["Cohen's d"] = cohens_d(fit, columns)
    table = _tabulate(model, family, question, columns, result, standardized)
    legend = notes.legend(model, family, question, is_unbounded.any())
    shown = {"means": means, "scores": result.scores}
    return Analysis(result.title, facts, table, attributes, all_notes, legend, shown)

"""The scale on which a model with a link compares its means."""

from dataclasses import replace

import numpy as np

from ..._core.messages import quote
from ..._core.names import find_factors
from ..._model.family import LINKS, NORMAL
from ..._model.fitted import FittedModel
from ..fit import Fit
from ..means import Means, marginal_means
from ..standardised import StandardisedFit, on_scale
from .questions import ContrastFamily, Question, make_family

_SCALES = {
    "difference": NORMAL.link,
    "ratio": LINKS["log"],
    "odds_ratio": LINKS["logit"],
}
EFFECTS = ("auto", *_SCALES, "link")
_MOST_PROFILED = 40  # coefficients, past which their own profile likelihood is slow


def _check_effect(fit: Fit, effect: str) -> None:
    own = fit.model.link or NORMAL.link
    if effect == "odds_ratio" and own.name != "logit":
        raise ValueError(
            'effect="odds_ratio" needs probabilities, as family="binomial" gives. '
            "Leave effect out."
        )
    if not isinstance(fit, StandardisedFit) and _SCALES.get(effect, own) is not own:
        raise ValueError(
            f'effect="{effect}" averages predicted risks or rates over the rows, which '
            "this model cannot do. Leave effect out, or fit a GLMAnova."
        )


def _has_one_ratio(fit: Fit, family: ContrastFamily) -> bool:
    """Whether the contrasts are the same at every value of what is averaged over."""
    cells, values = fit.model.cells, family.blocks.values
    fixed = {*family.factors, *family.by}
    if values is not None:
        fixed.update(np.array(cells.measured)[~np.isnan(values[0])])
    involved = [set(t) for t in fit.model.terms or [] if set(t) & set(family.factors)]
    is_constant = all(term <= fixed for term in involved) and not family.means.nested
    return is_constant and not family.offsets().any()


def _uses_own_ratio(fit: Fit, family: ContrastFamily, means: Means) -> bool:
    """Groups without events need a profile, which is quicker on standardised means."""
    assert means.rates is not None
    terms = [set(term) for term in fit.model.terms or []]
    is_saturated = set().union(*terms) in terms and not fit.model.cells.covariates
    is_slow = fit.profile is None or len(fit.profile.free) > _MOST_PROFILED
    needs_profile = means.rates.is_at_end.any()
    return _has_one_ratio(fit, family) and not (
        needs_profile and (is_saturated or is_slow)
    )


def _covariate_of_slopes(
    model: FittedModel, family: ContrastFamily, question: Question
) -> int:
    cells = model.cells
    covariate, *others = find_factors(question.slope, cells.names, "slope")
    if others or covariate not in cells.measured:
        raise ValueError(
            f"slope must name one of the covariates; got {quote(question.slope)}."
        )
    terms = [set(term) for term in model.terms or [] if covariate in term]
    if question.kind != "means" and not any(
        term & set(family.factors) for term in terms
    ):
        name, factor = cells.names[covariate], cells.names[family.factors[0]]
        raise ValueError(
            f"The model gives all these groups one slope in {quote(name)}. To compare "
            f"slopes, fit it with terms=[{quote(factor)}, {quote((factor, name))}]."
        )
    return covariate


def _slopes(model: FittedModel, family: ContrastFamily, question: Question) -> Means:
    """Each group's slope, as a difference of its means. A curve's is its tangent."""
    covariate, cells = (
        _covariate_of_slopes(model, family, question),
        model.coefficients.cells,
    )
    place, moments = cells.covariates.index(covariate), cells.covariate_moments
    values = family.blocks.of_groups(len(family.codes))
    if values is None:
        values = np.full((len(family.codes), len(cells.measured)), np.nan)
    mean = (moments.center + moments.scale * moments.overall_mean)[place]
    values[:, place] = np.nan_to_num(values[:, place], nan=mean)
    step = moments.scale[place] * (1 if cells.degrees.get(covariate, 1) < 3 else 1e-3)
    shift = step / 2 * np.eye(values.shape[1])[place]
    groups = family.by + family.factors, family.codes, question.weights
    high, low = (
        marginal_means(model, *groups, values + own) for own in (shift, -shift)
    )
    assert high.weights is not None
    return high._replace(
        estimate=(high.estimate - low.estimate) / step,
        loadings=(high.loadings - low.loadings) / step,
        defect=high.defect - low.defect,
        weights=(high.weights - low.weights) / step,
    )


def for_slopes(fit: Fit) -> Fit:
    """Slopes have no origin to add, and stay on the scale of any link."""
    cells = replace(fit.model.cells, center=0.0, link="")
    return replace(fit, model=replace(fit.model, cells=cells))


def family_of_effects(fit: Fit, question: Question) -> ContrastFamily:
    """Apply the contrasts of a question to a fit's means, on the scale it asks for."""
    _check_effect(fit, question.effect)
    family = make_family(fit.model, question)
    if question.slope is not None:
        return replace(family, means=_slopes(fit.model, family, question))
    if not isinstance(fit, StandardisedFit) or question.effect == "link":
        return family
    values = family.blocks.of_groups(len(family.codes))
    kept = family.by + family.factors
    means = fit.standardised_means(kept, family.codes, question.weights, values)
    if question.effect == "auto" and _uses_own_ratio(fit, family, means):
        return replace(family, standardised=means)
    scale = _SCALES.get(question.effect, fit.sample.family.link)
    return replace(family, means=on_scale(means, scale), standardised=means)

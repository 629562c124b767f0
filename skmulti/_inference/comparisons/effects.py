"""The scale on which a model with a link compares its means."""

from dataclasses import replace

import numpy as np

from ..._model.family import LINKS, NORMAL
from ..fit import Fit
from ..means import Means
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


def family_of_effects(fit: Fit, question: Question) -> ContrastFamily:
    """Apply the contrasts of a question to a fit's means, on the scale it asks for."""
    _check_effect(fit, question.effect)
    family = make_family(fit.model, question)
    if not isinstance(fit, StandardisedFit) or question.effect == "link":
        return family
    values = family.blocks.of_groups(len(family.codes))
    kept = family.by + family.factors
    means = fit.standardised_means(kept, family.codes, question.weights, values)
    if question.effect == "auto" and _uses_own_ratio(fit, family, means):
        return replace(family, standardised=means)
    scale = _SCALES.get(question.effect, fit.sample.family.link)
    return replace(family, means=on_scale(means, scale), standardised=means)

"""The error strata of a repeated-measures design.

Each effect of the within factors, the empty one included, has its own stratum. There
the profiles are reduced to that effect's orthonormal contrasts, and the model of the
between factors is fitted to the result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.typing import Floats, Term
from ..._model.coefficients import CellCoefficients
from ..._model.data.profiles import Profiles
from ..._model.linear.hypotheses import Hypothesis, NestedFits
from ..._model.linear.least_squares import WeightedFit
from ..._model.terms import between_part, within_part


def _contrasts(profiles: Profiles, effect: Term) -> Floats:
    """Orthonormal columns over the within cells."""
    contrasts: Floats = np.ones((1, 1))
    for factor, size in zip(profiles.within, profiles.within_sizes, strict=True):
        average = np.full((size, 1), size**-0.5)
        own = linalg.helmert(size).T if factor in effect else average
        contrasts = np.kron(contrasts, own)
    return contrasts


class Stratum(NamedTuple):
    """One within effect, and the tests of the terms that hold it."""

    contrasts: Floats  # within cells x the effect's degrees of freedom
    values: Floats  # the between cells' statistics x the same
    fit: WeightedFit  # of the between model
    hypotheses: dict[Term, Hypothesis]


def find_strata(
    profiles: Profiles, terms: Sequence[Term], ss_type: int
) -> dict[Term, Stratum]:
    """The strata that a model's terms fall in, by within effect."""
    within = profiles.within
    models = NestedFits(CellCoefficients.of(profiles.between, []).fit)
    by_effect: dict[Term, list[Term]] = {(): []}
    for term in terms:
        by_effect.setdefault(within_part(term, within), []).append(term)
    strata, known = {}, {}
    for effect, own in by_effect.items():
        model = tuple(filter(None, (between_part(term, within) for term in own)))
        if model not in known:
            known[model] = models.hypotheses(model, ss_type)
        if effect and () not in known[model]:
            known[model][()] = models.intercept(model, ss_type)
        hypotheses = {term: known[model][between_part(term, within)] for term in own}
        contrasts = _contrasts(profiles, effect)
        values = profiles.values @ contrasts
        strata[effect] = Stratum(contrasts, values, models.fit(model), hypotheses)
    return strata

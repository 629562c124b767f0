"""The error strata of a repeated-measures design.

Each effect of the within factors, the empty one included, has its own stratum. There
the profiles are reduced to that effect's orthonormal contrasts, and the model of the
between factors is fitted to the result.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._core.typing import Floats, Term
from .cells import Cells
from .hypotheses import Hypothesis, LeastSquares
from .least_squares import WeightedFit
from .profiles import Profiles
from .terms import closure, model_terms


def between_part(term: Term, within: Sequence[int]) -> Term:
    """A term without its within factors."""
    return tuple(factor for factor in term if factor not in within)


def within_part(term: Term, within: Sequence[int]) -> Term:
    """A term's within factors."""
    return tuple(factor for factor in term if factor in within)


def repeated_terms(
    specs: Any, max_order: Any, cells: Cells, within: Sequence[int]
) -> list[Term]:
    """The model's terms, with each margin that belongs to another stratum."""
    terms = model_terms(
        specs, max_order, cells.names, cells.covariates, cells.set_aside
    )
    if specs is None:  # the between model holds the covariates in every stratum
        of_within = [t for t in terms if t == within_part(t, within)]
        slopes = [tuple(sorted((k, *t))) for k in cells.covariates for t in of_within]
        terms += [
            term for term in slopes if max_order is None or len(term) <= max_order
        ]
    expanded = []
    for term in terms:
        for effect in closure([within_part(term, within)]):
            expanded += [effect, tuple(sorted(between_part(term, within) + effect))]
    # What the user listed keeps its order, which matters to sums of Type I.
    listed = set(terms)
    in_order = [t for t in expanded if t not in listed]
    return sorted(dict.fromkeys(filter(None, terms + in_order)), key=len)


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
    within, models = profiles.within, LeastSquares(profiles.between)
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


class Residuals(NamedTuple):
    """What a between model leaves of some within contrasts."""

    rows: Floats  # their cross-products are the residuals'
    df: int


def pooled_residuals(
    profiles: Profiles, fit: WeightedFit | None, contrasts: Floats
) -> Residuals:
    """The variation within the between cells, and their misfit to the model."""
    rows = profiles.deviations @ contrasts
    n_parameters = len(profiles.values)
    if fit is not None:
        rows = np.vstack([rows, fit.residuals_of(profiles.values @ contrasts)])
        n_parameters = fit.space.rank
    if np.linalg.norm(rows) < profiles.rounding:
        rows = np.zeros_like(rows)
    return Residuals(rows, profiles.between.n_rows - n_parameters)

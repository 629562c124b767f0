"""The error strata of a design with subjects, and its model.

Each effect of the within factors, the empty one included, has its own stratum. There
the profiles are reduced to that effect's orthonormal contrasts, and the model of the
between factors is fitted to the result.

A contrast is in effect computed for each subject, and those numbers are analysed by the
model of the between factors. Its variance therefore needs no sphericity.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.messages import listing
from ..._core.typing import Bools, Floats, Term
from ..._model.cells import Cells
from ..._model.fitted import CellCoefficients, FittedModel, Within
from ..._model.linear.hypotheses import Hypothesis, NestedFits
from ..._model.linear.weighted import WeightedFit
from ..._model.rows import Profiles, compact_root
from ..._model.terms import between_part, between_terms, within_part
from ..._model.variances import (
    error_term,
    pooled_variances,
    residual_variances,
    shares_slopes,
)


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


def separate_roots(
    profiles: Profiles, fit: WeightedFit | None, contrasts: Floats
) -> tuple[Floats, Floats]:
    """A root of each between cell's covariance of some within contrasts, and its df.

    The roots are cells x rank x contrasts, padded with zeros. They come from the same
    residuals as `residual_variances`.
    """
    between = profiles.between
    rows = profiles.deviations @ contrasts
    owner = profiles.owner
    df = residual_variances(between, fit).cell_df
    if fit is not None and shares_slopes(between, fit):
        rows = np.vstack([rows, fit.residuals_of(profiles.values @ contrasts)])
        owner = np.append(owner, between.statistics.cell)
    ends = np.cumsum(np.bincount(owner, minlength=len(df)))
    parts = np.split(rows[np.argsort(owner, kind="stable")], ends[:-1])
    roots = [compact_root(part, profiles.rounding) for part in parts]
    padded = np.zeros((len(df), max(map(len, roots)), contrasts.shape[1]))
    for cell, root in enumerate(roots):
        padded[cell, : len(root)] = root / np.sqrt(max(df[cell], 1))
    return padded, df


def _explain(between: Cells, pools: bool, is_unknown: Bools) -> list[str]:
    if not is_unknown.any():
        return []
    if pools or not between.factors:
        return [
            "The model has as many parameters as there are subjects, so no error "
            "remains and the tests are NaN. Add subjects, or leave out "
            "interactions with terms or max_order."
        ]
    return [
        "These groups have too few subjects for a covariance of their own, so "
        f"results that need it are NaN: {listing(between.labels(is_unknown))}."
    ]


def fit_strata(of_rows: FittedModel, profiles: Profiles) -> FittedModel:
    """Correct a model that took the rows as independent. Its predictions stand."""
    between, statistics = profiles.between, profiles.between.statistics
    terms = of_rows.terms and between_terms(of_rows.terms, profiles.within)
    coefficients = CellCoefficients.of(between, terms)
    fit = None if terms is None else coefficients.fit
    every = np.eye(profiles.values.shape[1])
    if of_rows.pools:
        of_means = pooled_variances(between, error_term(between, fit))
        residuals = pooled_residuals(profiles, fit, every)
        root = compact_root(residuals.rows, profiles.rounding)
        roots = (root / np.sqrt(max(residuals.df, 1)))[None]
        root_of = np.zeros_like(statistics.cell)
        is_unknown = np.array([residuals.df == 0])
    else:
        of_means = residual_variances(between, fit)
        roots, root_of = separate_roots(profiles, fit, every)[0], statistics.cell
        is_unknown = of_means.cell_df == 0
    if is_unknown.any() or not roots.shape[1]:
        # Every contrast that touches an unknown covariance must come out NaN.
        padding = len(every) - roots.shape[1]
        roots = np.pad(roots, [(0, 0), (0, padding), (0, 0)])
        roots[is_unknown] = every

    rank = roots.shape[1]
    values = np.where(is_unknown[root_of], np.nan, 1 / statistics.weight)
    variances = replace(
        of_means,
        values=np.repeat(values, rank),
        cell=np.repeat(statistics.cell, rank),
        notes=_explain(between, of_rows.pools, is_unknown),
        rank=rank,
    )
    within = Within(profiles, roots, root_of, of_means)
    return replace(
        of_rows, coefficients=coefficients, variances=variances, within=within
    )

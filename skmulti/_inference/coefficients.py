"""A model's coefficients against each factor's first level, as R prints them."""

from collections.abc import Iterator
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy import sparse

from .._core.names import distinct_texts, joinable_columns
from .._core.typing import Floats, Ints, Term
from .._model.cells import Cells
from .._model.terms import closure, term_labels
from .._numerics.arrays import group_rows
from .comparisons.compare import judge_family
from .comparisons.contrasts import from_weights
from .comparisons.questions import ContrastFamily, Question, read_at
from .fit import Fit
from .means import marginal_means

MAX_COMBINATIONS = 20_000  # of levels, summed over the terms


class Coefficient(NamedTuple):
    """A weighted sum of the model's means, at some levels and covariates."""

    term: Term  # with a power's own position in place of its covariate's
    levels: tuple[int, ...]
    codes: Ints
    values: Floats
    weights: Floats


def _along_covariates(
    cells: Cells, term: Term
) -> Iterator[tuple[Term, Floats, Floats]]:
    """The values and the weights that give the mean at zero, or each power's slope."""
    measured = cells.measured
    covariate = next((k for k in term if k in measured), None)
    if covariate is None:
        yield term, np.zeros((1, len(measured))), np.ones(1)
        return
    place, degree = measured.index(covariate), cells.degrees.get(covariate, 1)
    moments = cells.covariate_moments
    x = moments.center[place] + moments.scale[place] * np.arange(degree + 1)
    values = np.full((len(x), len(measured)), np.nan)
    values[:, place] = x
    curves = [Polynomial.fit(x, unit, degree).convert().coef for unit in np.eye(len(x))]
    powers = [
        covariate,
        *(k for k, own in cells.powers.items() if own.base == covariate),
    ]
    for power, weights in zip(powers, np.transpose(curves)[1:], strict=True):
        yield tuple(power if k == covariate else k for k in term), values, weights


def _of_term(cells: Cells, term: Term, terms: list[Term]) -> Iterator[Coefficient]:
    """A factor is taken against its first level, unless the term is nested in it."""
    factors = [k for k in term if k in cells.factors]
    differenced = [k for k in factors if tuple(j for j in term if j != k) in terms]
    subsets = [
        own for n in range(len(differenced) + 1) for own in combinations(differenced, n)
    ]
    signs = np.array([(-1.0) ** len(own) for own in subsets])
    # R varies the first factor fastest.
    grid = np.ndindex(*(cells.sizes[k] for k in reversed(factors)))
    shown = [own[::-1] for own in grid]
    for label, values, weights in _along_covariates(cells, term):
        for levels in shown:
            cell = np.zeros(len(cells.names), dtype=int)
            cell[factors] = levels
            if not cell[differenced].all():
                continue
            codes = np.tile(cell, (len(subsets), 1))
            for row, at_first in zip(codes, subsets, strict=True):
                row[list(at_first)] = 0
            points = (
                codes.repeat(len(weights), axis=0),
                np.tile(values, (len(signs), 1)),
            )
            yield Coefficient(label, levels, *points, np.outer(signs, weights).ravel())


def _coded_terms(listed: list[Term]) -> list[Term]:
    """The intercept, the terms, and the margins of any that has none."""
    terms = list(dict.fromkeys([(), *listed]))
    for term in listed:
        if not any(own in terms for own in combinations(term, max(len(term) - 1, 0))):
            terms += [own for own in closure([term]) if own not in terms]
    return sorted(terms, key=len)


def _index(cells: Cells, names: list[object], rows: list[Coefficient]) -> pd.Index:
    texts = joinable_columns([distinct_texts(own) for own in cells.levels], ":")
    levels = []
    for row in rows:
        factors = [k for k in row.term if k in cells.factors]
        pairs = zip(factors, row.levels, strict=True)
        levels.append(":".join(texts[factor][code] for factor, code in pairs))
    terms = term_labels([row.term for row in rows], names)
    return pd.MultiIndex.from_arrays([terms, levels], names=["term", "level"])


def _check_size(cells: Cells, terms: list[Term]) -> None:
    size = sum(
        prod(int(cells.sizes[k]) for k in term if k in cells.factors) for term in terms
    )
    if size > MAX_COMBINATIONS:
        raise ValueError(
            f"The terms have {size:,} combinations of levels, and coefficients_ has a "
            f"limit of {MAX_COMBINATIONS:,}. Lower max_order, or use compare."
        )


def coefficients_table(fit: Fit, alpha: float) -> pd.DataFrame:
    """Each coefficient with its own test and interval, on the model's scale."""
    model, cells = fit.model, fit.model.cells
    terms = _coded_terms(fit.sample.listed_terms)
    _check_size(cells, terms)
    has_intercept = fit.class_counts is None  # ordered classes have thresholds
    rows = [
        own
        for term in terms[not has_intercept :]
        for own in _of_term(cells, term, terms)
    ]
    codes = np.vstack([row.codes for row in rows])[:, cells.factors]
    values = np.vstack([row.values for row in rows])
    keys = [*codes.T, *(pd.factorize(x, use_na_sentinel=False)[0] for x in values.T)]
    point, members = group_rows(keys, len(codes))
    of_points = np.repeat(np.arange(len(rows)), [len(row.weights) for row in rows])
    weights = np.concatenate([row.weights for row in rows])
    matrix = sparse.csr_array((weights, (of_points, point)))
    at = values[members] if cells.covariates else None
    means = marginal_means(model, cells.factors, codes[members], "equal", at)
    family = ContrastFamily(
        factors=cells.factors,
        by=[],
        levels=pd.RangeIndex(len(members)),
        strata=np.empty((1, 0), dtype=int),
        codes=codes[members],
        means=means,
        variances=model.variances,
        contrasts=from_weights([""] * len(rows), matrix),
        matrix=matrix,
        blocks=read_at(None, cells),
    )
    columns, _ = judge_family(
        fit, None, family, Question({}, alpha=alpha, method="none")
    )
    return pd.DataFrame(columns, _index(cells, fit.sample.shown_names, rows))

"""The sum-to-zero effects of a fitted model's factors."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.labels import distinct_texts, joinable_columns
from .._core.messages import listing
from .._core.typing import Floats, Term
from .._model.coefficients import CellCoefficients
from .._model.data.cells import Cells
from .._model.fitted import FittedModel
from .._model.linear.least_squares import WeightedFit
from .._model.linear.parameters import N_PROBES, Parameters, is_estimable
from .._model.terms import closure, contains, term_labels
from .._numerics.grouping import find_rows


class _EffectFinder:
    """Centres the parameters of each term over the grid of its levels."""

    def __init__(self, fit: WeightedFit, parameters: Parameters | None) -> None:
        self.fit, self.design, self._given = fit, fit.space.design, parameters
        gaps = [t for t in fit.space.terms if not self.design.is_complete(t)]
        # The effects of these terms involve an empty combination of levels.
        self.entangled = set(closure(gaps)) if gaps else set()

    @property
    def _parameters(self) -> Parameters:
        return self._given or self.fit.parameters

    @cached_property
    def _stacks(self) -> dict[Term, Floats]:
        """By occupied combination of each term: estimate, root, and then probes."""
        parameters = self._parameters
        stack = np.column_stack(
            [parameters.estimate, parameters.root, parameters.probes]
        )
        stack = np.vstack([stack, np.zeros(stack.shape[1])])
        stacks, start = {}, 0
        for term, listed in zip(parameters.terms, parameters.combinations, strict=True):
            if parameters.covariate_of(term) is None:
                found = find_rows(listed, self.design.combinations(term))
                stacks[term] = stack[np.where(found >= 0, start + found, -1)]
            start += len(listed)
        return stacks

    @cached_property
    def _containers(self) -> dict[Term, list[Term]]:
        """For each term, those with parameters that contain it."""
        containers = defaultdict(list)
        for outer in self._stacks:
            for term in closure([outer]):
                containers[term].append(outer)
        return containers

    def _averaged(self, term: Term, outer: Term) -> Floats:
        """A containing term's parameters, averaged over the factors that it adds."""
        shape = [self.design.sizes[factor] for factor in outer]
        grid = self._stacks[outer].reshape([*shape, -1])
        others = tuple(axis for axis, factor in enumerate(outer) if factor not in term)
        return np.asarray(grid.sum(axis=others) / math.prod(shape[j] for j in others))

    def _own_var(self, term: Term) -> Floats | float:
        """The same for the absorbed term's independent parts, with squared weights."""
        absorbed = self.fit.space.absorbed
        if not contains(absorbed, term):
            return 0.0
        shape = [self.design.sizes[factor] for factor in absorbed]
        var = self._parameters.own_var[: self.fit.space.n_groups].reshape(shape)
        for axis, factor in enumerate(absorbed):
            of_mean = var.sum(axis=axis, keepdims=True) / shape[axis] ** 2
            own = var * (1 - 2 / shape[axis]) if factor in term else 0
            var = own + of_mean
        return var.ravel()

    def effects(self, term: Term) -> Floats:
        """A term's effects and their variances, by occupied combination."""
        size = len(self.design.combinations(term))
        if term in self.entangled:
            return np.full((2, size), np.nan)
        grid = np.asarray(sum(self._averaged(term, t) for t in self._containers[term]))
        for axis in range(len(term)):
            grid = grid - grid.mean(axis=axis, keepdims=True)
        stack = grid.reshape(size, -1)
        variance = self._own_var(term) + np.sum(stack[:, 1:-N_PROBES] ** 2, axis=1)
        estimable = is_estimable(stack[:, -N_PROBES:])
        return np.where(estimable, [stack[:, 0], variance], np.nan)


class Effects(NamedTuple):
    """A table of estimates for users, and what deserves a warning."""

    table: pd.DataFrame
    notes: list[str]


def effects_table(
    fit: WeightedFit,
    cells: Cells,
    dispersion: float | Callable[[Term], float],
    df: float,
    parameters: Parameters | None = None,
) -> Effects:
    """Every effect, at the covariates' means. Variances scale by `dispersion`.

    `parameters` replace the fit's, if its weights are not the values' precisions.
    """
    finder = _EffectFinder(fit, parameters)
    texts = [distinct_texts(levels) for levels in cells.levels]
    all_terms = [
        t for t in closure(fit.space.terms) if not set(t) & set(cells.covariates)
    ]
    if len(all_terms[-1]) > 1:
        texts = joinable_columns(texts, ":")
    terms, levels, parts, unknown = [], [], [], []
    for term, name in zip(all_terms, term_labels(all_terms, cells.names), strict=True):
        combinations = fit.space.design.combinations(term).tolist()
        terms += [name] * len(combinations)
        levels += [
            ":".join([texts[f][code] for f, code in zip(term, row, strict=True)])
            for row in combinations
        ]
        own = dispersion(term) if callable(dispersion) else dispersion
        parts.append(finder.effects(term) * [[1], [own]])
        if np.isnan(parts[-1][0]).any():
            unknown.append(name)
    notes = []
    if unknown:
        notes.append(
            "Empty cells or confounded factors leave some effects of "
            f"{listing(unknown)} undetermined; they are NaN in effects_."
        )
    estimate, variance = np.concatenate(parts, axis=1)
    estimate = estimate * cells.scale
    estimate[0] += cells.center
    keys = [pd.factorize(np.array(key, dtype=object)) for key in (terms, levels)]
    index = pd.MultiIndex(
        [distinct for _, distinct in keys],
        [codes for codes, _ in keys],
        names=["term", "level"],
        verify_integrity=False,
    )
    std_error = np.sqrt(variance) * cells.scale
    columns = {"estimate": estimate, "std_error": std_error}
    table = pd.DataFrame(columns, index=index)
    table.attrs["df"] = float(df or np.nan)
    return Effects(table, notes)


def separate_effects(model: FittedModel) -> Effects:
    """The effects when each cell has its own variance, on the smallest cell's df."""
    assert isinstance(model.coefficients, CellCoefficients)
    df = int(model.variances.cell_df.min())
    dispersion = model.predictor.dispersion if df else np.nan
    fit, parameters = model.coefficients.fit, model.predictor.parameters
    return effects_table(fit, model.cells, dispersion, df, parameters)

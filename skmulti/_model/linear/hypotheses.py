"""The hypotheses of Types I, II and III, as the differences between two models."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._core.typing import Floats, Term
from ..._numerics.factoring import RANK_TOLERANCE, find_pivots, thin_qr
from ..terms import closure, contains, maximal
from .design import MAX_DESIGN_ENTRIES
from .factorization import Factorization
from .least_squares import WeightedFit
from .spaces import ModelSpace

# Up to this many terms, as three factors have, each smaller model is fitted by itself.
_FEW_TERMS = 7
# A wider ratio of weights, as precisions may have, could hide the rank of a column.
_WIDEST_WEIGHTS = 1e7


class Hypothesis(ABC):
    """What a bigger model fits beyond a smaller one that is nested in it."""

    df: int
    values: Floats  # those that were observed

    @abstractmethod
    def gain_of(self, values: Floats) -> Floats:
        """The difference in the fits to some values, times their root weights."""

    @cached_property
    def gain(self) -> Floats:
        """The `gain_of` the observed values."""
        return self.gain_of(self.values)

    @property
    def sum_sq(self) -> float:
        """Taken from the difference of the fits, so that nothing cancels."""
        return float(self.gain @ self.gain) if self.df else 0.0

    def basis(self) -> Floats:
        """Orthonormal columns that span every gain."""
        trials = np.random.default_rng(0).normal(size=(len(self.values), self.df + 8))
        left = np.linalg.svd(self.gain_of(trials), full_matrices=False)[0]
        return np.asarray(left[:, : self.df])


class TwoFits(Hypothesis):
    """A hypothesis whose two models are fitted separately."""

    def __init__(self, small: WeightedFit, big: WeightedFit) -> None:
        self.small, self.big, self.values = small, big, big.values
        self.df = big.space.rank - small.space.rank

    def gain_of(self, values: Floats) -> Floats:
        """The difference of the two fits' residuals."""
        return self.small.residuals_of(values) - self.big.residuals_of(values)


class _Projection(Hypothesis):
    """A hypothesis that is given by its coordinates in the full model."""

    def __init__(self, full: Floats, coordinates: Floats, fit: WeightedFit) -> None:
        self._full, self._coordinates = full, coordinates
        self._root_weights = np.sqrt(fit.weights)
        self.values, self.df = fit.values, coordinates.shape[1]

    def gain_of(self, values: Floats) -> Floats:
        scaled = (values.T * self._root_weights).T
        amounts = self._coordinates.T @ (self._full.T @ scaled)
        return np.asarray(self._full @ (self._coordinates @ amounts))

    def basis(self) -> Floats:
        return self._full @ self._coordinates


def terms_before(terms: Sequence[Term], term: Term, ss_type: int) -> list[Term]:
    """The terms that a term is adjusted for, apart from those that contain it."""
    if ss_type == 1:
        return list(terms[: terms.index(term)])
    is_within = set(term).issubset
    return [other for other in terms if not is_within(other)]


def _higher_terms(terms: Sequence[Term], term: Term) -> list[Term]:
    """What a Type III test keeps of the terms that contain a term, by sum to zero."""
    above = [other for other in terms if contains(other, term) and other != term]
    spanned = set(closure([*terms_before(terms, term, 3), term])) if above else {()}
    return [other for other in closure(above) if other not in spanned]


class NestedFits:
    """A fit, and those of other terms to the same values, each of them made once."""

    def __init__(self, full: WeightedFit) -> None:
        self.design, self.values, self.weights = (
            full.space.design,
            full.values,
            full.weights,
        )
        self._fits = {tuple(maximal(full.space.terms)): full}

    def _fit_space(self, space: ModelSpace) -> WeightedFit:
        return WeightedFit(space, self.values, self.weights)

    def fit(self, terms: Sequence[Term]) -> WeightedFit:
        """The fit of some terms and their margins."""
        key = tuple(maximal(terms))
        if key not in self._fits:
            self._fits[key] = self._fit_space(ModelSpace(self.design, key))
        return self._fits[key]

    def _two_fits(self, terms: Sequence[Term], term: Term, ss_type: int) -> TwoFits:
        rest = terms_before(terms, term, ss_type)
        higher = _higher_terms(terms, term) if ss_type == 3 else []
        if not higher:
            return TwoFits(self.fit(rest), self.fit([*rest, term]))
        extra = np.hstack([self.design.sum_to_zero(other) for other in higher])
        small = self._fit_space(ModelSpace(self.design, rest, extra))
        return TwoFits(small, self.fit(terms))

    def intercept(self, terms: Sequence[Term], ss_type: int) -> Hypothesis:
        """That the overall mean is zero: weighted by size, or for Type III equally."""
        root = np.sqrt(self.weights)[:, None]
        direction = self.design.is_mean[:, None] * root
        if ss_type == 3 and terms:
            others = np.hstack([self.design.sum_to_zero(t) for t in closure(terms)[1:]])
            basis = thin_qr(others[:, find_pivots(others).independent] * root)[0]
            direction = direction - basis @ (basis.T @ direction)
        size = np.linalg.norm(direction)
        df = int(size > RANK_TOLERANCE * root.max())
        return _Projection(direction / (size or 1), np.ones((1, df)), self.fit(terms))

    def _factorization(self, terms: Sequence[Term]) -> Factorization | None:
        """One factorisation of the whole model, if that is less work than many fits."""
        if len(terms) <= _FEW_TERMS or self.fit(terms).space.split is not None:
            return None
        if self.weights.max() > _WIDEST_WEIGHTS * self.weights.min():
            return None
        every, sizes = closure(terms), self.design.sizes
        width = sum(math.prod(max(sizes[f] - 1, 1) for f in term) for term in every)
        n_rows = len(self.design)
        if width > 4 * n_rows or width * n_rows > MAX_DESIGN_ENTRIES:
            return None
        return Factorization(self.design, every, self.weights)

    def hypotheses(self, terms: Sequence[Term], ss_type: int) -> dict[Term, Hypothesis]:
        """The hypothesis of each term of a model."""
        factorization = self._factorization(terms)
        if factorization is None:
            # The largest models go first, so that one past the limits is refused at
            # once.
            tests = {t: self._two_fits(terms, t, ss_type) for t in reversed(terms)}
            return {term: tests[term] for term in terms}
        if ss_type == 1:
            steps = [closure([term]) for term in [(), *terms]]
            coordinates = factorization.in_sequence(steps)[1:]
        else:
            coordinates = [_between(factorization, terms, t, ss_type) for t in terms]
        full = self.fit(terms)
        return {
            term: _Projection(factorization.basis, own, full)
            for term, own in zip(terms, coordinates, strict=True)
        }


def _between(
    factorization: Factorization, terms: Sequence[Term], term: Term, ss_type: int
) -> Floats:
    small = closure(terms_before(terms, term, ss_type))
    if ss_type == 3:
        small += _higher_terms(terms, term)
    return factorization.between(small, small + closure([term]))

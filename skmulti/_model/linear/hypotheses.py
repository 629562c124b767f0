"""The hypotheses of Types I, II and III, as the differences between two models.

With sum-to-zero coding, each smaller model is a subset of the full model's columns.
What it loses is spanned by the estimable functions of the parameters that it drops, and
those follow from the full model's triangular factor.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._core.typing import Floats, Ints, Term
from ..._numerics.arrays import RANK_TOLERANCE, find_pivots, thin_qr
from ..terms import closure, contains, maximal
from .spaces import MAX_DESIGN_ENTRIES, DesignColumns, ModelSpace
from .weighted import WeightedFit


def _added(columns: Floats, basis: Floats, rank: int) -> Floats:
    """The `rank` orthonormal directions that some columns add to a basis."""
    remainder = columns - basis @ (basis.T @ columns)
    remainder -= basis @ (basis.T @ remainder)
    if rank == columns.shape[1]:
        return thin_qr(remainder)[0]
    return np.asarray(linalg.qr(remainder, mode="economic", pivoting=True)[0][:, :rank])


class Factorization:
    """A weighted model, in coordinates in which its space is orthonormal."""

    def __init__(
        self, design: DesignColumns, terms: Sequence[Term], weights: Floats
    ) -> None:
        """`terms` must hold all of their margins, the intercept too."""
        blocks = [design.sum_to_zero(term) for term in terms]
        ends = np.cumsum([block.shape[1] for block in blocks])
        self._columns_of = {
            term: np.arange(end - block.shape[1], end)
            for term, block, end in zip(terms, blocks, ends, strict=True)
        }
        # Weights are sizes, or near them, so they cannot hide a column's rank.
        root = np.sqrt(weights / weights.min())[:, None]
        self._columns = np.hstack(blocks)
        self._columns *= root
        blocks.clear()
        self._tolerance = RANK_TOLERANCE * float(root.max())
        independent, dependent, _ = find_pivots(self._columns, self._tolerance)
        self.basis, upper = thin_qr(self._columns[:, independent])

        self._dual = np.zeros((self._columns.shape[1], len(upper)))
        self._dual[independent] = linalg.solve_triangular(upper, np.eye(len(upper)))
        undetermined = -self._dual @ (self.basis.T @ self._columns[:, dependent])
        undetermined[dependent] = np.eye(len(dependent))
        self._undetermined = thin_qr(undetermined)[0]

    def _positions(self, terms: Collection[Term]) -> Ints:
        own = [self._columns_of[term] for term in sorted(terms)]
        return np.concatenate([np.arange(0), *own])

    def _lost(self, dropped: Collection[Term]) -> Floats:
        """Independent columns that span what the model loses with some terms."""
        positions = self._positions(dropped)
        functions = self._dual[positions].T
        if not (self._undetermined.size and positions.size):
            return functions
        left, singular, _ = np.linalg.svd(self._undetermined[positions])
        return np.asarray(
            functions @ left[:, np.count_nonzero(singular > RANK_TOLERANCE) :]
        )

    def between(self, small: Collection[Term], big: Collection[Term]) -> Floats:
        """Orthonormal coordinates of what the terms in `big` add to `small`."""
        every = self._columns_of.keys()
        lost_by_big = self._lost(every - set(big))
        lost_by_small = self._lost(every - set(small))
        df = lost_by_small.shape[1] - lost_by_big.shape[1]
        if not self._undetermined.size:  # the rest is in lost_by_big already
            lost_by_small = self._lost(set(big) - set(small))
        return _added(lost_by_small, thin_qr(lost_by_big)[0], df)

    def in_sequence(self, steps: Sequence[Collection[Term]]) -> list[Floats]:
        """Orthonormal coordinates of what each set of terms adds to those before it."""
        basis = np.empty((self.basis.shape[1], 0))
        parts = []
        for terms in steps:
            columns = self.basis.T @ self._columns[:, self._positions(terms)]
            remainder = columns - basis @ (basis.T @ columns)
            singular = np.linalg.svd(remainder, compute_uv=False)
            rank = np.count_nonzero(singular > self._tolerance)
            parts.append(_added(remainder, basis, int(rank)))
            basis = np.hstack([basis, parts[-1]])
        return parts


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

    def leverage(self) -> Floats:
        """Each value's share of the degrees of freedom."""
        return np.asarray(np.sum(self.basis() ** 2, axis=1))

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

    def leverage(self) -> Floats:
        """The difference of the two fits' leverages."""
        return self.big.leverage - self.small.leverage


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


def redundant_terms(
    design: DesignColumns, terms: Sequence[Term], ss_type: int
) -> set[Term]:
    """Terms that are adjusted for one that gives each cell its own mean.

    They have no df. Many factors on few rows give thousands of them, and this spares a
    fit for each.
    """
    wholes = [t for t in terms if len(design.combinations(t)) == len(design)]
    if ss_type == 1 and wholes:
        return set(terms[terms.index(wholes[0]) + 1 :])
    return {t for t in terms if any(not contains(whole, t) for whole in wholes)}


def _higher_terms(terms: Sequence[Term], term: Term) -> list[Term]:
    """What a Type III test keeps of the terms that contain a term, by sum to zero."""
    above = [other for other in terms if contains(other, term) and other != term]
    spanned = set(closure([*terms_before(terms, term, 3), term])) if above else {()}
    return [other for other in closure(above) if other not in spanned]


class NestedFits:
    """A fit, and those of other terms to the same values, each of them made once."""

    def __init__(self, full: WeightedFit) -> None:
        self.design = full.space.design
        self.values = full.values
        self.weights = full.weights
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

    def _within_full(
        self, terms: Sequence[Term], term: Term, ss_type: int
    ) -> Hypothesis | None:
        """A hypothesis from the full model's own factors, if they can give it.

        With many covariates, a fit without each would hold a copy of all the others.
        """
        if len(self.design.covariates) <= _FEW_TERMS:
            return None
        full, small = self.fit(terms), closure(terms_before(terms, term, ss_type))
        space = full.space
        if space.absorbed not in small or (ss_type == 3 and _higher_terms(terms, term)):
            return None
        if space.prefers_blocks or space.pivots.dependent.size:
            return None
        kept = space.has_column(small)
        added = space.has_column(closure([term])) & ~kept
        basis, upper = full.factors
        order = space.pivots.independent
        nested = np.hstack([upper[:, kept[order]], upper[:, added[order]]])
        return _Projection(basis, np.linalg.qr(nested)[0][:, kept.sum() :], full)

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
            redundant = redundant_terms(self.design, terms, ss_type)
            nothing: Hypothesis = TwoFits(self.fit(terms), self.fit(terms))
            tests = dict.fromkeys(terms, nothing)
            # The largest go first, so that one past the limits is refused at once.
            for term in (t for t in reversed(terms) if t not in redundant):
                quick = self._within_full(terms, term, ss_type)
                tests[term] = quick or self._two_fits(terms, term, ss_type)
            return tests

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

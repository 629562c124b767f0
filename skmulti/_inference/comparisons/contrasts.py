"""Contrast matrices over a list of levels."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.messages import listing, quote
from ..._core.names import difference_labels, distinct_texts, level_texts
from ..._core.typing import Floats, Ints
from ..._data.labels.levels import locate
from ..._data.labels.order import level_scores

MAX_CONTRASTS = 500_000
KINDS = (
    "pairwise",
    "control",
    "polynomial",
    "means",
    "consecutive",
    "interaction",
    "best",
)

_DEGREES = ("linear", "quadratic", "cubic", "quartic")


class UnknownLevelError(ValueError):
    """A parameter names a level that the data do not hold."""


class Contrasts(NamedTuple):
    """Named rows of weights, with the levels they compare (-1 if not a pair)."""

    names: list[str]
    matrix: sparse.csr_array
    group: Ints
    reference: Ints


def check_family_size(n_contrasts: int, n_levels: int) -> None:
    """Refuse a family that would take too long or too much memory."""
    if n_contrasts > MAX_CONTRASTS:
        raise ValueError(
            f"Comparing {n_levels:,} groups this way takes {n_contrasts:,} contrasts, "
            f"and the limit is {MAX_CONTRASTS:,}. Compare with a control, choose "
            "fewer factors, or drop any column that is continuous or an identifier."
        )


def _find(
    level: Any, levels: pd.Index, positions: dict[Any, int], parameter: str
) -> int:
    key = tuple(level) if isinstance(level, list) else level
    with suppress(KeyError, TypeError):
        return positions[key]
    if isinstance(key, Real) and levels.nlevels == 1:  # it may differ by rounding
        (position,) = locate(levels, pd.Index([key]))
        if position >= 0:
            return int(position)
    raise UnknownLevelError(
        f"{parameter} names {quote(level)}, which is not among the levels "
        f"compared: {listing(positions, 30)}. Use one of them, of the same type."
    )


def from_weights(names: list[str], weights: Any) -> Contrasts:
    """Contrasts that are not simple differences."""
    none = np.full(len(names), -1)
    return Contrasts(names, sparse.csr_array(weights), none, none)


def differences(levels: pd.Index, group: Ints, reference: Ints) -> Contrasts:
    """The levels at some positions, less those at others."""
    pairs = np.column_stack([group, reference])
    weights = np.tile([1.0, -1.0], len(pairs))
    starts = 2 * np.arange(len(pairs) + 1)
    shape = len(pairs), len(levels)
    matrix = sparse.csr_array((weights, pairs.ravel(), starts), shape=shape, copy=True)
    names = difference_labels(levels, group.tolist(), reference.tolist())
    return Contrasts(names, matrix, group, reference)


def orthogonal_polynomials(scores: Floats) -> Floats:
    """Orthonormal rows of degree 1 and up, each with a positive leading term."""
    x = scores - scores.mean()
    x /= np.abs(x).max() or 1.0
    rows = np.full((len(x), len(x)), len(x) ** -0.5)
    for degree in range(1, len(x)):
        row = x * rows[degree - 1]
        for _ in range(2):  # a second pass restores what rounding lost
            row -= (rows[:degree] @ row) @ rows[:degree]
        rows[degree] = row / np.linalg.norm(row)
    return np.where(np.abs(rows[1:]) < 1e-14, 0.0, rows[1:])


def _polynomial(levels: pd.Index) -> Contrasts:
    if levels.nlevels > 1:
        raise ValueError(
            'contrasts="polynomial" needs one ordered factor, but '
            f"{listing(levels.names)} are compared. Choose one with factors=."
        )
    check_family_size(len(levels) * (len(levels) - 1) // 2, len(levels))
    scores = level_scores(levels)
    scores = np.arange(len(levels), dtype=float) if scores is None else scores
    names = [*_DEGREES, *(f"degree {d}" for d in range(5, len(levels)))]
    return from_weights(names[: len(levels) - 1], orthogonal_polynomials(scores))


def interaction_names(levels: pd.Index, *, is_named: bool) -> list[str]:
    """Such as "(b - a) × (d - c)". Booleans always come with their factor's name."""
    sides = []
    for name, own in zip(levels.names, levels.levels, strict=True):
        prefix = f"{name}: " if is_named or own.inferred_type == "boolean" else ""
        pairs = make_contrasts("pairwise", None, own).names
        sides.append([f"({prefix}{pair})" for pair in pairs])
    return [" × ".join(own) for own in product(*sides)]


def _interaction(levels: pd.Index) -> Contrasts:
    """The products of the factors' pairwise differences, on their whole grid."""
    if levels.nlevels < 2:
        raise ValueError(
            'contrasts="interaction" needs two or more factors, but only '
            f"{listing(levels.names)} is compared. Name both in factors."
        )
    parts = [make_contrasts("pairwise", None, own) for own in levels.levels]
    check_family_size(math.prod(len(part.names) for part in parts), len(levels))
    names = interaction_names(levels, is_named=False)
    return from_weights(names, reduce(sparse.kron, (part.matrix for part in parts)))


def check_contrasts(contrasts: Any) -> None:
    """Require a known kind, or a mapping of names to finite weights by level."""
    if isinstance(contrasts, str) and contrasts in KINDS:
        return
    if not isinstance(contrasts, Mapping) or not contrasts:
        raise ValueError(
            f"contrasts must be one of {listing(KINDS)}, or a mapping of name to "
            f"{{level: weight}}; got {quote(contrasts)}."
        )
    for name, weights in contrasts.items():
        is_mapping = isinstance(weights, Mapping | pd.Series)
        values = list(dict(weights).values()) if is_mapping else []
        finite = all(isinstance(w, Real) and np.isfinite(float(w)) for w in values)
        if not (finite and any(values)):
            raise ValueError(
                f"Contrast {quote(name)} must map levels to finite weights that are "
                f"not all zero, as in {{'a': -1, 'b': 1}}; got {quote(weights)}."
            )


def check_weight_sums(contrasts: Any, remedy: str = "") -> None:
    """Require custom weights to be a contrast or an average."""
    if isinstance(contrasts, str):
        return
    for name, by_level in contrasts.items():
        weights = np.array(list(dict(by_level).values()), dtype=float)
        total, rounding = weights.sum(), 1e-10 * np.abs(weights).sum()
        is_average = abs(total - 1) <= rounding and (weights >= 0).all()
        if abs(total) > rounding and not is_average:
            raise ValueError(
                f"The weights of contrast {quote(name)} do not sum to zero, but to "
                f"{total:.6g}, so it tests the overall level and not a difference. "
                f"Check their signs, and write a third as 1 / 3. {remedy}".rstrip()
            )


def _custom(
    contrasts: Mapping[Any, Any], levels: pd.Index, positions: dict[Any, int]
) -> Contrasts:
    if not contrasts:
        return from_weights([], np.empty((0, len(levels))))
    check_family_size(len(contrasts), len(levels))
    entries = [
        (row, _find(level, levels, positions, f"Contrast {quote(name)}"), float(weight))
        for row, (name, weights) in enumerate(contrasts.items())
        for level, weight in weights.items()
        if weight
    ]
    rows, columns, values = zip(*entries, strict=True)
    shape = len(contrasts), len(levels)
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    return from_weights(distinct_texts(contrasts), matrix)


def make_contrasts(contrasts: Any, control: Any, levels: pd.Index) -> Contrasts:
    """Build the contrasts that the parameters of the same names ask for."""
    size = len(levels)
    positions = {level: i for i, level in enumerate(levels)}
    if isinstance(contrasts, Mapping):
        return _custom(contrasts, levels, positions)
    if contrasts == "polynomial":
        return _polynomial(levels)
    if contrasts == "interaction":
        return _interaction(levels)
    if contrasts == "consecutive":
        return differences(levels, np.arange(1, size), np.arange(size - 1))
    if contrasts == "pairwise":
        check_family_size(size * (size - 1) // 2, size)
        reference, group = np.triu_indices(size, 1)
        return differences(levels, group, reference)
    check_family_size(size, size)
    if contrasts in ("means", "best"):
        means = from_weights(level_texts(levels), sparse.eye_array(size))
        return means._replace(group=np.arange(size))
    base = 0 if control is None else _find(control, levels, positions, "control")
    others = np.delete(np.arange(size), base)
    return differences(levels, others, np.full(size - 1, base))

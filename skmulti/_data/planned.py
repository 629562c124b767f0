"""The random effects of a planned experiment, from variances that the user states."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._core.messages import listing, quote
from .._core.names import find_factors
from .._core.typing import Floats, Ints
from .design import Design
from .factors import Factors
from .grouping import groups_of
from .relations import RandomTerm

Draw = Callable[[np.random.Generator], Floats]  # gives a value for each row


def covariance_root(covariance: Any, size: int, name: str, rows: str) -> Floats:
    """A root of a matrix that the user gave as `name`, whose `rows` are described."""
    matrix = np.atleast_2d(np.asarray(covariance, dtype=float))
    is_square = matrix.shape == (size, size) and np.allclose(matrix, matrix.T)
    values, vectors = np.linalg.eigh(matrix if is_square else -np.eye(1))
    if values[0] < -1e-10 * abs(values[-1]):
        raise ValueError(
            f"{name} must be a symmetric {size} x {size} matrix without negative "
            f"eigenvalues, with a row for {rows}."
        )
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def draw_effects(level: Ints, loadings: Floats, rng: np.random.Generator) -> Floats:
    """Draw standard normal effects for each level, on which each row has loadings."""
    effects = rng.normal(size=(level.max() + 1, loadings.shape[1]))
    return np.asarray(np.sum(loadings * effects[level], axis=1))


def _of_term(factors: Factors, terms: list[RandomTerm], key: Any, value: Any) -> Draw:
    term = next((own for own in terms if key in (own.key, own.name)), None)
    design: Floats = np.ones((factors.n_rows, 1))
    if term is None:
        level = groups_of(factors, find_factors(key, factors.names, "variances")).which
    else:
        level, design = term.level, term.design if np.ndim(value) else design
    if not np.ndim(value) and not float(value) >= 0:
        raise ValueError(f"variances gives {quote(key)} {value}. Give it 0 or more.")
    name, rows = f"variances[{quote(key)}]", "the intercept and each random slope"
    root = covariance_root(value, design.shape[1], name, rows)
    return partial(draw_effects, level, design @ root)


def planned_effects(
    design: Design,
    factors: Factors,
    terms: list[RandomTerm],
    variances: Mapping[Any, Any],
    has_covariance: bool,
) -> list[Draw]:
    """The draws of each stated variance. Every random term of the model needs one.

    If a subject's rows have a stated covariance, that stands for its variance.
    """
    needed: dict[Any, Any] = {own.key: own.name for own in terms if own.is_given}
    if design.cluster is not None:
        needed[design.cluster] = design.cluster
    if design.subject is not None:
        key = tuple(design.subject) if np.ndim(design.subject) else design.subject
        needed.setdefault(key, key)
        if has_covariance:
            del needed[key]
    if lacking := [key for key in needed if not {key, needed[key]} & set(variances)]:
        raise ValueError(
            f"The rows of one {listing(lacking)} are related, so the power depends on "
            f"how much they share. Pass variances={{{quote(lacking[0])}: ...}} or a "
            "fitted pilot model, or covariance for the rows of a subject."
        )
    return [_of_term(factors, terms, key, value) for key, value in variances.items()]

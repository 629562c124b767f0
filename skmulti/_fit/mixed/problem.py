"""Arrange a mixed model's rows so that its likelihood is cheap.

One grouping is *eliminated*: the subjects if their errors are correlated, and otherwise
the random term with most effects. Its levels are independent blocks. The effects of the
other, *outer*, terms join the fixed effects in one dense system.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.messages import listing
from ..._core.typing import Floats, Ints
from ..._data.relations import Grouping, RandomTerm, Repeats
from .covariances import Covariance, Free, Patterned
from .parts import Blocks, Remainder, dense, in_chunks

MAX_OUTER = 5_000
MAX_LOADINGS = 100_000_000
_FLOOR = 1e-12  # of a residual variance, relative to that of least squares
_FEW_ENTRIES = 2**16  # up to which the outer effects' columns are dense


class Place(NamedTuple):
    """Where the copies of one covariance matrix stand."""

    name: str
    is_outer: bool  # among the outer effects, or else among the latent variables
    positions: Ints  # copies x its size


@dataclass(frozen=True)
class Problem:
    """The rows, and the covariances: each random term's, and then the errors'."""

    parts: list[Blocks | Remainder]
    places: list[Place]
    start: list[Covariance]
    n_latent: int
    n_outer: int
    n_fixed: int
    n_rows: int


def standardizer(term: RandomTerm) -> Floats:
    """What makes a term's columns uncorrelated, with a mean square of 1."""
    upper = np.linalg.qr(term.design / np.sqrt(len(term.design)), mode="r")
    return np.asarray(linalg.solve_triangular(upper, np.eye(len(upper))))


def _is_same_grouping(a: Ints, b: Ints) -> bool:
    image = np.zeros(a.max() + 1, dtype=int)
    image[a] = b
    return bool(a.max() == b.max() and (image[a] == b).all())


def eliminated_blocks(grouping: Grouping) -> Ints | None:
    """The block of each row; None if there is nothing to eliminate."""
    if grouping.repeats is not None:
        return grouping.repeats.subject
    sizes = [len(term.levels) * len(term.effects) for term in grouping.random]
    return grouping.random[np.argmax(sizes)].level if sizes else None


def _outer_columns(terms: list[RandomTerm], designs: list[Floats], n_rows: int) -> Any:
    widths = [len(term.levels) * len(term.effects) for term in terms]
    if sum(widths) > MAX_OUTER:
        raise ValueError(
            f"Apart from the largest grouping, {listing(term.name for term in terms)} "
            f"have {sum(widths):,} random effects, and the limit is {MAX_OUTER:,}. "
            "Drop a random slope or a term, or analyse a sample of the levels."
        )
    columns = [sparse.csr_array((n_rows, 0))]
    for term, design, width in zip(terms, designs, widths, strict=True):
        size = design.shape[1]
        places = (term.level[:, None] * size + np.arange(size)).ravel()
        starts = size * np.arange(n_rows + 1)
        columns.append(
            sparse.csr_array((design.ravel(), places, starts), (n_rows, width))
        )
    return sparse.hstack(columns, format="csr")


def _joined(outer: Any, rest: Floats) -> Any:
    if not outer.shape[1]:
        return rest
    if outer.shape[0] * outer.shape[1] <= _FEW_ENTRIES:
        return np.hstack([dense(outer), rest])
    return sparse.hstack([outer, sparse.csr_array(rest)], format="csr")


def _blocks(loadings: Floats, outer: Any, rest: Floats) -> list[Blocks]:
    return in_chunks(loadings, _joined(outer, rest), 2**22 if outer.shape[1] else 2**18)


def _check_loadings(*shape: int) -> None:
    if np.prod(shape, dtype=float) > MAX_LOADINGS:
        raise ValueError(
            f"This model has {shape[0]:,} blocks with {shape[1]:,} x {shape[2]:,} "
            f"entries each, and the limit is {MAX_LOADINGS:,} in all. Use fewer times, "
            "random slopes or levels of variance_by."
        )


def _independent_errors(
    block: Ints | None, inner: Floats, outer: Any, rest: Floats, row_class: Ints
) -> tuple[list[Blocks | Remainder], int]:
    """The parts, and the number of latent errors of each class.

    Within a block and a class, the rows are rotated so that only as many of them as
    there are inner effects hold those effects. The others are the remainder.
    """
    n_rows, width = inner.shape
    n_classes = int(row_class.max()) + 1
    # The fixed effects' columns are orthonormal.
    squares = np.append(outer.power(2).sum(axis=0) + _FLOOR, np.ones(rest.shape[1] - 1))
    parts: list[Blocks | Remainder] = []
    taken, rank = sparse.csr_array((0, outer.shape[1])), np.zeros((1, n_classes))
    if block is not None:
        n_blocks, size = int(block.max()) + 1, n_classes * width
        _check_loadings(n_blocks, size, width + size)
        cell, n_cells = block * n_classes + row_class, n_blocks * n_classes
        products = [
            [np.bincount(cell, a * b, n_cells) for a in inner.T] for b in inner.T
        ]
        values, axes = np.linalg.eigh(np.transpose(products))
        exists = values > 1e-11 * values[:, -1:]
        lengths = np.sqrt(np.where(exists, values, np.inf))
        units = np.einsum("ij,ijk->ik", inner, (axes / lengths[:, None])[cell])
        places = (cell[:, None] * width + np.arange(width)).ravel()
        rotation = sparse.csr_array(
            (units.ravel(), places, width * np.arange(n_rows + 1)),
            (n_rows, n_cells * width),
        )
        of_effects = (axes * np.where(exists, lengths, 0)[:, None]).swapaxes(1, 2)
        of_errors = np.eye(size) * exists.reshape(n_blocks, size, 1)
        loadings = np.concatenate(
            [of_effects.reshape(n_blocks, size, width), of_errors], axis=2
        )
        taken, rotated = sparse.csr_array(rotation.T @ outer), rotation.T @ rest
        parts += _blocks(loadings, taken, rotated)
        rest = rest - rotation @ rotated
        rank = exists.reshape(n_blocks, n_classes, width).sum(axis=2)
    per_class = max(width, 1)
    for own in range(n_classes):
        rows: Any = np.flatnonzero(row_class == own) if n_classes > 1 else slice(None)
        own_outer, own_rest = outer[rows], rest[rows]
        own_taken = taken[
            np.flatnonzero(np.arange(taken.shape[0]) // per_class % n_classes == own)
        ]
        among_outer = dense(own_outer.T @ own_outer) - dense(own_taken.T @ own_taken)
        with_rest = own_outer.T @ own_rest
        gram = np.block(
            [[among_outer, with_rest], [with_rest.T, own_rest.T @ own_rest]]
        )
        if n_left := len(own_rest) - int(rank[:, own].sum()):
            sizes = np.sqrt(np.append(squares, gram[-1, -1] + _FLOOR))
            parts.append(Remainder(gram, sizes, n_left, width + own * per_class))
    return parts, per_class


def _correlated_errors(
    repeats: Repeats, inner: Floats, outer: Any, rest: Floats, row_class: Ints
) -> list[Blocks | Remainder]:
    """The parts, with a row for every time of every subject."""
    n_subjects, n_times = int(repeats.subject.max()) + 1, len(repeats.times)
    width = inner.shape[1]
    n_latent = width + n_times * (int(row_class.max()) + 1)
    _check_loadings(n_subjects, n_times, n_latent)
    slot = repeats.subject * n_times + repeats.time
    loadings = np.zeros((n_subjects * n_times, n_latent))
    loadings[slot, :width] = inner
    loadings[slot, width + row_class * n_times + repeats.time] = 1.0
    shape = len(loadings), len(slot)
    placing = sparse.csr_array(
        (np.ones(len(slot)), (slot, np.arange(len(slot)))), shape
    )
    by_subject = loadings.reshape(n_subjects, n_times, -1)
    return [*_blocks(by_subject, placing @ outer, placing @ rest)]


def classes_over_time(repeats: Repeats, row_class: Ints) -> tuple[Ints, Ints]:
    """Split the classes of variance into those of subjects and those of times."""

    def by(codes: Ints) -> Ints | None:
        own = np.zeros(codes.max() + 1, dtype=int)
        own[codes] = row_class
        return own if (own[codes] == row_class).all() else None

    if by(repeats.subject) is not None:
        return row_class, np.zeros(len(repeats.times), dtype=int)
    if (of_time := by(repeats.time)) is not None:
        return np.zeros_like(row_class), of_time
    raise ValueError(
        "With time, variance_by must be constant within a subject, or else follow from "
        "the time alone. Name such a factor, or leave time out."
    )


def _start_over_time(
    repeats: Repeats, rows: Ints, residuals: Floats, correlation: str, of_time: Ints
) -> Covariance:
    """Estimate the errors' covariance from some rows' residuals, roughly."""
    _, subject = np.unique(repeats.subject[rows], return_inverse=True)
    profiles = np.zeros((subject.max() + 1, len(repeats.times)))
    profiles[subject, repeats.time[rows]] = residuals[rows]
    sizes = np.sqrt(
        np.maximum(np.bincount(repeats.time[rows], minlength=len(of_time)), 1)
    )
    moments = profiles.T @ profiles / np.outer(sizes, sizes)
    variances = np.diag(moments) + 1e-3 * np.mean(np.diag(moments)) + _FLOOR
    if correlation == "unstructured":
        return Free.of(0.95 * moments + 0.05 * np.diag(variances), _FLOOR)
    log_sd = np.log(np.bincount(of_time, variances) / np.bincount(of_time)) / 2
    is_autoregressive = correlation == "ar1"
    return Patterned(
        is_autoregressive, of_time, np.append(log_sd, 0.8 * is_autoregressive)
    )


def make_problem(grouping: Grouping, columns: Floats, correlation: str) -> Problem:
    """`columns` holds the fixed effects and last y, times the root of their precisions.

    Those of the fixed effects should be orthonormal, and y their standardised residual.
    """
    n_rows, block = len(columns), eliminated_blocks(grouping)
    root = 1.0 if grouping.precision is None else np.sqrt(grouping.precision)[:, None]
    places, outer_terms = [], []
    inner: list[Floats] = [np.empty((n_rows, 0))]
    outer_designs: list[Floats] = []
    start: list[Covariance] = []
    n_inner = n_outer = 0
    for term in grouping.random:
        design, size = root * (term.design @ standardizer(term)), len(term.effects)
        start.append(Free.of(np.eye(size) * 0.4 / (size * len(grouping.random))))
        if block is not None and _is_same_grouping(block, term.level):
            places.append(Place(term.name, False, n_inner + np.arange(size)[None]))
            inner.append(design)
            n_inner += size
        else:
            positions = n_outer + np.arange(len(term.levels) * size).reshape(-1, size)
            places.append(Place(term.name, True, positions))
            outer_terms.append(term)
            outer_designs.append(design)
            n_outer += positions.size
    outer = _outer_columns(outer_terms, outer_designs, n_rows)
    arrays = np.hstack(inner), outer, columns
    residuals = columns[:, -1] * np.sqrt(0.6 if grouping.random else 1)

    row_class, repeats = grouping.variance_class, grouping.repeats
    if repeats is None:
        parts, size = _independent_errors(block, *arrays, row_class)
        variances = np.bincount(row_class, residuals**2) / np.bincount(row_class)
        start += [Free.of(np.array([[v + 1e-3]]), _FLOOR) for v in variances]
    else:
        row_class, of_time = classes_over_time(repeats, row_class)
        parts, size = _correlated_errors(repeats, *arrays, row_class), len(of_time)
        for own in range(row_class.max() + 1):
            rows = np.flatnonzero(row_class == own)
            start.append(
                _start_over_time(repeats, rows, residuals, correlation, of_time)
            )
    n_classes = int(row_class.max()) + 1
    for own in range(n_classes):
        errors = n_inner + own * size + np.arange(size)
        copies = errors[:, None] if repeats is None else errors[None]
        places.append(Place("Residual", False, copies))
    n_latent = n_inner + n_classes * size
    return Problem(
        parts, places, start, n_latent, n_outer, columns.shape[1] - 1, n_rows
    )

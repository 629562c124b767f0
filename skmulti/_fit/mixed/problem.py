"""Arrange a mixed model's rows so that its likelihood is cheap.

One grouping is *eliminated*, with the terms that are nested in it: the subjects if
their errors are correlated, and otherwise whichever leaves least work. Its levels are
independent blocks. The effects of the other, *outer*, terms join the fixed effects in
one dense system.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.messages import listing
from ..._core.typing import Floats, Ints
from ..._data.relations import Grouping, RandomTerm
from ..._numerics.arrays import ranks_within
from .covariances import FLOOR, Covariance, Free, Patterned
from .parts import Blocks, Remainder, dense, in_chunks
from .schedules import Schedules, classes_over_time

MAX_OUTER = 5_000
MAX_LOADINGS = 100_000_000
_MOST_NESTED = 24  # effects that a nested term may add to one block
_MOST_CHANGES = 2**23  # entries of one part, times the covariance parameters
_FEW_ENTRIES = 2**16  # up to which the outer effects' columns are dense


class Place(NamedTuple):
    """Where the copies of one covariance matrix stand."""

    name: str
    is_outer: bool  # among the outer effects, or else among the latent variables
    positions: Ints  # copies x its size
    is_timed: bool = False  # whether it differs between schedules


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
    n_schedules: int
    is_restricted: bool = True  # otherwise the fixed effects count as known


def standardizer(term: RandomTerm) -> Floats:
    """What makes a term's columns uncorrelated, with a mean square of 1."""
    upper = np.linalg.qr(term.design / np.sqrt(len(term.design)), mode="r")
    return np.asarray(linalg.solve_triangular(upper, np.eye(len(upper))))


def copy_of_levels(block: Ints | None, term: RandomTerm) -> Ints | None:
    """Each level's rank within its block, if the term is eliminated with the blocks."""
    if block is None:
        return None
    owner = np.zeros(len(term.levels), dtype=int)
    owner[term.level] = block
    if (owner[term.level] != block).any():
        return None
    copy = ranks_within(owner)
    is_narrow = not copy.any() or (copy.max() + 1) * len(term.effects) <= _MOST_NESTED
    return copy if is_narrow else None


def _work(block: Ints, terms: list[RandomTerm]) -> float:
    """About how many operations an evaluation takes, with these blocks."""
    n_outer = n_inner = 0.0
    for term in terms:
        if (copy := copy_of_levels(block, term)) is None:
            n_outer += len(term.levels) * len(term.effects)
        else:
            n_inner += (copy.max() + 1) * len(term.effects)
    return float(n_outer**3 + 30 * (block.max() + 1) * n_inner**3)


def eliminated_blocks(grouping: Grouping) -> Ints | None:
    """The block of each row; None if there is nothing to eliminate."""
    if grouping.repeats is not None:
        return grouping.repeats.subject
    blocks = [term.level for term in grouping.random]
    if len(blocks) < 2:
        return blocks[0] if blocks else None
    return min(blocks, key=lambda block: _work(block, grouping.random))


def check_outer(terms: list[RandomTerm]) -> None:
    """Refuse too many effects outside the blocks."""
    if (
        size := sum(len(term.levels) * len(term.effects) for term in terms)
    ) > MAX_OUTER:
        raise ValueError(
            f"Apart from the largest grouping, {listing(term.name for term in terms)} "
            f"have {size:,} random effects, and the limit is {MAX_OUTER:,}. "
            "Drop a term, name fewer slopes in random_slopes, or analyse a sample of "
            "the levels."
        )


def _outer_columns(terms: list[RandomTerm], designs: list[Floats], n_rows: int) -> Any:
    check_outer(terms)
    widths = [len(term.levels) * len(term.effects) for term in terms]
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


def _blocks(
    loadings: Floats, outer: Any, rest: Floats, schedule: Ints, n_parameters: int = 1
) -> list[Blocks]:
    entries = 2**22 if outer.shape[1] else min(2**18, _MOST_CHANGES // n_parameters)
    return in_chunks(loadings, _joined(outer, rest), schedule, entries)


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
    squares = np.append(outer.power(2).sum(axis=0) + FLOOR, np.ones(rest.shape[1] - 1))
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
        parts += _blocks(loadings, taken, rotated, np.zeros(n_blocks, dtype=int))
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
            sizes = np.sqrt(np.append(squares, gram[-1, -1] + FLOOR))
            parts.append(Remainder(gram, sizes, n_left, width + own * per_class))
    return parts, per_class


def _correlated_errors(
    times: Schedules, inner: Floats, outer: Any, rest: Floats, row_class: Ints
) -> list[Blocks | Remainder]:
    """The parts, with a row for every slot of every subject."""
    n_subjects, n_slots = len(times.of_subject), times.times.shape[1]
    width = inner.shape[1]
    n_latent = width + n_slots * (int(row_class.max()) + 1)
    _check_loadings(n_subjects, n_slots, n_latent)
    slot = times.repeats.subject * n_slots + times.slot
    loadings = np.zeros((n_subjects * n_slots, n_latent))
    loadings[slot, :width] = inner
    loadings[slot, width + row_class * n_slots + times.slot] = 1.0
    shape = len(loadings), len(slot)
    placing = sparse.csr_array(
        (np.ones(len(slot)), (slot, np.arange(len(slot)))), shape
    )
    by_subject = loadings.reshape(n_subjects, n_slots, -1)
    data = placing @ outer, placing @ rest
    n_parameters = n_latent * n_slots // 2 if times.correlation == "unstructured" else 1
    return [*_blocks(by_subject, *data, times.of_subject, n_parameters)]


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
        if (copy := copy_of_levels(block, term)) is not None:
            is_own = copy[term.level, None] == np.arange(copy.max() + 1)
            inner.append((is_own[:, :, None] * design[:, None]).reshape(n_rows, -1))
            positions = n_inner + np.arange(inner[-1].shape[1]).reshape(-1, size)
            places.append(Place(term.name, False, positions))
            n_inner += positions.size
        else:
            positions = n_outer + np.arange(len(term.levels) * size).reshape(-1, size)
            places.append(Place(term.name, True, positions))
            outer_terms.append(term)
            outer_designs.append(design)
            n_outer += positions.size
    outer = _outer_columns(outer_terms, outer_designs, n_rows)
    arrays = np.hstack(inner), outer, columns
    residuals = columns[:, -1] * np.sqrt(0.6 if grouping.random else 1)

    row_class, repeats, n_schedules = grouping.variance_class, grouping.repeats, 1
    if repeats is None:
        parts, size = _independent_errors(block, *arrays, row_class)
        variances = np.bincount(row_class, residuals**2) / np.bincount(row_class)
        start += [Free.of(np.array([[v + 1e-3]]), FLOOR) for v in variances]
    else:
        row_class, of_time = classes_over_time(repeats, row_class)
        times = Schedules.of(repeats, correlation)
        parts = _correlated_errors(times, *arrays, row_class)
        n_schedules, size = times.times.shape
        for own in range(row_class.max() + 1):
            rows = np.flatnonzero(row_class == own)
            start.append(times.first_guess(rows, residuals, of_time))
    n_classes = int(row_class.max()) + 1
    for own in range(n_classes):
        errors = n_inner + own * size + np.arange(size)
        copies = errors[:, None] if repeats is None else errors[None]
        places.append(
            Place("Residual", False, copies, isinstance(start[-1], Patterned))
        )
    n_latent = n_inner + n_classes * size
    sizes = n_latent, n_outer, columns.shape[1] - 1, n_rows, n_schedules
    return Problem(parts, places, start, *sizes)

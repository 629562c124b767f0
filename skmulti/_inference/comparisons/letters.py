"""The compact letter display."""

from collections.abc import Iterator
from string import ascii_letters
from typing import NamedTuple

import numpy as np

from ..._core.typing import Bools, Floats
from .questions import ContrastFamily


def _members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def _cover(alike: Bools) -> list[int]:
    """Maximal cliques, as bit sets, that cover every vertex and every edge."""
    packed = np.packbits(alike, axis=1, bitorder="little")
    neighbours = [int.from_bytes(row.tobytes(), "little") for row in packed]
    uncovered, cliques = neighbours.copy(), []
    for first in range(len(alike)):
        while uncovered[first]:
            clique = 1 << first
            candidates = neighbours[first] ^ clique
            while candidates:
                vertex = next(_members(candidates & uncovered[first] or candidates))
                clique |= 1 << vertex
                candidates &= neighbours[vertex] ^ (1 << vertex)
            for vertex in _members(clique):
                uncovered[vertex] &= ~clique
            cliques.append(clique)
    return cliques


def compact_letters(means: Floats, alike: Bools, compared: Bools) -> list[str]:
    """Letters such that two groups share one exactly when they are alike.

    "a" goes to the lowest mean, and a group that was not compared gets none.
    After "Z" come "a1", "b1" and so on.
    """
    order = np.flatnonzero(compared)[np.argsort(means[compared], kind="stable")]
    letters = [""] * len(means)
    graph = alike[np.ix_(order, order)] | np.eye(len(order), dtype=bool)
    for number, clique in enumerate(_cover(graph)):
        lap, position = divmod(number, len(ascii_letters))
        for vertex in _members(clique):
            letters[order[vertex]] += f"{ascii_letters[position]}{lap or ''}"
    return letters


class Letters(NamedTuple):
    """The letters of each group, and the rows of lettered pairs without a p-value."""

    letters: list[str]
    untested: Bools


def family_letters(family: ContrastFamily, pvalue: Floats, alpha: float) -> Letters:
    """Letters within each stratum. Only a pair that was tested can count as alike."""
    size, pairs = len(family.levels), family.contrasts
    letters, untested = [], np.isnan(pvalue)
    for stratum, means in enumerate(family.means.estimate.reshape(-1, size)):
        rows = slice(stratum * len(pairs.names), (stratum + 1) * len(pairs.names))
        square = np.full((size, size), np.nan)
        square[pairs.group, pairs.reference] = pvalue[rows]
        square[pairs.reference, pairs.group] = pvalue[rows]
        compared = ~np.isnan(square).all(axis=0)
        letters += compact_letters(means, square > alpha, compared)
        untested[rows] &= compared[pairs.group] & compared[pairs.reference]
    return Letters(letters, untested)

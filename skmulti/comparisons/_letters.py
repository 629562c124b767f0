"""The compact letter display."""

from collections.abc import Iterator
from string import ascii_letters

import numpy as np

from .._core.typing import Bools, Floats


def _members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def _cover(alike: Bools) -> list[int]:
    """Maximal cliques, as bit sets, that cover every vertex and every edge."""
    neighbours = [
        int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little")
        for row in alike
    ]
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


def compact_letters(means: Floats, differ: Bools, compared: Bools) -> list[str]:
    """Letters such that two groups share one exactly when they do not differ.

    "a" goes to the lowest mean, and a group that was not compared gets none.
    After "Z" come "a1", "b1" and so on.
    """
    order = np.flatnonzero(compared)[np.argsort(means[compared], kind="stable")]
    letters = [""] * len(means)
    for number, clique in enumerate(_cover(~differ[np.ix_(order, order)])):
        lap, position = divmod(number, len(ascii_letters))
        for vertex in _members(clique):
            letters[order[vertex]] += f"{ascii_letters[position]}{lap or ''}"
    return letters

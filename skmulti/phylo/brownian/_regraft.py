"""Subtree-prune-and-regraft moves, scored from the messages on either side of an edge.

The root state is one more leaf, so moving it re-roots the tree.
"""

from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints
from ..._numerics.arrays import batches
from .._joining import hang
from ._characters import FLOOR, is_observed
from ._lengths import fit_above, fit_lengths
from ._pruning import Edges, TreeFit

RADIUS = 4
_ROUGH, _MIN_GAIN = 1e-4, 1e-7  # log-likelihood per character


class _Routes:
    """A fit's messages, and the ways along which a subtree may travel."""

    def __init__(self, fit: TreeFit, keep_root: bool = False) -> None:
        parent, lengths = fit.edges
        self.data, self.n_edges = fit.data, len(parent)
        self.mean, self.var = fit.messages()
        self.length = np.tile(lengths, 2)
        self.source = np.append(np.arange(self.n_edges), parent)

        # The two messages that flow into each one's source; -1 at a dead end.
        self.inputs = np.full((2 * self.n_edges, 2), -1)
        node, left, right = fit.schedule.forks
        from_above = self.reverse(node)
        self.inputs[node] = np.column_stack([left, right])
        self.inputs[self.reverse(left)] = np.column_stack([from_above, right])
        self.inputs[self.reverse(right)] = np.column_stack([from_above, left])
        if keep_root:
            self.inputs[self.source == fit.schedule.top] = -1

    def reverse(self, message: Ints) -> Ints:
        return (message + self.n_edges) % (2 * self.n_edges)


def _best_lengths(opposite: Floats, var: Floats, weight: Floats) -> Floats:
    """The three lengths of the likeliest star, by coordinate ascent.

    With missing cells they are approximate: the patterns that inform all three
    messages are averaged.
    """
    if len(weight) == 1:
        opposite, own = opposite[..., 0], var[..., 0]
    else:
        informs = is_observed(var).all(axis=0)
        total = np.maximum(informs @ weight, FLOOR)
        opposite = np.einsum("aij,ij->ai", opposite, informs) / total
        own = np.einsum("aij,ij->ai", var, informs * weight) / total
    least = own + FLOOR / 100
    arms = np.maximum(opposite.sum(axis=0) / 2 - opposite, least)
    for i in [0, 1, 2] * 2:
        j, k = (i + 1) % 3, (i + 2) % 3
        share = arms[j] / (arms[j] + arms[k])
        gap = share * opposite[j] + (1 - share) * (opposite[k] - share * opposite[i])
        arms[i] = np.maximum(gap - share * arms[k], least[i])
    return np.asarray(arms - own)


class Move(NamedTuple):
    """Move a subtree onto the edge at the end of a path of messages."""

    gain: float  # in log-likelihood per character, with the other lengths held
    subtree: int
    path: list[int]
    lengths: Floats  # towards the subtree, the old place, and away from it


def _attachment(
    m: _Routes,
    subtree: Ints,
    near: Floats,
    near_var: Floats,
    far: Ints,
    length: Floats,
    lengths: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The deviance that joining a subtree to an edge adds, and the three lengths."""
    own, beyond, weight = m.mean[subtree], m.mean[far], m.data.weight
    # Each of the three messages faces the gap between the other two.
    pairs = (near, beyond), (own, beyond), (own, near)
    opposite = np.array([m.data.squared_gap(*pair) for pair in pairs])
    var = np.array([m.var[subtree], near_var, m.var[far]])
    if lengths is None:
        lengths = _best_lengths(opposite, var, weight)
    a, b, c = arms = var + lengths[..., None]
    determinant = a * (b + c) + b * c
    apart = near_var + var[2] + length[:, None]
    squares = np.einsum("aij,aij->ij", arms, opposite) / determinant
    squares -= opposite[0] / apart
    return np.log(determinant / apart) @ weight + squares.sum(axis=1), lengths


def _moves_from(m: _Routes, subtree: Ints, least_gain: float) -> list[Move]:
    """Walk out from each subtree's place, rebuilding the message from behind."""
    back, ahead = np.vstack(
        [m.inputs[m.reverse(subtree)], m.inputs[m.reverse(subtree), ::-1]]
    ).T
    subtree, path = np.tile(subtree, 2), ahead[:, None]
    mean, var, span = m.mean[back], m.var[back], m.length[back] + m.length[ahead]
    now, _ = _attachment(
        m, subtree, mean, var, ahead, span, m.length[[subtree, back, ahead]]
    )
    var, moves = var + span[:, None], []
    for _ in range(RADIUS):
        going = np.flatnonzero(m.inputs[path[:, -1], 0] >= 0)
        forks, going = m.inputs[path[going, -1]], np.tile(going, 2)
        far, side = np.vstack([forks, forks[:, ::-1]]).T
        subtree = subtree[going]
        now = now[going]
        path = np.column_stack([path[going], far])
        side_var = m.var[side] + m.length[side, None]
        share = var[going] / (var[going] + side_var)
        mean = mean[going]
        mean += m.data.by_column(share) * (m.mean[side] - mean)
        deviance, lengths = _attachment(
            m, subtree, mean, share * side_var, far, m.length[far]
        )
        var = share * side_var + m.length[far, None]
        gain = (now - deviance) / 2
        moves += [
            Move(gain[i], subtree[i], path[i].tolist(), lengths[:, i])
            for i in np.flatnonzero(gain > least_gain)
        ]
    return moves


def _find_moves(m: _Routes, least_gain: float) -> list[Move]:
    every = np.arange(2 * m.n_edges)
    movable = every[m.inputs[m.reverse(every), 0] >= 0]
    blocks = [movable[at] for at in batches(len(movable), 8 * m.mean[0].size)]
    moves = [move for block in blocks for move in _moves_from(m, block, least_gain)]
    return sorted(moves, key=lambda move: -move.gain)


def _apply(m: _Routes, moves: list[Move]) -> Edges:
    """Make the moves, best first, except any that touches an earlier one's nodes."""
    n, source, touched = m.n_edges, m.source.tolist(), set[int]()
    edges = [(i, source[n + i], m.length[i]) for i in range(n)]
    for _, subtree, path, lengths in moves:
        joint, first, far = source[(subtree + n) % (2 * n)], path[0], path[-1]
        (back,) = set(m.inputs[(subtree + n) % (2 * n)].tolist()) - {first}
        nodes = {joint, *(source[message] for message in (subtree, back, *path))}
        if touched.isdisjoint(nodes):
            touched |= nodes
            length = m.length[back] + m.length[first]
            edges[back % n] = source[back], source[first], length
            ends = source[subtree], source[path[-2]], source[far]
            for message, end, length in zip(
                (subtree, first, far), ends, lengths, strict=True
            ):
                edges[message % n] = joint, end, length
    return Edges(*hang(edges))


def _improve(fit: TreeFit, thorough: bool, keep_root: bool) -> TreeFit | None:
    """A likelier tree, from many moves at once or else from fewer."""
    m = _Routes(fit, keep_root)
    # In a small tree, a move that loses at first may win once all lengths adjust.
    n_second_looks = 12 if thorough and fit.data.n_taxa <= 12 else 0
    moves = _find_moves(m, -np.inf if n_second_looks else _MIN_GAIN)
    n_good = len([move for move in moves if move.gain > _MIN_GAIN])
    attempts = [moves[: n_good >> halvings] for halvings in range(n_good.bit_length())]
    seen = {fit.edges.clades()}
    for chosen in [
        *attempts,
        *([move] for move in moves[n_good:][: 8 * n_second_looks]),
    ]:
        edges = _apply(m, chosen)
        if chosen[0].gain <= _MIN_GAIN:
            if len(seen) > n_second_looks:
                break
            if (clades := edges.clades()) in seen:
                continue
            seen.add(clades)
        tolerance = _MIN_GAIN if thorough else _ROUGH
        to_beat = fit.log_likelihood + _MIN_GAIN * fit.data.n
        if trial := fit_above(edges, fit.data, tolerance, to_beat):
            return trial
    return None


def search(fit: TreeFit, keep_root: bool = False) -> TreeFit:
    """Alternate exact lengths and moves until no move helps.

    With `keep_root`, no taxon crosses from one side of the root to the other.
    """
    for thorough in False, True:
        fit = fit_lengths(fit.edges, fit.data, _MIN_GAIN if thorough else _ROUGH)
        while better := _improve(fit, thorough, keep_root):
            fit = better
    return fit_lengths(fit.edges, fit.data)

"""Subtree-prune-and-regraft moves, scored from the messages on either side of an edge.

The root state is one more leaf, so moving it re-roots the tree. With N edges, message
i runs from node i towards the root and message N + i runs back. A message is the mean
and variance of the state at its source, given the leaves behind it.
"""

from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints
from .._joining import hang
from .._nodes import children_of, preorder
from ._model import FLOOR, Edges, Fit, fit_lengths

RADIUS = 4
_BLOCK_ENTRIES = 2**15
_ROUGH, _MIN_GAIN = 1e-4, 1e-7  # log-likelihood per character


class _Messages:
    def __init__(self, fit: Fit) -> None:
        parent, lengths = fit.edges
        n, n_taxa, above = len(parent), len(fit.covariance), parent.tolist()
        leaves = fit.moments.about(fit.root_state).T
        self.n_edges, self.length = n, np.tile(np.maximum(lengths, FLOOR / 100), 2)
        self.source = np.append(np.arange(n), parent)
        self.mean, self.var = np.zeros((2 * n, leaves.shape[1])), np.zeros(2 * n)
        self.mean[:n_taxa] = leaves
        self.inputs = np.full((2 * n, 2), -1)
        children = children_of(above)
        inner = [node for node in preorder(above) if node >= n_taxa]
        for node in reversed(inner):
            self._pass(node, *children[node])
        for node in inner:
            left, right = children[node]
            self._pass(n + left, n + node, right)
            self._pass(n + right, n + node, left)

    def _pass(self, message: int, a: int, b: int) -> None:
        va, vb = self.var[a] + self.length[a], self.var[b] + self.length[b]
        share = va / (va + vb)
        self.mean[message] = self.mean[a] + share * (self.mean[b] - self.mean[a])
        self.var[message], self.inputs[message] = share * vb, (a, b)

    def reverse(self, message: Ints) -> Ints:
        return (message + self.n_edges) % (2 * self.n_edges)


def _squared_gap(a: Floats, b: Floats) -> Floats:
    gap = a - b
    return np.asarray(np.einsum("ij,ij->i", gap, gap))


def _star_deviance(opposite: Floats, arms: Floats) -> Floats:
    """Of three joined messages; `opposite[i]` is the gap between the other two."""
    determinant = np.sum(arms * np.roll(arms, 1, axis=0), axis=0)
    return np.asarray(
        np.log(determinant) + np.sum(arms * opposite, axis=0) / determinant
    )


def _best_arms(opposite: Floats, least: Floats) -> Floats:
    """The three variances of the likeliest star, by coordinate ascent."""
    least = least + FLOOR / 100
    arms = np.maximum(opposite.sum(axis=0) / 2 - opposite, least)
    for i in [0, 1, 2] * 2:
        j, k = (i + 1) % 3, (i + 2) % 3
        share = arms[j] / (arms[j] + arms[k])
        gap = share * opposite[j] + (1 - share) * (opposite[k] - share * opposite[i])
        arms[i] = np.maximum(gap - share * arms[k], least[i])
    return np.asarray(arms)


class Move(NamedTuple):
    """Move a subtree onto the edge at the end of a path of messages."""

    gain: float  # in log-likelihood per character, with the other lengths held
    subtree: int
    path: list[int]
    lengths: Floats  # towards the subtree, the old place, and away from it


def _attachment(
    m: _Messages,
    subtree: Ints,
    near: Floats,
    near_var: Floats,
    far: Ints,
    length: Floats,
    arms: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The deviance that joining a subtree to an edge adds, and the three lengths."""
    own, beyond = m.mean[subtree], m.mean[far]
    opposite = np.array(
        [_squared_gap(near, beyond), _squared_gap(own, beyond), _squared_gap(own, near)]
    )
    least = np.array([m.var[subtree], near_var, m.var[far]])
    arms = _best_arms(opposite, least) if arms is None else arms + least
    apart = near_var + m.var[far] + length
    return _star_deviance(opposite, arms) - np.log(apart) - opposite[
        0
    ] / apart, arms - least


def _moves_from(m: _Messages, subtree: Ints, least_gain: float) -> list[Move]:
    """Walk out from each subtree's place, rebuilding the message from behind."""
    back, ahead = np.vstack(
        [m.inputs[m.reverse(subtree)], m.inputs[m.reverse(subtree), ::-1]]
    ).T
    subtree, path = np.tile(subtree, 2), ahead[:, None]
    mean, var, span = m.mean[back], m.var[back], m.length[back] + m.length[ahead]
    now, _ = _attachment(
        m, subtree, mean, var, ahead, span, m.length[[subtree, back, ahead]]
    )
    var, moves = var + span, []
    for _ in range(RADIUS):
        going = np.flatnonzero(m.inputs[path[:, -1], 0] >= 0)
        forks, going = m.inputs[path[going, -1]], np.tile(going, 2)
        far, side = np.vstack([forks, forks[:, ::-1]]).T
        subtree, now, path = (
            subtree[going],
            now[going],
            np.column_stack([path[going], far]),
        )
        side_var = m.var[side] + m.length[side]
        share = var[going] / (var[going] + side_var)
        mean = mean[going]
        mean += share[:, None] * (m.mean[side] - mean)
        deviance, lengths = _attachment(
            m, subtree, mean, share * side_var, far, m.length[far]
        )
        var, gain = share * side_var + m.length[far], (now - deviance) / 2
        moves += [
            Move(gain[i], subtree[i], path[i].tolist(), lengths[:, i])
            for i in np.flatnonzero(gain > least_gain)
        ]
    return moves


def _find_moves(m: _Messages, least_gain: float) -> list[Move]:
    every = np.arange(2 * m.n_edges)
    movable = every[m.inputs[m.reverse(every), 0] >= 0]
    blocks = np.array_split(movable, 1 + 4 * m.mean.size // _BLOCK_ENTRIES)
    moves = [move for block in blocks for move in _moves_from(m, block, least_gain)]
    return sorted(moves, key=lambda move: -move.gain)


def _apply(m: _Messages, moves: list[Move]) -> Edges:
    """Make the moves, best first, except any that touches an earlier one's nodes."""
    n, source, touched = m.n_edges, m.source.tolist(), set[int]()
    edges = [(i, source[n + i], m.length[i]) for i in range(n)]
    for _, subtree, path, lengths in moves:
        joint, first, far = source[(subtree + n) % (2 * n)], path[0], path[-1]
        (back,) = set(m.inputs[(subtree + n) % (2 * n)].tolist()) - {first}
        nodes = {joint, *(source[message] for message in (subtree, back, *path))}
        if touched.isdisjoint(nodes):
            touched |= nodes
            edges[back % n] = (
                source[back],
                source[first],
                m.length[back] + m.length[first],
            )
            ends = source[subtree], source[path[-2]], source[far]
            for message, end, length in zip(
                (subtree, first, far), ends, lengths, strict=True
            ):
                edges[message % n] = joint, end, length
    return Edges(*hang(edges))


def _improve(fit: Fit, thorough: bool) -> Fit | None:
    """A likelier tree, from many moves at once or else from fewer."""
    m = _Messages(fit)
    # In a small tree, a move that loses at first may win once all lengths adjust.
    n_second_looks = 12 if thorough and len(fit.covariance) <= 12 else 0
    moves = _find_moves(m, -np.inf if n_second_looks else _MIN_GAIN)
    n_good = len([move for move in moves if move.gain > _MIN_GAIN])
    attempts = [moves[: n_good >> halvings] for halvings in range(n_good.bit_length())]
    seen = {fit.topology}
    for chosen in [
        *attempts,
        *([move] for move in moves[n_good:][: 8 * n_second_looks]),
    ]:
        trial = Fit(_apply(m, chosen), fit.moments)
        if chosen[0].gain <= _MIN_GAIN:
            if trial.topology in seen or len(seen) > n_second_looks:
                continue
            seen.add(trial.topology)
        trial = fit_lengths(trial, _MIN_GAIN if thorough else _ROUGH)
        if trial.log_likelihood - fit.log_likelihood > _MIN_GAIN * fit.moments.n:
            return trial
    return None


def search(fit: Fit) -> Fit:
    """Alternate exact lengths and moves until no move helps."""
    for thorough in False, True:
        fit = fit_lengths(fit, _MIN_GAIN if thorough else _ROUGH)
        while better := _improve(fit, thorough):
            fit = better
    return fit_lengths(fit)

"""One character on a tree whose lengths are known up to a common rate."""

from typing import NamedTuple

import numpy as np

from ..._core.messages import listing
from ..._core.typing import Floats
from ..._numerics.roots import minimize_from_grid
from .._nodes import preorder
from ._characters import Characters
from ._model import Edges, Fit
from ._rooting import resolved

_LOG_RATIOS = np.arange(-20.0, 21.0)  # of the variance within species to the tree's


class RateFit(NamedTuple):
    """The fitted tree, and the multiple of the given lengths that it has."""

    fit: Fit
    rate: float


def _check_lengths(edges: Edges, names: list[str], data: Characters) -> None:
    if not (edges.lengths >= 0).all() or not edges.lengths.any():
        raise ValueError(
            "X has one character, which cannot estimate branch lengths. Give topology "
            "a length of 0 or more on every edge, some of them positive, or add "
            "characters."
        )
    if data.within.df:
        return
    # Nodes that edges of length zero join have one state, that of the highest.
    parent = edges.parent.tolist()
    highest = list(range(len(parent)))
    for node in preorder(parent):
        if parent[node] >= 0 and not edges.lengths[node]:
            highest[node] = highest[parent[node]]
    observed = np.flatnonzero(data.counts[:, 0])
    states = np.array(highest)[observed]
    is_tied = (np.bincount(states)[states] > 1) | (edges.parent[states] < 0)
    if is_tied.any():
        raise ValueError(
            "In topology, these leaves are at a distance of zero from another leaf or "
            f"from the root: {listing(names[i] for i in observed[is_tied])}. The "
            "likelihood is then undefined. Give their edges a small positive length."
        )


def _scaled(edges: Edges, data: Characters, ratio: float) -> RateFit:
    """The best rate, if the variance within species is `ratio` times as large."""
    unscaled = Fit(edges, data._replace(within_variance=ratio))
    squares = unscaled.sum_of_squares
    if data.within.df:
        squares += data.within.sum_of_squares / ratio
    rate = squares / float(data.counts.sum())
    lengths: Floats = edges.lengths * rate
    scaled = data._replace(within_variance=ratio * rate)
    return RateFit(Fit(Edges(edges.parent, lengths), scaled, unscaled.schedule), rate)


def fit_rate(edges: Edges, names: list[str], data: Characters) -> RateFit:
    """Maximise the likelihood over the rate, the root state and any other variance.

    One character cannot tell a stem from the root state, so the stem gets no length.
    The tree of the result has been `resolved`.
    """
    edges = edges._replace(lengths=np.where(edges.parent < 0, 0.0, edges.lengths))
    _check_lengths(edges, names, data)
    unit = float(edges.lengths.mean())
    edges = resolved(edges._replace(lengths=edges.lengths / unit))

    def loss(log_ratio: float) -> float:
        return -_scaled(edges, data, np.exp(log_ratio)).fit.log_likelihood

    ratio = 0.0
    if data.within.df:
        losses = np.array([loss(log_ratio) for log_ratio in _LOG_RATIOS])
        ratio = float(np.exp(minimize_from_grid(loss, _LOG_RATIOS, losses)[0]))
    fit, rate = _scaled(edges, data, ratio)
    return RateFit(fit, rate / unit)

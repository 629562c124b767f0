"""Maximum-likelihood branch lengths, by Fisher scoring.

With complete data, the correlation of two edges' scores is the product of the
correlations along the path between them. The inverse of the information matrix is then
a sum of 3 x 3 blocks, one for each fork, so no large matrix has to be factored. With
missing cells the blocks and the gradient are still exact, but the product rule is an
approximation. That costs more steps and leads to the same maximum.
"""

from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from ..._core.typing import Bools, Floats
from . import _dense
from ._characters import FLOOR, Characters
from ._dense import Pivoting
from ._pruning import Edges, TreeFit

_LEAST_EIGENVALUE = 1e-10  # of a fork whose three lengths cannot be told apart


class _Quadratic(NamedTuple):
    """The likelihood near a tree. The last parameter is the within-species variance.

    Each parameter is multiplied by its `unit`, so that its information is 1.
    """

    unit: Floats
    gradient: Floats  # of twice the log-likelihood per character
    inverse_information: Floats


def _fork_inverses(arms: Floats, weight: Floats) -> Floats:
    """The inverse correlation matrix of the scores of the three edges at each fork.

    `arms` holds the variances of the messages that meet: 3 x forks x patterns.
    """
    a, b, c = arms
    determinant = a * b + b * c + c * a
    precision = np.array([[b + c, c, b], [c, a + c, a], [b, a, a + b]]) / determinant
    information = np.moveaxis(precision**2 @ weight, -1, 0)
    unit = np.sqrt(np.diagonal(information, axis1=1, axis2=2))
    values, axes = np.linalg.eigh(information / (unit[:, :, None] * unit[:, None]))
    scaled = axes / np.maximum(values, _LEAST_EIGENVALUE)[:, None]
    return np.asarray(scaled @ axes.transpose(0, 2, 1))


def _quadratic(fit: TreeFit) -> _Quadratic:
    data, (mean, var) = fit.data, fit.messages()
    n, lengths = len(fit.edges.parent), fit.edges.lengths[:, None]
    precision = 1 / (var[:n] + var[n:] + lengths)
    gaps = data.squared_gap(mean[:n], mean[n:])
    score = (gaps * precision - data.weight) * precision
    information = precision**2 * data.weight
    unit = np.append(np.sqrt(information.sum(axis=1)), 1.0)
    gradient = np.append(score.sum(axis=1), 0.0)

    forks = fit.schedule.forks
    incoming = forks + np.array([[n], [0], [0]])
    blocks = _fork_inverses(var[incoming] + lengths[forks], data.weight)
    blocks[:, 0, 0] -= forks[0] != fit.schedule.top  # an inner edge is in two blocks
    inverse = np.zeros((n + 1, n + 1))
    np.add.at(inverse, (forks.T[:, :, None], forks.T[:, None]), blocks)

    if data.within.df:
        # Raising this variance also acts like lengthening each terminal edge, by
        # `overlap`. What is left of its information is taken to be orthogonal.
        taxa, variance = slice(data.n_taxa), data.within_variance
        per_mean = (data.counts > 0) / np.maximum(data.counts, 1)
        overlap = np.sum(information[taxa] * per_mean, axis=1) / unit[taxa] ** 2
        uneven = np.sum(information[taxa] * (per_mean - overlap[:, None]) ** 2)
        unit[-1] = np.sqrt(data.within.df / variance**2 + uneven)
        own = (data.within.sum_of_squares / variance - data.within.df) / variance
        gradient[-1] = own + np.sum(score[taxa] * per_mean)
        direction = np.zeros(n + 1)
        direction[taxa], direction[-1] = -overlap * unit[taxa] / unit[-1], 1.0
        inverse += np.outer(direction, direction)
    return _Quadratic(unit, gradient / unit, inverse)


def _bounded(target: Floats, inverse: Floats, bound: Bools, held: Bools) -> Floats:
    """The nearest point to `target` that is not negative, and is zero where `held`.

    Nearness is measured by the inverse of `inverse`. This updates `bound`, the entries
    at zero, and factors only their block.
    """
    pivoting = Pivoting(bound, held)
    for _ in range(100):
        point, zeros = target.copy(), np.flatnonzero(bound)
        slack = point
        if zeros.size:
            rows = inverse[zeros]
            block = linalg.cho_factor(rows[:, zeros], check_finite=False)
            push = linalg.cho_solve(block, -target[zeros], check_finite=False)
            point += push @ rows
            point[zeros] = 0.0
            slack = point.copy()
            slack[zeros] = push
        if pivoting.is_settled(slack):
            break
    return np.maximum(point, 0)


class _MessageFit(TreeFit):
    """A fit that takes steps. Their last entry is for the variance within species."""

    def moved(self, step: Floats) -> "_MessageFit":
        edges = self.edges._replace(lengths=self.edges.lengths + step[:-1])
        data = self.data
        if data.within.df:
            least = max(data.within_variance / 4, FLOOR)
            variance = max(data.within_variance + step[-1], least)
            data = data._replace(within_variance=float(variance))
        return _MessageFit(edges, data, self.schedule)

    def scoring_step(self, bound: Bools, held: Bools) -> tuple[Floats, float]:
        unit, gradient, inverse = _quadratic(self)
        now = np.append(self.edges.lengths, self.data.within_variance)
        target = now * unit + inverse @ gradient
        step = _bounded(target, inverse, bound, held) / unit - now
        return step, float(gradient * unit @ step / 2)


_Fit = TypeVar("_Fit", _MessageFit, _dense.DenseFit)


def _ascend(fit: _Fit, tolerance: float, bound: Bools, held: Bools) -> _Fit:
    for _ in range(500):
        step, promised = fit.scoring_step(bound, held)
        # A full step can overshoot by nearly as much as it gains, so try a shorter too.
        for halvings in range(30):
            share = 0.5**halvings
            trial = fit.moved(share * step)
            gain = (trial.log_likelihood - fit.log_likelihood) / fit.data.n
            if gain >= 0.2 * share * promised or share * promised < tolerance:
                break
        fit = trial if gain > 0 else fit
        if gain < tolerance:
            break
    return fit


def _best(
    edges: Edges, data: Characters, tolerance: float, held: Bools | None
) -> TreeFit | _dense.DenseFit:
    if held is None:
        held = np.zeros(len(edges.parent), bool)
    bound = (edges.lengths <= FLOOR) | held
    if _dense.suits(data):
        with suppress(_dense.IllConditionedError):
            return _ascend(_dense.DenseFit(edges, data), tolerance, bound.copy(), held)
    bound, held = np.append(bound, False), np.append(held, False)
    return _ascend(_MessageFit(edges, data), tolerance, bound, held)


def fit_lengths(
    edges: Edges, data: Characters, tolerance: float = 1e-10, held: Bools | None = None
) -> TreeFit:
    """Take steps from some lengths until one gains under `tolerance` per character.

    The edges that are `held` keep a length of zero.
    """
    return _dense.with_messages(_best(edges, data, tolerance, held))


def fit_above(
    edges: Edges, data: Characters, tolerance: float, log_likelihood: float
) -> TreeFit | None:
    """What `fit_lengths` gives, if it exceeds a log-likelihood."""
    fit = _best(edges, data, tolerance, None)
    return _dense.with_messages(fit) if fit.log_likelihood > log_likelihood else None

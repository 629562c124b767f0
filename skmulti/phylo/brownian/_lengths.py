"""Maximum-likelihood branch lengths, by Fisher scoring.

With complete data, the correlation of two edges' scores is the product of the
correlations along the path between them. The inverse of the information matrix is then
a sum of 3 x 3 blocks, one for each fork, so no large matrix has to be factored. With
missing cells the blocks and the gradient are still exact, but the product rule is an
approximation. That costs more steps and leads to the same maximum.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.typing import Bools, Floats
from ._characters import FLOOR
from ._model import Fit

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


def _quadratic(fit: Fit) -> _Quadratic:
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

    Nearness is measured by the inverse of `inverse`. Block pivoting (Kim and Park,
    2011) updates `bound`, the entries at zero, and factors only their block.
    """
    least, chances = len(target) + 1, 3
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
        wrong = np.flatnonzero((slack < -1e-11) & ~held)
        if not wrong.size:
            break
        if len(wrong) < least:
            least, chances = len(wrong), 3
        else:
            chances -= 1
        bound[wrong if chances > 0 else wrong[-1]] ^= True
    return np.maximum(point, 0)


def _moved(fit: Fit, step: Floats) -> Fit:
    edges = fit.edges._replace(lengths=fit.edges.lengths + step[:-1])
    data = fit.data
    if data.within.df:
        variance = max(data.within_variance + step[-1], data.within_variance / 4, FLOOR)
        data = data._replace(within_variance=float(variance))
    return Fit(edges, data, fit.schedule)


def fit_lengths(fit: Fit, tolerance: float = 1e-10, held: Bools | None = None) -> Fit:
    """Take steps until one gains under `tolerance` per character.

    The edges that are `held` keep a length of zero.
    """
    if held is None:
        held = np.zeros(len(fit.edges.parent), bool)
    held = np.append(held, False)  # the variance within species comes last
    bound = np.append(fit.edges.lengths <= FLOOR, False) | held
    for _ in range(500):
        unit, gradient, inverse = _quadratic(fit)
        now = np.append(fit.edges.lengths, fit.data.within_variance)
        target = now * unit + inverse @ gradient
        step = _bounded(target, inverse, bound, held) / unit - now
        # A full step can overshoot by nearly as much as it gains, so try a shorter too.
        promised = gradient * unit @ step / 2
        for share in 0.5 ** np.arange(30):
            trial = _moved(fit, share * step)
            gain = (trial.log_likelihood - fit.log_likelihood) / fit.data.n
            if gain >= 0.2 * share * promised or share * promised < tolerance:
                break
        fit = trial if gain > 0 else fit
        if gain < tolerance:
            break
    return fit

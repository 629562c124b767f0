"""The posterior of one pair's divergence time (Alver, 2022, section 2.2.2).

At each locus the true coalescence time is X = τ + Exp(1), and the estimated one is
W ~ gamma(Xβ, rate β). So W has the density e^τ ∫ e^-x gamma(W; xβ, β) dx, over x > τ,
and one reverse cumulative sum gives it at every τ.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.typing import Floats
from ..._numerics.solvers import gauss_panels

COLUMNS = ["tau", "tau_sd", "beta", "beta_sd", "min_x", "min_x_sd"]
_N_BINS = 48
_LIMITS = np.array([[0, np.inf], [np.log(1e-4), np.log(1e5)]])  # of τ and log β


class Model(NamedTuple):
    """The priors' means and standard deviations, and the limit of detection."""

    tau_prior: tuple[float, float]
    beta_prior: tuple[float, float]
    censor: float


def _bin(w: Floats, counts: Floats, censor: float) -> tuple[Floats, Floats]:
    """Values and their counts; the first is the least alone, and 0 means censored."""
    values, inverse = np.unique(np.where(w < censor, 0, w), return_inverse=True)
    counts = np.bincount(inverse, counts).astype(float)
    if len(values) <= _N_BINS:
        return values, counts
    # Equal steps in a blend of rank and root keep bins narrow where there are data.
    rank, root = np.cumsum(counts) / counts.sum(), np.sqrt(values / values[-1])
    key = 1 + (_N_BINS / 2 * (rank + root)).astype(int)
    key[0] = 0
    total = np.bincount(key, counts).astype(float)
    return np.bincount(key, counts * values)[total > 0] / total[total > 0], total[
        total > 0
    ]


def _log_integrand(x: Floats, w: Floats, beta: Floats, censor: float) -> Floats:
    """The axes are β, W and nodes; `x` may be the same for every W."""
    shape, positive = x * beta, np.where(w > 0, w, 1.0)
    terms = shape * np.log(beta * positive)
    terms -= special.gammaln(shape) + x
    terms -= beta * positive + np.log(positive)
    if not w[0, 0]:
        below = special.gammainc(shape[:, 0], beta[:, 0] * censor)
        terms[:, 0] = np.log(np.maximum(below, 1e-300)) - x[:, 0]
    return np.asarray(terms)


def _tail_nodes(
    start: float, w: Floats, beta: Floats, censor: float
) -> tuple[Floats, Floats]:
    """Nodes and weights for x past the last τ, around each integrand's own peak."""
    level = np.log(beta * np.where(w > 0, w, censor)) - 1 / beta
    # The peak is where digamma(xβ) equals that level (Minka, 2000).
    shape = np.where(
        level > -2.22, np.exp(level) + 0.5, -1 / np.minimum(level + 0.5772, -1)
    )
    peak, sd = shape / beta, shape / beta / np.sqrt(1 + shape)
    decay = np.maximum(beta * (special.digamma(start * beta) - level), 1e-9)
    low = np.where(w > 0, np.maximum(peak - 7 * sd, start), start)
    high = np.maximum(peak, start) + np.minimum(
        sd * (7 + 12 / np.sqrt(1 + shape)), 20 / decay
    )
    nodes, weights = gauss_panels(1, 24)
    return low + (high - low) * nodes, (high - low) * weights


def _log_likelihoods(
    tau: Floats, beta: Floats, w: Floats, censor: float, n_moments: int
) -> tuple[Floats, list[Floats]]:
    """Of each W, as β x W x τ; and the moments of the first W's X, as β x τ."""
    nodes, weights = gauss_panels(1, 3)
    width = np.diff(tau)[:, None]
    between = (tau[:-1, None] + width * nodes).reshape(1, 1, -1)
    beta, w = beta[:, None, None], w[:, None]
    beyond, tail_weights = _tail_nodes(tau[-1], w, beta, censor)
    inner, outer = (_log_integrand(x, w, beta, censor) for x in (between, beyond))
    top = np.maximum(inner.max(axis=2), outer.max(axis=2))[:, :, None]
    inner = np.exp(inner - top) * (width * weights).ravel()
    outer = np.exp(outer - top) * tail_weights

    def from_each_tau(inner: Floats, outer: Floats) -> Floats:
        cells = inner.reshape(*inner.shape[:-1], -1, len(nodes)) @ np.ones(len(nodes))
        pieces = np.concatenate([cells, outer.sum(axis=-1, keepdims=True)], axis=-1)
        return np.maximum(np.cumsum(pieces[..., ::-1], axis=-1)[..., ::-1], 1e-300)

    tails = from_each_tau(inner, outer)
    moments: list[Floats] = [
        from_each_tau(inner[:, 0] * between[0] ** k, outer[:, 0] * beyond[:, 0] ** k)
        / tails[:, 0]
        for k in range(1, n_moments + 1)
    ]
    return np.log(tails) + top + tau, moments


def _grid(
    box: Floats, size: int, w: Floats, counts: Floats, model: Model, n_moments: int = 0
) -> tuple[Floats, Floats, list[Floats]]:
    """Gauss nodes of τ and log β, the log posterior there as β x τ, and X's moments."""
    axes = box[:, :1] + np.diff(box) * gauss_panels(1, size)[0]
    tau, beta = axes[0], np.exp(axes[1])
    each, moments = _log_likelihoods(tau, beta, w, model.censor, n_moments)
    prior = [
        -(((x - mean) / sd) ** 2) / 2
        for x, (mean, sd) in zip((tau, beta), model[:2], strict=True)
    ]
    return axes, counts @ each + prior[0] + (prior[1] + axes[1])[:, None], moments


def _zoom(w: Floats, counts: Floats, model: Model) -> Floats:
    """A box of τ and log β that just holds the posterior."""
    n, mean = counts.sum(), np.average(w, weights=counts)
    reach = 6 * np.sqrt((2 + np.average((w - mean) ** 2, weights=counts)) / n) + 0.5
    box = np.array([[max(mean - 1 - reach, 0), mean + reach], [-4, 5]])
    for _ in range(200):
        axes, log_posterior, _ = _grid(box, 16, w, counts, model)
        kept, width = log_posterior > log_posterior.max() - 15, np.diff(box)
        # A side that the mass touches moves out, and any other moves in.
        padded = np.hstack([box[:, :1] - width, axes, box[:, 1:] + width])
        spans = [
            np.flatnonzero(kept.any(axis=axis))[[0, -1]] + np.array([0, 2])
            for axis in (0, 1)
        ]
        ends = np.take_along_axis(padded, np.array(spans), 1)
        new = np.clip(ends, _LIMITS[:, :1], _LIMITS[:, 1:])
        inside = (new[:, 0] >= box[:, 0]).all() and (new[:, 1] <= box[:, 1]).all()
        box = new
        if inside and (np.diff(new) > 0.45 * width).all():
            break
    return np.asarray(box)


def posterior(w: Floats, counts: Floats, model: Model) -> Floats:
    """The `COLUMNS` for one pair; `counts` weighs the loci."""
    w, counts = _bin(w, counts, model.censor)
    size = 32 if counts.sum() >= 100 else 64  # few loci leave long, thin tails
    box = _zoom(w, counts, model)
    axes, log_posterior, moments = _grid(box, size, w, counts, model, 2)
    weights = gauss_panels(1, size)[1]
    mass = np.exp(log_posterior - log_posterior.max()) * np.outer(weights, weights)
    mass /= mass.sum()
    tau, beta = axes[0], np.exp(axes[1])[:, None]
    powers = (tau, tau**2), (beta, beta**2), moments
    means, squares = np.array([[np.sum(mass * x) for x in pair] for pair in powers]).T
    return np.column_stack([means, np.sqrt(np.maximum(squares - means**2, 0))]).ravel()

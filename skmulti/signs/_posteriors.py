"""What a prior says of each true effect, given its z-score."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage, special

from .._core.typing import Floats, Ints
from .._numerics.arrays import batches
from .._numerics.solvers import rising_root
from ._atoms import Atoms
from ._fitting import LARGEST_Z, LaplaceAverage
from ._priors import AsymmetricLaplace, Halves, NormalMixture

# With more effects than this, the summaries are interpolated on a grid.
MAX_EXACT = 2000
_MAX_ERROR_NODES = 64


def effect_log_joint(prior: NormalMixture, z: Floats, std_error: Floats) -> Floats:
    """As `Atoms.log_joint`, for a prior in the units of the standard errors."""
    z = np.clip(z, -LARGEST_Z, LARGEST_Z)
    blocks = batches(len(z), len(prior.weights))
    return np.hstack([prior._halves(z[b], std_error[b]).log_joint() for b in blocks])


def effect_odds(prior: NormalMixture, z: Floats, std_error: Floats) -> Floats:
    """The log odds of a positive effect, for a prior in the effects' units."""
    return np.where(np.isinf(z), z, np.subtract(*effect_log_joint(prior, z, std_error)))


def _quantile(halves: Halves, log_joint: Floats, below: float) -> Floats:
    """The value below which a share of each posterior lies."""
    log_total = np.logaddexp(*log_joint)
    is_negative = log_joint[1] - log_total > np.log(below)
    log_beyond = log_total + np.log(np.where(is_negative, below, 1 - below))
    log_weight = np.where(is_negative, halves.log_weight[1], halves.log_weight[0])
    log_weight -= log_beyond
    center, sd = np.where(is_negative, halves.center[1], halves.center[0]), halves.sd[0]

    def shortfall(size: Floats, rows: Ints) -> Floats:
        terms = log_weight[:, rows] + special.log_ndtr(
            (center[:, rows] - size) / sd[:, rows]
        )
        largest = terms.max(axis=0)
        return np.asarray(-largest - np.log(np.exp(terms - largest).sum(axis=0)))

    farthest = np.max(np.maximum(center, 0) + 9 * sd, axis=0)
    size = rising_root(shortfall, np.zeros(len(farthest)), farthest, 1e-7)
    return np.where(is_negative, -size, size)


def _of_halves(halves: Halves, alpha: float) -> Floats:
    log_joint, score = halves.log_joint(), halves.center / halves.sd
    share = np.exp(
        halves.log_weight + special.log_ndtr(score) - np.logaddexp(*log_joint)
    )
    mills_ratio = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(score, 30) / 2**0.5)
    sizes = np.sum(share * (halves.center + halves.sd * mills_ratio), axis=1)
    ends = [_quantile(halves, log_joint, below) for below in (alpha / 2, 1 - alpha / 2)]
    return np.array(
        [sizes[0] - sizes[1], *ends, *(log_joint - np.logaddexp(*log_joint))]
    )


def _of_atoms(atoms: Atoms, z: Floats, alpha: float) -> Floats:
    (up, log_up), (down, log_down) = atoms.sides
    values = np.concatenate([-down, [0.0], up])
    order = np.argsort(values)
    values = values[order]
    log_mass = np.concatenate([log_down, [atoms.log_zero], log_up])
    share = special.softmax(log_mass[order] - (z[:, None] - values) ** 2 / 2, axis=1)
    cumulative, rows = share.cumsum(axis=1), np.arange(len(z))
    # Each point stands for a stretch of the line, unless it is far from any other.
    width = np.where(
        values == 0, 0, np.minimum(np.gradient(np.append(values, 1e4))[:-1], 1 / 16)
    )
    ends = []
    for below in alpha / 2, 1 - alpha / 2:
        at = np.argmax(cumulative >= below, axis=1)
        excess = (cumulative[rows, at] - below) / share[rows, at]
        ends.append(values[at] + (0.5 - excess) * width[at])
    located = np.array([share @ values, *ends])
    # Beyond the last points, the prior is taken as flat.
    flat = z + special.ndtri([[0.5], [alpha / 2], [1 - alpha / 2]])
    located = np.where(np.abs(located[0]) > 43, flat, located)
    chances = [share @ (values > 0), share @ (values < 0)]
    return np.vstack([located, np.log(np.maximum(chances, 1e-300))])


def _exact(
    prior: Any, least_scale: float, alpha: float, z: Floats, std_error: Floats | None
) -> Floats:
    if isinstance(prior, NormalMixture):
        unit = 1.0 if std_error is None else std_error
        widened = replace(prior, scales=tuple(np.maximum(prior.scales, least_scale)))
        found = _of_halves(widened._halves(z, unit), alpha)
        joint = prior._halves(z, unit).log_joint()
        found[3:] = joint - np.logaddexp(*joint)
    elif isinstance(prior, LaplaceAverage):
        found = _of_halves(prior.halves(z), alpha)
    elif isinstance(prior, AsymmetricLaplace):
        found = _of_halves(prior._halves(z), alpha)
    else:
        found = _of_atoms(Atoms(prior), z, alpha)
    found[:3] -= z
    return found


def _axis(values: Floats, step: float) -> tuple[Floats, Floats]:
    """Equally spaced nodes that span the values, and the values' places among them."""
    places = (values - values.min()) / step
    return values.min() + step * np.arange(int(places.max()) + 2), places


def _interpolated(
    function: Callable[[Floats, Floats | None], Floats],
    z: Floats,
    std_error: Floats | None,
) -> Floats:
    nodes, places = _axis(np.arcsinh(z / 4), 1 / 128 if std_error is None else 1 / 24)
    if std_error is None:
        tables, coordinates = function(4 * np.sinh(nodes), None), places[None]
    else:
        log_error = np.log(std_error)
        step = max(0.2, np.ptp(log_error) / _MAX_ERROR_NODES)
        error_nodes, error_places = _axis(log_error, step)
        grid = np.meshgrid(4 * np.sinh(nodes), np.exp(error_nodes), indexing="ij")
        tables = function(grid[0].ravel(), grid[1].ravel()).reshape(-1, *grid[0].shape)
        coordinates = np.array([places, error_places])
    found = np.empty((len(tables), len(z)))
    for table, row in zip(tables, found, strict=True):
        ndimage.map_coordinates(table, coordinates, row, order=1)
    return found


def _resolution(std_error: Floats) -> float:
    """The spread of effects that is two standard errors from none, in these data.

    A fitted spike may be much narrower, and intervals that trusted it would miss.
    """
    smallest = np.quantile(std_error, 0.05)
    information = np.sum((smallest / np.maximum(std_error, smallest)) ** 4)
    return float(smallest * (8 / information) ** 0.25)


def summarize(
    prior: Any, z: Floats, std_error: Floats | None, alpha: float, is_fitted: bool
) -> tuple[Floats, Floats]:
    """Describe each effect's posterior. With `std_error`, the prior is in its units.

    The first result has three rows: the mean and the ends of the interval, each less z
    and in standard errors. The second has the chances of a positive and a negative
    effect.
    """
    z, least_scale = np.clip(z, -LARGEST_Z, LARGEST_Z), 0.0
    if is_fitted:
        least_scale = (
            (8 / len(z)) ** 0.25 if std_error is None else _resolution(std_error)
        )
    function = partial(_exact, prior, least_scale, alpha)
    if len(z) <= MAX_EXACT:
        found = function(z, std_error)
    else:
        found = _interpolated(function, z, std_error)
    return found[:3], np.exp(found[3:], out=found[3:])

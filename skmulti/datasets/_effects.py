"""Simulated z-scores."""

import numpy as np

from .._core.params import check_between, check_integer
from .._core.typing import Floats, Seed
from .._numerics.resampling import draw_seed


def make_effects(
    n_effects: int = 5000,
    *,
    scale: float = 0.15,
    skew: float = 0.3,
    slab: float = 0.0,
    random_state: Seed = None,
) -> tuple[Floats, Floats]:
    """Simulate z-scores of effects that are mostly small, and never exactly zero.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    n_effects : int, default=5000
        The number of effects.
    scale, skew : float, default=0.15 and 0.3
        The parameters of their :class:`~skmulti.signs.AsymmetricLaplace` distribution.
    slab : float, default=0.0
        The chance that an effect is uniform on (2, 4) instead. Its sign is random
        if `skew` is 0.5, and otherwise that of most other effects.
    random_state : int, Generator or RandomState, default=None
        The seed.

    Returns
    -------
    z : ndarray of shape (n_effects,)
        The effects plus standard normal noise.
    effects : ndarray of shape (n_effects,)
        The true effects.

    References
    ----------
    Yu (2018), section 3.3.

    Examples
    --------
    >>> from skmulti.datasets import make_effects
    >>> z, effects = make_effects(100, scale=0.03, slab=0.01, random_state=0)
    >>> z.shape
    (100,)
    """
    check_integer("n_effects", n_effects)
    check_between("scale", scale, 0)
    check_between("skew", skew, 0, 1)
    check_between("slab", slab, 0, 1, ends="both")
    rng = np.random.default_rng(draw_seed(random_state))
    effects = rng.exponential(scale / skew, n_effects)
    effects -= rng.exponential(scale / (1 - skew), n_effects)
    large = np.flatnonzero(rng.random(n_effects) < slab)
    signs = np.sign(0.5 - skew) or rng.choice([-1, 1], len(large))
    effects[large] = signs * rng.uniform(2, 4, len(large))
    return effects + rng.standard_normal(n_effects), effects

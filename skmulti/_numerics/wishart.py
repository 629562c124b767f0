"""Draws of sample covariance matrices."""

import numpy as np

from .._core.typing import Floats, Ints


def draw_wishart_factors(
    df: Ints, width: int, rng: np.random.Generator, size: int
) -> Floats:
    """Triangles T, as draws x cells x width x width, by Bartlett's decomposition.

    TT' is the sample covariance, on each cell's df, of independent standard normals.
    Rows past a cell's df are scaled to keep a mean square of 1. They are only padding,
    unless the df are approximate.
    """
    df = np.maximum(df, 1)
    factors = np.zeros((size, len(df), width, width))
    below, diagonal = np.tril_indices(width, -1), np.arange(width)
    factors[:, :, *below] = rng.standard_normal((size, len(df), len(below[0])))
    squares = rng.chisquare(
        np.maximum(df[:, None] - diagonal, 1), (size, len(df), width)
    )
    factors[:, :, diagonal, diagonal] = np.sqrt(np.maximum(squares, 1e-14))
    return np.asarray(
        factors / np.sqrt(np.maximum(df[:, None], diagonal + 1))[:, :, None]
    )

"""Estimate the shape by matching residual kurtosis to its simulated value.

Profile likelihood fails in samples of five, and mistakes differences in variance
between genes for long tails. Kurtosis within each gene does neither.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..._core.typing import Floats
from ..._model.wide.columns import ClassColumns

_SHAPES = np.array([np.inf, 20, 10, 6.5, 5, 4, 3.25, 2.75, 2.35, 2])
_N_VALUES = 100_000
_MAX_SIZE = 2000


def kurtosis(parts: Iterable[Floats], n: Any) -> Floats:
    """Each column's kurtosis over several arrays of residuals; NaN if all are 0."""
    squares = [part * part for part in parts]
    second = np.sum([square.sum(axis=0) for square in squares], axis=0)
    fourth = np.sum([np.einsum("ij,ij->j", s, s) for s in squares], axis=0)
    return np.asarray(n * fourth / np.where(second > 1e-150, second, np.nan) ** 2)


@lru_cache(maxsize=256)
def _expected(sizes: tuple[int, ...]) -> Floats:
    """The mean kurtosis at each of `_SHAPES`. The seed is fixed, so fits repeat."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal((sum(sizes), max(_N_VALUES // sum(sizes), 100)))
    means = []
    for shape in _SHAPES:
        x = z
        if shape < np.inf:
            x = z / np.sqrt(rng.standard_gamma(shape - 0.5, z.shape))
        parts = np.split(x, np.cumsum(sizes)[:-1])
        means.append(kurtosis([p - p.mean(axis=0) for p in parts], len(z)).mean())
    return np.maximum.accumulate(means)


def _inverse_shape(observed: Any, expected: Floats) -> Floats:
    return np.asarray(np.interp(np.log(observed), np.log(expected), 1 / _SHAPES))


def _match(observed: float, expected: Floats) -> float:
    inverse = _inverse_shape(observed, expected)
    return round(1 / float(inverse), 2) if inverse > 0.01 else np.inf


def shape_of_columns(columns: ClassColumns) -> float:
    """One shape for all columns, each with its own variance and class means."""
    n = columns.n * (columns.n > 1)
    usable = (columns.sum_sq.sum(axis=0) > 0) & (
        n.sum(axis=0) - (n > 0).sum(axis=0) > 2
    )
    if not usable.any():
        return np.inf
    spread = columns.class_spread()[0]
    by_block = []
    for at, block in columns.blocks:
        scaled = (part / own for part, own in zip(block, spread, strict=True))
        by_block.append(kurtosis(scaled, n[:, at].sum(axis=0)))
    values = np.concatenate(by_block)[usable]
    typical = np.quantile(n[:, usable], 0.5, axis=1, method="higher")
    sizes = tuple(sorted(int(min(size, _MAX_SIZE)) for size in typical if size > 1))
    if sum(sizes) - len(sizes) < 3 or np.isnan(values).all():
        return np.inf
    return _match(float(np.nanmean(values)), _expected(sizes))


def shape_of_cells(samples: Sequence[Floats]) -> float:
    """One shape from cells of four or more; each array is cells x one size."""
    observed, expected = 0.0, np.zeros(len(_SHAPES))
    for x in samples:
        n = x.shape[1]
        if n >= 4 and (x := x[np.ptp(x, axis=1) > 0]).size:
            nearby = min(round(1.1 ** round(np.log(n) / np.log(1.1))), _MAX_SIZE)
            observed += float(np.nansum(kurtosis([x.T - x.mean(axis=1)], n)))
            expected += len(x) * _expected((n if n <= 30 else nearby,))
    return _match(observed, expected) if observed else np.inf


def shapes_of_residuals(residuals: Floats, df: int) -> Floats:
    """A shape for each column of least-squares residuals on `df` degrees of freedom.

    They are matched to a single sample with the same degrees of freedom, which has the
    same mean kurtosis under normal errors if the design is balanced.
    """
    if df < 3:
        return np.full(residuals.shape[1], np.inf)
    observed = np.nan_to_num(kurtosis([residuals], len(residuals)), nan=1.0)
    inverse = _inverse_shape(observed, _expected((min(df + 1, _MAX_SIZE),)))
    return np.where(inverse > 0.01, 1 / np.maximum(inverse, 0.01), np.inf)


def shape_of_standardized(residuals: Floats, df: Floats) -> float:
    """One shape for columns of standardised residuals, which are NaN where missing.

    `df` holds each column's degrees of freedom. The match is that of
    `shapes_of_residuals`.
    """
    usable = df > 2
    if not usable.any():
        return np.inf
    residuals = residuals if usable.all() else residuals[:, usable]
    is_missing = np.isnan(residuals)
    n = len(residuals) - is_missing.sum(axis=0)
    observed = kurtosis([np.where(is_missing, 0, residuals)], n)
    size = min(round(float(np.median(df[usable]))) + 1, _MAX_SIZE)
    return _match(float(observed.mean()), _expected((size,)))

"""The F test that all of a gene's contrasts are zero."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._core.typing import Floats
from .._model.wide.model import WideModel, apply_by_pattern
from .._numerics.grouping import batches
from .._numerics.tails import welch_johansen
from ._gene_fits import GeneFits
from ._gene_tests import NEGLIGIBLE_SHARE, contrast_values


class FTests(NamedTuple):
    """One value for each gene."""

    statistic: Floats
    df: Floats
    df_error: Floats
    log_pvalue: Floats


def _whiten(
    model: WideModel, weights: Floats, factors: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """By pattern: a matrix that makes the contrasts independent, their root, and rank.

    Combinations that the pattern leaves undetermined become rows of zeros.
    """
    root, defect = model.split_functions(weights)
    size = np.sum((weights @ model.reader) ** 2)
    unknown, axes = np.linalg.eigh(defect @ defect.transpose(0, 2, 1))
    known = (axes * (unknown < 1e-13 * size)[:, None]).transpose(0, 2, 1)
    root = known @ root
    var, axes = np.linalg.eigh(model.covariance(root, factors))
    is_kept = var > 1e-13 * np.maximum(var[:, -1:], size)
    inverse_sd = is_kept / np.sqrt(np.where(is_kept, var, 1))
    whitener = inverse_sd[:, :, None] * axes.transpose(0, 2, 1)
    return whitener @ known, whitener @ root, is_kept.sum(axis=1).astype(float)


def _wald_tests(
    model: WideModel, fits: GeneFits, values: Floats, root: Floats
) -> tuple[Floats, Floats]:
    """The Wald statistics under separate variances, and Johansen's (1980) A."""
    size, n_genes = values.shape
    wald, instability = np.empty((2, n_genes))
    per_gene = size * (len(model.basis) + len(fits.var) * size)
    for at in batches(n_genes, per_gene):
        patterns, pattern = np.unique(model.pattern[at], return_inverse=True)
        loadings = model.loadings(root[patterns], patterns)
        by_class = [loadings[:, :, members > 0] for members in model.indicator]
        parts = np.stack([x @ x.transpose(0, 2, 1) for x in by_class], axis=1)
        left_out = np.eye(size) - parts.sum(axis=1)  # this keeps the sum invertible
        counts = np.einsum("pkii->pk", parts)[pattern] > NEGLIGIBLE_SHARE

        var = np.where(counts, fits.var[:, at].T, 0)
        is_usable = ((var > 0) | ~counts).all(axis=1) & counts.any(axis=1)
        var[~is_usable] = 1
        unit = var.max(axis=1)
        parts = parts[pattern] * (var / unit[:, None])[:, :, None, None]
        precision = np.linalg.inv(parts.sum(axis=1) + left_out[pattern].round(9))
        form = np.einsum("ig,gij,jg->g", values[:, at], precision, values[:, at])
        wald[at] = np.where(is_usable, form / unit, np.nan)

        shares = precision[:, None] @ parts
        traces = np.einsum("gkii->gk", shares) ** 2
        traces += np.einsum("gkij,gkji->gk", shares, shares)
        instability[at] = np.sum(traces / np.maximum(fits.df[:, at].T, 1), axis=1) / 2
    return wald, np.where(instability > 0, instability, np.nan)


def _log_f_tail(statistic: Floats, df: Floats, df_error: Floats) -> Floats:
    """Where the tail underflows, its series is summed as if it were geometric."""
    tail = special.fdtrc(df, df_error, statistic)
    far = tail < 1e-280
    log_tail = np.log(np.where(far, 1.0, tail))
    a, b = df_error[far] / 2, df[far] / 2
    x = a / (a + b * statistic[far])
    first_term = a * np.log(x) + b * np.log1p(-x) - np.log(a) - special.betaln(a, b)
    log_tail[far] = first_term - np.log1p(-x * (a + b) / (a + 1))
    return np.asarray(log_tail)


def f_tests(model: WideModel, fits: GeneFits, weights: Floats) -> FTests:
    """Test all that the contrasts span, or as much of it as a gene's gaps allow.

    Under separate variances and without covariates, this is Welch's (1951) test.
    """
    weights = weights / np.abs(weights).max(axis=1, keepdims=True)
    weights = linalg.orth(weights.T, rcond=1e-9).T
    whitener, root, rank = _whiten(model, weights, fits.factors)
    values = apply_by_pattern(whitener, model.pattern, contrast_values(fits, weights))
    df = np.where(rank > 0, rank, np.nan)[model.pattern]
    if fits.pooled:
        var = np.where(fits.var[0] > 0, fits.var[0], np.nan)
        statistic = np.einsum("ig,ig->g", values, values) / (df * var)
        df_error = fits.df[0]
    else:
        wald, instability = _wald_tests(model, fits, values, root)
        divisor, df_error = welch_johansen(df, instability)
        statistic = wald / divisor
    tested = fits.varies & ~np.isnan(statistic)
    statistic, df, df_error = np.where(tested, [statistic, df, df_error], np.nan)
    return FTests(statistic, df, df_error, _log_f_tail(statistic, df, df_error))

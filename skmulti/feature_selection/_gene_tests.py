"""Estimate and test contrasts within every gene, one by one or all together."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._core.typing import Floats, Ints
from .._model.linear.weighted import is_estimable
from .._model.wide.model import WideModel, apply_by_pattern
from .._numerics.arrays import batches
from .._numerics.studentized import LargestT
from .._numerics.tails import welch_johansen
from ..signs import t_to_z
from ._gene_fits import GeneFits
from ._nulls import robust_null, sam_null, sam_offset
from ._plan import CALIBRATED, FOLLOW_T
from ._study import GeneFamily, weight_sums

MAX_CONTRASTS = 20_000_000  # contrasts times genes
NEGLIGIBLE_SHARE = 1e-12  # of a variance


class Estimates(NamedTuple):
    """Arrays of contrasts x genes, in working units."""

    estimate: Floats
    std_error: Floats
    df: Floats
    unscaled_var: Floats  # the variance if that of the errors were 1


class Tests(NamedTuple):
    """Arrays of contrasts x genes. `z` has the same tail as the statistic."""

    estimate: Floats
    std_error: Floats
    statistic: Floats
    df: Floats
    z: Floats


def contrast_values(fits: GeneFits, weights: Floats) -> Floats:
    """Apply rows of weights to every gene's locations."""
    values, sums = weights @ fits.location, weight_sums(weights)
    if sums.any():
        values += sums[:, None] * fits.origin
    return values


def _mixed_variance(
    model: WideModel, fits: GeneFits, root: Floats
) -> tuple[Floats, Floats]:
    """One contrast's mixture of the classes' variances, with Satterthwaite's df."""
    parts = np.empty((len(fits.var), len(root)))
    for at in batches(len(root), model.basis.size):
        parts[:, at] = model.indicator @ model.loadings(root[at], at)[:, 0].T ** 2
    shares = parts / np.maximum(parts.sum(axis=0), np.finfo(float).tiny)
    involved = np.flatnonzero((shares > NEGLIGIBLE_SHARE).any(axis=1))
    shares = shares[involved].take(model.pattern, axis=1)
    counts = shares > NEGLIGIBLE_SHARE
    terms = np.where(counts, shares * fits.var[involved], 0)
    var = terms.sum(axis=0)
    relative = terms / np.where(var > 0, var, np.nan)
    instability = np.sum(relative**2 / np.maximum(fits.df[involved], 1), axis=0)
    return var, 1 / np.where(instability > 0, instability, np.nan)


def estimate_contrasts(model: WideModel, fits: GeneFits, weights: Floats) -> Estimates:
    """Estimates with their standard errors; NaN where the gaps leave one unknown."""
    n_genes = len(fits.varies)
    if len(weights) * n_genes > MAX_CONTRASTS:
        raise ValueError(
            f"y has {weights.shape[1]:,} classes, which give {len(weights):,} "
            f"contrasts "
            f"in each of {n_genes:,} genes, and the limit on their product is "
            f'{MAX_CONTRASTS:,}. Name a control, or pass omnibus="f". If y is a '
            'measurement, pass target="continuous".'
        )
    unscaled, var, df = np.empty((3, len(weights), n_genes))
    for row, own in enumerate(weights):
        root, defect = model.split_functions(own[None])
        is_known = is_estimable(defect[:, 0], np.abs(own @ model.reader).max())
        variance = model.covariance(root, fits.factors)[:, 0, 0]
        by_pattern = np.where(is_known, variance, np.nan)
        unscaled[row] = by_pattern[model.pattern]
        if fits.pooled:
            var[row], df[row] = fits.var[0], fits.df[0]
        else:
            var[row], df[row] = _mixed_variance(model, fits, root)
    estimate = np.where(np.isnan(unscaled), np.nan, contrast_values(fits, weights))
    std_error = np.sqrt(var * unscaled)
    df[~((std_error > 0) & fits.varies)] = np.nan
    return Estimates(estimate, std_error, df, unscaled)


def _log_tail(z: Floats) -> Floats:
    return np.asarray(special.log_ndtr(-np.abs(z)))


def _z_of(log_tail: Floats, sign: Floats) -> Floats:
    """The z-score with a given one-sided tail, which is at most a half."""
    size = np.abs(special.ndtri_exp(np.minimum(log_tail, np.log(0.5))))
    return np.asarray(np.sign(sign) * size)


def _t_statistic(estimates: Estimates) -> Floats:
    tested = ~np.isnan(estimates.df)
    return estimates.estimate / np.where(tested, estimates.std_error, np.nan)


def t_tests(estimates: Estimates, min_effect: float) -> Tests:
    """Test for an effect larger than `min_effect` (McCarthy and Smyth, 2009)."""
    estimate, std_error, df, _ = estimates
    t = _t_statistic(estimates)
    if not min_effect:
        return Tests(estimate, std_error, t, df, t_to_z(t, df))
    margin = min_effect / np.where(np.isnan(t), np.nan, std_error)
    near, far = np.abs(t) - margin, np.abs(t) + margin
    log_tails = [special.log_ndtr(-t_to_z(bound, df)) for bound in (near, far)]
    with np.errstate(invalid="ignore"):  # untested genes stay NaN
        log_tail = np.logaddexp(*log_tails) - np.log(2)
    statistic = np.sign(t) * np.maximum(near, 0)
    return Tests(estimate, std_error, statistic, df, _z_of(log_tail, t))


def _calibrated_tests(
    fits: GeneFits, family: GeneFamily, estimates: Estimates
) -> Tests:
    """Refer each difference of robust locations to the null of its class sizes."""
    statistic = _t_statistic(estimates)
    z = np.full_like(statistic, np.nan)
    shape = fits.shape if fits.method == "mml" else 0
    for row, pair in enumerate(zip(family.group, family.reference, strict=True)):
        tested = ~np.isnan(statistic[row])
        sizes = np.sort(fits.n[list(pair)], axis=0).astype(int)
        for n1, n2 in np.unique(sizes[:, tested], axis=1).T.tolist():
            at = tested & (sizes[0] == n1) & (sizes[1] == n2)
            null = robust_null(fits.method, shape, n1, n2)
            z[row, at] = np.sign(statistic[row, at]) * null(np.abs(statistic[row, at]))
    return Tests(estimates.estimate, estimates.std_error, statistic, estimates.df, z)


def _sam_tests(fits: GeneFits, estimates: Estimates) -> Tests:
    """Add a constant to each plain standard error, and pool the null over the genes."""
    estimate, moderated, df, unscaled = estimates
    std_error = np.sqrt(fits.plain_var * unscaled)
    statistic, z = np.full((2, *estimate.shape), np.nan)
    for row, tested in enumerate(~np.isnan(df)):
        if not tested.any():
            continue
        at = row, tested
        std_error[row] += sam_offset(estimate[at], std_error[at])
        statistic[at] = estimate[at] / std_error[at]
        null = sam_null(std_error[at] / moderated[at], df[at])
        z[at] = np.sign(statistic[at]) * null(np.abs(statistic[at]))
    return Tests(estimate, std_error, statistic, df, z)


def run_tests(
    fits: GeneFits, family: GeneFamily, estimates: Estimates, min_effect: float
) -> Tests:
    """Test each contrast on its own. `min_effect` is in the original units."""
    if fits.method in CALIBRATED:
        return _calibrated_tests(fits, family, estimates)
    if fits.method == "sam":
        return _sam_tests(fits, estimates)
    return t_tests(estimates, min_effect / fits.scale)


def allow_for_family(
    tests: Tests, fits: GeneFits, n_tested: Ints, by_range: bool
) -> Tests:
    """Adjust z for a gene's other contrasts, by the studentised range or Bonferroni."""
    log_tail, df = _log_tail(tests.z), tests.df
    if not by_range:
        log_tail += np.log(np.maximum(n_tested, 1))
        return tests._replace(z=_z_of(log_tail, tests.z))
    n_classes = np.count_nonzero(fits.n, axis=0)
    for k in np.unique(n_classes[n_classes > 2]):
        if (at := (n_classes == k) & ~np.isnan(log_tail)).any():
            # The t that has the same tail, for the statistics that do not follow t.
            t = -special.stdtrit(df[at], np.exp(np.maximum(log_tail[at], -200)))
            log_tail[at] += np.log(LargestT.of_pairs([k]).multiplicity(t, df[at]))
    return tests._replace(z=_z_of(log_tail, tests.z))


def all_tests(
    model: WideModel, fits: GeneFits, family: GeneFamily, min_effect: float
) -> Tests:
    """Test every contrast, each allowing for the others within its gene."""
    estimates = estimate_contrasts(model, fits, family.weights)
    tests = run_tests(fits, family, estimates, min_effect)
    if len(family.names) == 1:
        return tests
    n_tested = np.count_nonzero(~np.isnan(tests.z), axis=0)
    by_range = family.kind == "pairwise" and not min_effect
    return allow_for_family(tests, fits, n_tested, by_range)


def strongest(scores: Floats) -> Ints:
    """The row of each gene's largest score, whatever its sign."""
    return np.asarray(np.nan_to_num(np.abs(scores), nan=-1).argmax(axis=0))


def best_tests(
    model: WideModel, fits: GeneFits, family: GeneFamily, min_effect: float
) -> tuple[Ints, Tests]:
    """Each gene's most significant contrast, and its row of `all_tests`."""
    genes = np.arange(len(fits.varies))
    shares_null = fits.pooled and fits.method in FOLLOW_T and not min_effect
    if len(family.names) == 1 or not shares_null:
        tests = all_tests(model, fits, family, min_effect)
        best = strongest(tests.z)
        return best, Tests(*(x[None, best, genes] for x in tests))
    # The largest t has the least p-value, so the other tails are never needed.
    estimates = estimate_contrasts(model, fits, family.weights)
    best = strongest(_t_statistic(estimates))
    tests = t_tests(Estimates(*(x[None, best, genes] for x in estimates)), 0.0)
    n_tested = np.count_nonzero(~np.isnan(estimates.df), axis=0)
    return best, allow_for_family(tests, fits, n_tested, family.kind == "pairwise")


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

"""Estimate and test contrasts within every gene."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.typing import Floats, Ints
from .._model.linear.parameters import is_estimable
from .._model.wide.model import WideModel
from .._numerics.grouping import batches
from .._numerics.studentized import LargestT
from ..signs import t_to_z
from ._family import GeneFamily, weight_sums
from ._gene_fits import GeneFits
from ._nulls import robust_null, sam_null, sam_offset
from ._plan import CALIBRATED, FOLLOW_T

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

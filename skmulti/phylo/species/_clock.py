"""What the clock methods need: clock-like trees, and theta to scale them by."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._core.messages import count, listing
from ..._core.typing import Floats
from ._forest import Forest

_USE_DEFAULT = 'The default, method="quartet", needs no lengths, clock or theta.'
_N_CLOSEST = 5  # pairs of species that theta is estimated from
_FEW_LOCI = 30  # below this, the estimate's standard error is over 20%


def check_clock(forest: Forest, method: str, tolerance: float) -> None:
    """Require lengths, and leaves that are equally far from their root."""
    needs = f'method="{method}" needs'
    if (bad := ~(forest.lengths >= 0)).any():
        raise ValueError(
            f"{needs} branch lengths, but tree {forest.locus[bad.argmax()] + 1} "
            f"has a missing or negative one. {_USE_DEFAULT}"
        )
    errors = forest.clock_errors()
    if (errors > tolerance).any():
        raise ValueError(
            f"{needs} rooted, clock-like trees, but in tree {errors.argmax() + 1} "
            f"the leaves' depths differ by {errors.max():.1%} of its height. "
            f"{_USE_DEFAULT} To go on anyway, raise clock_tolerance."
        )


def check_theta_given(theta: Any, method: str) -> None:
    """Require a value, or leave to estimate one."""
    if theta is None:
        raise ValueError(
            f'method="{method}" needs theta, the mean distance between two individuals '
            'of one species, in the trees\' units; theta="auto" estimates it. '
            f"{_USE_DEFAULT}"
        )


def estimate_theta(forest: Forest, n_sites: int | None) -> tuple[float, list[str]]:
    """Estimate theta from how much the distances of close species vary between loci.

    A distance is twice the divergence time plus an exponential with mean theta, and is
    measured with Poisson error. So its variance is theta² + mean / n_sites. The error,
    and any variation in rate, matter least for the closest pairs.
    """
    if not n_sites:
        raise ValueError(
            'theta="auto" needs n_sites, the length of a locus, to allow for the error '
            "of estimated gene trees. For trees without error, pass n_sites=10**9."
        )
    distances, weights = forest.path_lengths(), forest.weights
    is_seen = ~np.isnan(distances)
    n_loci = weights @ is_seen
    if n_loci.max() < 2:
        raise ValueError(
            'theta="auto" needs two species that share at least two loci. Add loci, '
            "or pass theta as a number."
        )
    # A pair with few loci could be among the closest by chance.
    usable = np.flatnonzero(n_loci >= max(n_loci.max() / 4, 2))
    means = (weights @ np.nan_to_num(distances))[usable] / n_loci[usable]
    closest = np.argsort(means, kind="stable")[:_N_CLOSEST]
    pairs, means = usable[closest], means[closest]
    n_loci = n_loci[pairs]

    # Averaging over individuals first would hide a part of the variance.
    squares = weights @ np.nan_to_num(forest.squared_path_lengths()[:, pairs])
    variance = (squares - n_loci * means**2).sum() / (n_loci - 1).sum()
    mean = np.average(means, weights=n_loci)
    error = mean / n_sites
    if variance - error <= 1e-12 * mean**2:
        raise ValueError(
            'theta="auto" found that the distances vary no more between loci than '
            "their error explains, so theta is too small to measure. Check n_sites, "
            "or pass theta as a number."
        )

    notes = []
    if n_loci.max() < _FEW_LOCI:
        notes.append(
            f"theta was estimated from only {n_loci.max():g} loci, so it and the "
            "divergence times are rough. Pass theta as a number if you know it."
        )
    return float(np.sqrt(variance - error)), notes


def try_theta(
    forest: Forest, n_sites: int | None, tolerance: float
) -> tuple[float, list[str]]:
    """The same for a method that does without theta, where failure is no error."""
    unaffected = "theta_ is NaN. The tree does not depend on it."
    if not (forest.lengths >= 0).all() or (forest.clock_errors() > tolerance).any():
        return np.nan, [f'theta="auto" needs rooted, clock-like trees, so {unaffected}']
    try:
        return estimate_theta(forest, n_sites)
    except ValueError as error:
        return np.nan, [f"{error} Here {unaffected}"]


def censoring_point(times: Floats, theta: float, n_sites: int | None) -> float:
    """Half a substitution in coalescent units, under which a time is not known."""
    if n_sites:
        return 0.5 / (n_sites * theta)
    if (times == 0).any():
        raise ValueError(
            "Some distances are zero, which the gamma model cannot explain. Pass "
            "n_sites, the length of each locus, to treat them as censored."
        )
    return 0.0


def check_theta_fits(times: Floats, tau_prior: tuple[float, float] | None) -> None:
    """Refuse a theta that the coalescence times show to be far off."""
    n_loci = np.maximum((~np.isnan(times)).sum(axis=0), 1)
    deepest = float((np.nansum(times, axis=0) / n_loci).max())
    if deepest < 0.5:
        problem = "but coalescence alone takes 1, so theta is probably too large"
    elif tau_prior is not None and deepest > tau_prior[0] + 6 * tau_prior[1] + 10:
        problem = "far past tau_prior, so theta is too small or that prior too narrow"
    else:
        return
    raise ValueError(
        f"The deepest mean coalescence time is {deepest:.3g} units, {problem}. Give "
        f"theta in the units of the trees. {_USE_DEFAULT}"
    )


def refuse_unseen_pairs(pairs: pd.Index) -> NoReturn:
    """Without a pair's own times, the two could never come out as closest relatives."""
    raise ValueError(
        f"No gene tree holds both species of {count(len(pairs), 'pair')}, so their "
        f"divergence is not measured: {listing(pairs, 5)}. Add loci, or prune one "
        f"species of each pair. {_USE_DEFAULT}"
    )

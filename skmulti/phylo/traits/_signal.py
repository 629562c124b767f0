"""Whether related species resemble each other in a trait."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.descriptions import documented
from ..._core.messages import warn
from ..._core.params import check_alpha
from ..._core.typing import Floats, Seed
from ..._fit.traits.genealogy import TreeContrasts
from ..._fit.traits.optimum import TraitLikelihood
from ..._fit.traits.processes import Pagel
from ..._numerics.resampling import Resampler, draw_seed, lower_for_ties
from .._files import one_tree
from ._branches import KEEP_ONE, check_distances, check_rooted, too_close, trait_by_leaf
from ._states import Trait, read_trait

_COLUMNS = ["estimate", "lower", "upper", "statistic", "df", "pvalue", "mc_error"]


def _variance_ratios(contrasts: TreeContrasts, values: Floats) -> Floats:
    """For each column, the sum of squares about the root over that of the contrasts."""
    differences = contrasts.differences(values)
    about_root = np.sum((values - differences[-1]) ** 2, axis=0)
    return np.asarray(
        about_root / (1 / contrasts.variances[:-1] @ differences[:-1] ** 2)
    )


def _count_larger(
    contrasts: TreeContrasts,
    values: Floats,
    threshold: Floats,
    rng: np.random.Generator,
    size: int,
) -> int:
    shuffled = rng.permuted(np.tile(values, (size, 1)), axis=1)
    return int(np.count_nonzero(_variance_ratios(contrasts, shuffled.T) >= threshold))


def _blomberg(trait: Trait, resampler: Resampler) -> dict[str, Any]:
    contrasts, n = trait.relatives.brownian(), len(trait.values)
    (ratio,) = _variance_ratios(contrasts, trait.values[:, None])
    expected = (trait.relatives.heights.sum() - n * contrasts.variances[-1]) / (n - 1)
    count = partial(_count_larger, contrasts, trait.values, lower_for_ties(ratio))
    pvalue, mc_error = resampler.pvalue(sum(resampler.map(count, n)))
    k = ratio / expected
    return {"estimate": k, "statistic": k, "pvalue": pvalue, "mc_error": mc_error}


def _pagel(trait: Trait, alpha: float) -> dict[str, Any]:
    relatives, n = trait.relatives, len(trait.values)
    columns = np.column_stack([np.ones(n), trait.values])
    process = Pagel(relatives.genealogy, relatives.heights)
    likelihood = TraitLikelihood(process, np.arange(n), columns)
    estimate = likelihood.best_parameter(restricted=False)
    if np.isnan(estimate):
        return {"estimate": estimate}
    lower, upper = likelihood.interval(estimate, alpha, restricted=False)
    null, best = (likelihood.deviance(value, 0.0, False) for value in (0.0, estimate))
    statistic = null - best
    return {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "statistic": statistic,
        "df": 1,
        "pvalue": stats.chi2.sf(statistic, 1),
    }


@documented
def phylogenetic_signal(
    tree: Any,
    values: Any,
    *,
    alpha: float = 0.05,
    n_resamples: int = 9999,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Measure how much related species resemble each other, and test whether they do.

    Both measures are about 1 if the trait changed by Brownian motion along the tree.
    Pagel's λ is 0 if relatives are no more alike than strangers. Blomberg's K is then
    small, and it can also exceed 1.

    Read more in :doc:`/guide/traits`.

    Parameters
    ----------
    tree : Tree, str, path or fitted tree estimator
        A rooted tree with lengths. It may have polytomies, and need not be clock-like.
    values : Series or dict
        The trait of each species, by its name. Leaves without a value are pruned.
    alpha : float, default=0.05
        The level of each test, and the chance that the interval misses.
    %(n_permutations)s
    random_state : int, Generator or RandomState, default=None
        The seed of the permutations.

    Returns
    -------
    DataFrame
        The rows "K" and "lambda", each with its `estimate`, `statistic`, `pvalue` and
        `reject`. K is tested by permuting the values, with the error `mc_error`. λ is
        the maximum likelihood estimate between 0 and 1. It has an interval from `lower`
        to `upper`, and a likelihood ratio test on 1 `df`. That test is cautious,
        because 0 is the least value that λ can take.

    References
    ----------
    Blomberg, Garland and Ives (2003); Pagel (1999).

    Examples
    --------
    >>> from skmulti.datasets import make_brownian
    >>> from skmulti.phylo import phylogenetic_signal
    >>> traits, tree = make_brownian(50, 1, random_state=0)
    >>> phylogenetic_signal(tree, traits.iloc[0], random_state=0)["reject"]
    measure
    K         True
    lambda    True
    Name: reject, dtype: bool
    """
    check_alpha(alpha)
    resampler = Resampler(n_resamples, draw_seed(random_state))
    resampler.check_can_reject(alpha)
    tree = one_tree(tree, "tree")
    trait = read_trait(tree, trait_by_leaf(tree, values), least=3)
    relatives = trait.relatives
    check_distances(relatives)
    check_rooted(tree, "both measures depend")
    notes = []
    rows: list[dict[str, Any]] = [{}, {}]
    if not trait.scale:
        notes.append("All the values are equal, so both measures are NaN.")
    else:
        rows = [_blomberg(trait, resampler), _pagel(trait, alpha)]
        if problem := too_close(relatives, trait.values):
            rows[0] = {}
            notes.append(f"{problem} So K is NaN. {KEEP_ONE}")
        if np.isnan(rows[1]["estimate"]):
            notes.append("No two of these species share an edge, so λ is NaN.")
    index = pd.Index(["K", "lambda"], name="measure")
    table = pd.DataFrame(rows, index, _COLUMNS, dtype=float)
    warn(notes)
    return table.assign(reject=table["pvalue"] <= alpha)

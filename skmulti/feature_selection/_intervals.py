"""The multiple of its standard error that gives each estimate an interval."""

import numpy as np
from scipy import special

from .._core.typing import Floats, Ints
from .._numerics.studentized import LargestT
from ..signs import t_to_z
from ._family import GeneFamily
from ._gene_fits import GeneFits
from ._nulls import robust_null
from ._plan import CALIBRATED

_STATISTICS = np.sinh(np.linspace(0, 12, 4000))


def _t_quantiles(tail: float, df: Floats) -> Floats:
    """Most genes share their df, so each value is worked out once."""
    distinct, which = np.unique(df, return_inverse=True)
    return np.asarray(-special.stdtrit(distinct, tail)[which])


def _calibrated(
    fits: GeneFits, family: GeneFamily, rows: Ints, genes: Ints, z: Floats
) -> Floats:
    """The robust statistics that have the same tails as some z-scores."""
    pairs = np.array([family.group[rows], family.reference[rows]])
    sizes = np.sort(fits.n[pairs, genes], axis=0).astype(int)
    shape = fits.shape if fits.method == "mml" else 0
    critical = np.empty(len(z))
    for n1, n2 in np.unique(sizes, axis=1).T.tolist():
        at = (sizes[0] == n1) & (sizes[1] == n2)
        null = robust_null(fits.method, shape, n1, n2)
        critical[at] = np.interp(z[at], null(_STATISTICS), _STATISTICS)
    return critical


def critical_values(
    fits: GeneFits,
    family: GeneFamily,
    rows: Ints,
    df: Floats,
    alpha: float,
    is_simultaneous: bool,
) -> Floats:
    """A value for each entry of `df`, whose contrast is that entry of `rows`.

    Simultaneous intervals hold for all of a gene's contrasts together. SAM's null is
    pooled over the genes, so it gives no interval for any one of them.
    """
    critical = np.full(df.shape, np.nan)
    if fits.method == "sam":
        return critical
    tested = ~np.isnan(df)
    genes, df = np.nonzero(tested)[1], df[tested]
    n_together = len(family.names) if is_simultaneous else 1
    if family.kind == "pairwise" and n_together > 1:
        n_classes = np.maximum(np.count_nonzero(fits.n, axis=0), 2)[genes]
        values: Floats = np.empty(len(df))
        for k in np.unique(n_classes):
            at = n_classes == k
            values[at] = LargestT.of_pairs([k]).isf(alpha, df[at])
    else:
        values = _t_quantiles(alpha / 2 / n_together, df)
    if fits.method in CALIBRATED:
        rows = np.broadcast_to(rows, tested.shape)[tested]
        values = _calibrated(fits, family, rows, genes, t_to_z(values, df))
    critical[tested] = values
    return critical

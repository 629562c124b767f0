"""Drop the genes that have too few reads to be tested."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import all_or_nothing, estimator_class
from .._core.messages import count, listing, warn
from .._core.params import check_between
from .._core.typing import Bools, Floats
from .._data.matrices.samples import read_sample_factors
from .._data.matrices.wide import WideMatrix, read_wide
from .._numerics.arrays import group_rows
from ._selector import GeneSelector

_LARGE_CLASS = 10
_SHARE_OF_LARGE_CLASS = 0.7
_ROUNDING = 1e-12


def _totals(matrix: WideMatrix) -> tuple[Floats, Floats]:
    """The reads of each sample, and of each gene."""
    by_sample, by_gene = np.zeros(matrix.shape[0]), np.empty(matrix.shape[1])
    has_negative = np.zeros(len(by_gene), dtype=bool)
    for at, counts in matrix.blocks():
        by_sample += np.nansum(counts, axis=1)
        by_gene[at] = np.nansum(counts, axis=0)
        has_negative[at] = (counts < 0).any(axis=0)
    if has_negative.any():
        raise ValueError(
            "Negative values in data passed to LowCountFilter: no count can be "
            f"negative, but some are in {listing(matrix.names[has_negative], 5)}. Pass "
            "raw counts, and filter before you normalise."
        )
    return by_sample, by_gene


def _smallest_class(X: Any, y: Any, shape: tuple[int, int]) -> int:
    """The size of the smallest class, or of all the samples if y holds no classes."""
    if y is None:
        return shape[0]
    factors = read_sample_factors(X, y, shape, "omit")
    is_labelled = (factors.codes >= 0).all(axis=1)
    codes = factors.codes[is_labelled]
    sizes = np.bincount(group_rows(list(codes.T), len(codes))[0])
    is_measurement = not sizes.size or np.mean(sizes == 1) > 0.5
    return shape[0] if is_measurement else int(sizes.min())


@estimator_class
class LowCountFilter(GeneSelector):
    """Keep the genes that have enough reads to be worth testing.

    A gene is kept if it is expressed in as many samples as the smallest class has. So
    it may be absent from every class but one. In a class of over ten, 70% of the
    further samples suffice. The rule does not look at which samples have the reads, so
    it does not bias the tests that follow. A missing count is taken as no reads.

    Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    min_count : float, default=10
        The reads that make a gene expressed in a sample of the median library size.
        Other samples need the same share of their own reads.
    min_total : float, default=15
        The reads that a gene needs in all the samples together.

    Attributes
    ----------
    support_ : ndarray of shape (n_genes,)
        Whether each gene is kept.
    min_cpm_ : float
        `min_count` as counts per million.
    min_samples_ : int
        The number of samples in which a gene had to reach that.
    n_features_in_ : int
        The number of genes.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    See Also
    --------
    LogCPM : Normalises the counts that remain.

    References
    ----------
    Chen, Lun and Smyth (2016).

    Examples
    --------
    The last gene is kept, because it is expressed throughout one class.

    >>> from skmulti import LowCountFilter
    >>> counts = [[90, 1, 0], [80, 0, 0], [70, 2, 30], [60, 0, 40]]
    >>> LowCountFilter().fit(counts, ["a", "a", "b", "b"]).get_support()
    array([ True, False,  True])
    """

    min_count: float = 10
    min_total: float = 15

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the genes with enough reads.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            Counts of reads, with samples in rows.
        y : array-like of shape (n_samples,) or table, default=None
            The class of each sample, or a table of factors whose combinations are the
            classes. Without it, or if most of its values occur only once, all the
            samples are one class.

        Returns
        -------
        self
            The fitted selector.
        """
        check_between("min_count", self.min_count, 0, ends="left")
        check_between("min_total", self.min_total, 0, ends="left")
        with all_or_nothing(self):
            matrix = read_wide(self, X, y, "samples by genes", "omit")
            library_sizes, totals = _totals(matrix)
            smallest = _smallest_class(X, y, matrix.shape)
            further = max(smallest - _LARGE_CLASS, 0)
            needed = smallest - further + _SHARE_OF_LARGE_CLASS * further
            self.min_samples_ = int(np.ceil(needed - _ROUNDING))

            has_reads = library_sizes > 0
            typical = np.median(library_sizes[has_reads]) if has_reads.any() else 1.0
            least_share = self.min_count / typical
            self.min_cpm_ = float(1e6 * least_share)
            least_reads = np.where(has_reads, least_share * library_sizes, np.inf)
            least_reads *= 1 - _ROUNDING
            n_expressed = np.empty(len(totals))
            for at, counts in matrix.blocks():
                n_expressed[at] = np.sum(counts >= least_reads[:, None], axis=0)
            is_expressed = n_expressed >= self.min_samples_
            self.support_ = is_expressed & (totals >= self.min_total)
            warn(self._empty_notes())
        return self

    def _empty_notes(self) -> list[str]:
        if self.support_.any():
            return []
        return [
            f"No gene is kept, because none has {self.min_count:g} reads in "
            f"{count(self.min_samples_, 'sample')} and {self.min_total:g} in all. "
            "Check that X holds raw counts with samples in rows. Otherwise pass the "
            "classes as y, or lower min_count and min_total."
        ]

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.support_.copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = True
        return tags

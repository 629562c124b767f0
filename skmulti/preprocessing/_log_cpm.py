"""Turn counts of reads into log₂ counts per million."""

from typing import Any

import numpy as np

from .._base.estimator import estimator_class
from .._core.params import check_between, check_choice
from .._core.typing import Floats
from ._libraries import Libraries, choose_reference, read_libraries
from ._sample_transformer import Normalized, SampleTransformer
from ._samples import Samples
from ._tmm import tmm_factor


def _raw_factors(
    samples: Samples, libraries: Libraries, reference: Floats | None
) -> tuple[Floats, list[str]]:
    """Each sample's factor against the reference, and what deserves a warning."""
    has_reads = ~np.isnan(libraries.sizes)
    notes = []
    if reference is None:
        factors = np.ones(len(has_reads))
        if (is_partial := has_reads & (libraries.n_missing > 0)).any():
            raise ValueError(
                f"Counts are missing in {samples.describe(is_partial)}, which makes "
                "the total too low and every other gene too high. Drop the genes with "
                'missing counts, or use method="tmm", which allows for them.'
            )
    else:
        factors = np.array([tmm_factor(row, reference) for row in samples.rows()])
        if (is_unmatched := has_reads & np.isnan(factors)).any():
            factors[is_unmatched] = 1.0
            notes.append(
                f"Only the total count was used for {samples.describe(is_unmatched)}, "
                "where too few genes with reads are shared with the reference sample. "
                "Check for a failed library."
            )
    return np.where(has_reads, factors, np.nan), notes


@estimator_class
class LogCPM(SampleTransformer):
    """Turn counts of reads into log₂ counts per million, comparable between samples.

    Each count is divided by its sample's total, the library size. A few abundant genes
    can take more of the reads in one sample and make all the others look lower, so by
    default the total is corrected by the trimmed mean of M-values (TMM). That assumes
    that most genes do not change. Drop the genes with hardly any reads first, and
    follow this step with ``DifferentialExpression(trend=True)``, because low counts
    stay noisier than high ones.

    A new sample is compared with the reference sample that `fit` chose, so its values
    do not depend on other new samples. Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    method : {"tmm", "total"}, default="tmm"
        Whether to correct the library sizes, or to use them as they are.
    prior_count : float, default=2
        The positive number of reads added to each gene in a library of average size,
        so that zero has a logarithm. Other libraries get it in proportion to their
        size, which gives a count of zero the same value in all of them.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing count is an error, or is skipped and passed through. A sample
        without any reads counts as missing.

    Attributes
    ----------
    library_sizes_ : ndarray of shape (n_samples,)
        The total count of each training sample.
    norm_factors_ : ndarray of shape (n_samples,)
        The factors by which those totals are multiplied. Their product is 1, and
        each is 1 for "total". Both attributes are NaN for a sample without reads.
    reference_ : ndarray of shape (n_genes,) or None
        The counts of the reference sample for "tmm", and otherwise None.
    n_features_in_ : int
        The number of genes.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    See Also
    --------
    SampleNormalizer : Normalises values that are already on a log scale.

    References
    ----------
    Robinson and Oshlack (2010); Law, Chen, Shi and Smyth (2014).

    Examples
    --------
    The last gene takes half of the second sample's reads, and the others are unchanged.

    >>> from skmulti import LogCPM
    >>> counts = [[100, 200, 300, 400, 0], [100, 200, 300, 400, 1000]]
    >>> model = LogCPM()
    >>> model.fit_transform(counts).round(1)
    array([[16.1, 17.1, 17.7, 18.1, 10.5],
           [16.1, 17.1, 17.7, 18.1, 19.4]])
    >>> model.norm_factors_.round(3)
    array([1.414, 0.707])
    """

    method: str = "tmm"
    prior_count: float = 2
    nan_policy: str = "raise"

    def _check_params(self) -> None:
        check_choice("method", self.method, ("tmm", "total"))
        check_between("prior_count", self.prior_count, 0)

    def _learn(self, samples: Samples) -> list[str]:
        libraries = read_libraries(samples, self.nan_policy)
        if np.isnan(libraries.sizes).all():
            raise ValueError("X has no reads at all. Check that it is the right table.")
        self.reference_: Floats | None = None
        reference_notes: list[str] = []
        if self.method == "tmm":
            self.reference_, reference_notes = choose_reference(samples, libraries)
        factors, factor_notes = _raw_factors(samples, libraries, self.reference_)
        self._mean_factor = float(np.exp(np.nanmean(np.log(factors))))
        self.library_sizes_ = libraries.sizes
        self.norm_factors_ = factors / self._mean_factor
        mean_size = np.nanmean(self.library_sizes_ * self.norm_factors_)
        self._prior_share = float(self.prior_count / mean_size)
        return libraries.notes + reference_notes + factor_notes

    def _apply(self, samples: Samples) -> Normalized:
        libraries = read_libraries(samples, self.nan_policy)
        factors, notes = _raw_factors(samples, libraries, self.reference_)
        sizes = libraries.sizes * factors / self._mean_factor
        # The prior count is added to a gene's reads, and also to the rest of them.
        per_million = 1e6 / (1 + 2 * self._prior_share)
        values = np.empty(samples.values.shape)
        for i, row in enumerate(samples.rows()):
            values[i] = np.log2((row / sizes[i] + self._prior_share) * per_million)
        return Normalized(values, libraries.notes + notes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

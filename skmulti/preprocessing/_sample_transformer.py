"""What the transformers that make samples comparable have in common."""

from typing import Any, NamedTuple, Self

import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import Estimator, all_or_nothing
from .._core.messages import count, warn
from .._core.params import check_nan_policy
from .._core.typing import Floats
from ._samples import TRANSPOSE, Samples, read_samples

# Fewer genes than this say nothing about what kind of values a matrix holds.
MIN_GENES_TO_JUDGE = 50


class Normalized(NamedTuple):
    """The new values, and what deserves a warning."""

    values: Floats
    notes: list[str]


def _check_is_not_tall(samples: Samples) -> None:
    """Refuse the shape of a matrix that has its genes in rows, as files often do."""
    n_rows, n_columns = samples.values.shape
    is_tall = n_rows >= max(1000, 10 * n_columns) and n_columns <= 500
    if is_tall and not samples.is_annotated:
        raise ValueError(
            f"X has {n_rows:,} rows and only {count(n_columns, 'column')}. {TRANSPOSE} "
            "If the rows are samples, say so by passing any y with a label for each, "
            "as in fit(X, X.index)."
        )


def _labelled(values: Floats, samples: Samples) -> Any:
    # scikit-learn's set_output cannot see the sample names of AnnData.
    if not samples.is_annotated:
        return values
    return pd.DataFrame(values, samples.names.copy(), samples.genes.copy(), copy=False)


class SampleTransformer(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Learn a reference in `fit`, and bring each sample to it on its own."""

    nan_policy: str

    def _check_params(self) -> None:
        raise NotImplementedError

    def _learn(self, samples: Samples) -> list[str]:
        """Set the fitted attributes, and say what deserves a warning."""
        raise NotImplementedError

    def _apply(self, samples: Samples) -> Normalized:
        raise NotImplementedError

    def _fit(self, X: Any, y: Any) -> tuple[Samples, list[str]]:
        self._check_params()
        check_nan_policy(self.nan_policy)
        samples = read_samples(self, X, reset=True, y=y)
        if y is None:  # a label for each row settles which way the matrix lies
            _check_is_not_tall(samples)
        return samples, self._learn(samples)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the reference from the training samples.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The values, with one sample in each row.
        y : array-like of shape (n_samples,), default=None
            It plays no part in the fit. Its length shows whether `X` is transposed.

        Returns
        -------
        self
            The fitted transformer.
        """
        with all_or_nothing(self):
            _, notes = self._fit(X, y)
            warn(notes)
        return self

    def transform(self, X: Any) -> Any:
        """Bring each sample to the reference, whatever other samples come with it.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The same genes as in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_genes)
            The normalised values. They are dense, because zeros do not stay zero.
            AnnData gives a DataFrame, which keeps the names of samples and genes.
        """
        check_is_fitted(self)
        check_nan_policy(self.nan_policy)
        samples = read_samples(self, X, reset=False)
        values, notes = self._apply(samples)
        warn(notes)
        return _labelled(values, samples)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn the reference, and bring the same samples to it.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The values, with one sample in each row.
        y : array-like of shape (n_samples,), default=None
            As in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_genes)
            As `transform`.
        """
        with all_or_nothing(self):
            samples, fit_notes = self._fit(X, y)
            values, notes = self._apply(samples)
            warn(list(dict.fromkeys(fit_notes + notes)))
        return _labelled(values, samples)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.input_tags.sparse = True
        return tags

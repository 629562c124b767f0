"""What the selectors of genes have in common."""

from typing import Any

from scipy import sparse
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import validate_data

from .._base.estimator import Estimator
from .._data.matrices.wide import annotated_header
from .._data.tables import (
    annotated_values,
    is_annotated,
    is_arrow_from_pandas,
    is_record_array,
    to_pandas,
)


class GeneSelector(SelectorMixin, Estimator):
    """A selector that takes sparse matrices and AnnData too."""

    def transform(self, X: Any) -> Any:
        """Keep the selected genes, with their values as they are.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The same genes as in `fit`.

        Returns
        -------
        array or sparse matrix of shape (n_samples, n_selected)
            The selected columns, which are sparse if `X` is.
        """
        if not is_annotated(X):
            needs_pandas = is_record_array(X) or is_arrow_from_pandas(X)
            return super().transform(to_pandas(X) if needs_pandas else X)
        values = annotated_values(X)
        if not sparse.issparse(values):
            return super().transform(values)
        selected = self.get_support(indices=True)
        validate_data(self, annotated_header(X), reset=False, skip_check_array=True)
        return values[:, selected]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

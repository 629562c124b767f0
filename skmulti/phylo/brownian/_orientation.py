"""Refuse a matrix of samples by genes, where characters by taxa were expected."""

from typing import Any

from ..._core.typing import Floats
from ..._inputs.matrices.sample_labels import labels_samples

_REMEDY = (
    "The leaves of the tree are the columns of X. For a tree of the samples, "
    "transpose X outside a Pipeline and pass no y: PhyloTreeEM().fit(X.T), or "
    "PhyloTreeEM().fit(selector.fit_transform(X, y).T) after selecting genes."
)


def check_layout(values: Floats, y: Any, *, odd_levels: bool) -> None:
    """Say that X seems to be transposed, and show the right chain.

    Shape alone is no cue, because there may be few characters for many taxa.
    `odd_levels` says whether the columns differ in level, as genes do, or the rows
    all have one level, as normalised samples do.
    """
    n_rows, n_columns = values.shape
    if labels_samples(y, values):
        raise ValueError(
            f"y gives each row a class, so X looks like samples by genes. {_REMEDY}"
        )
    if odd_levels and n_rows < n_columns:
        raise ValueError(
            f"X has {n_rows:,} rows and {n_columns:,} columns, and their levels look "
            f"like those of samples by genes. {_REMEDY} If the columns are taxa, "
            "subtract from each its mean."
        )

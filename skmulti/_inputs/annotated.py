"""Open AnnData objects, without depending on anndata."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse


def is_annotated(data: Any) -> bool:
    """Whether the data are a matrix with named samples and genes, as in AnnData."""
    return hasattr(type(data), "obs_names") and hasattr(type(data), "var_names")


def annotated_values(data: Any) -> Any:
    """The main matrix of an AnnData object: a sparse matrix, or else a DataFrame."""
    values = data.X
    if values is None:
        raise ValueError(
            "This AnnData object has no matrix in .X. Put the layer that you want "
            'there, for example with adata.X = adata.layers["logcounts"].'
        )
    if hasattr(values, "to_memory"):  # a sparse matrix that is still on disk
        values = values.to_memory()
    if hasattr(values, "compute"):  # a Dask array, whose blocks may be sparse
        values = values.compute()
    if sparse.issparse(values):
        return values
    return pd.DataFrame(np.asarray(values), data.obs_names, data.var_names, copy=False)

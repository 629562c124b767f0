"""The values of the covariates at which means are compared."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.messages import listing, quote
from ..._core.typing import Floats
from ..._inputs.numbers import as_numbers
from ..._model.data.cells import Cells

_FAR = 3.0  # standard deviations


class Blocks(NamedTuple):
    """Each combination of the chosen values gets a block of rows."""

    values: Floats | None  # blocks x covariates, with NaN for a covariate's mean
    listed: list[int]  # the covariates that were given a list, and so label the rows
    names: list[Any]

    @property
    def size(self) -> int:
        """The number of blocks."""
        return 1 if self.values is None else len(self.values)

    def labels(self, n_rows: int) -> list[pd.Index]:
        """The leading levels of an index, with so many rows in each block."""
        if self.values is None:
            return []
        columns = np.repeat(self.values, n_rows, axis=0).T
        return [pd.Index(columns[k], name=self.names[k]) for k in self.listed]

    def describe(self) -> str:
        """The values, in words."""
        if self.values is None:
            return "the mean of each covariate" if self.names else ""
        parts = [
            f"the mean of {name}"
            if np.isnan(own[0])
            else f"{name} = " + ", ".join(f"{value:g}" for value in pd.unique(own))
            for name, own in zip(self.names, self.values.T, strict=True)
        ]
        return "; ".join(parts)

    def notes(self, cells: Cells) -> list[str]:
        """Name the values that are far from the data."""
        if self.values is None:
            return []
        distances = np.abs(cells.covariate_moments.centred(self.values))
        is_far = distances > _FAR * cells.covariate_spreads()[1]
        return [
            f"at puts {quote(name)} at {listing(pd.unique(own[far]))}, more than "
            f"{_FAR:g} standard deviations from its mean. Results so far out rest on "
            "the straight line, which the data cannot check there."
            for name, own, far in zip(self.names, self.values.T, is_far.T, strict=True)
            if far.any()
        ]


def read_at(at: Any, cells: Cells) -> Blocks:
    """Read the parameter `at`."""
    names = [cells.names[k] for k in cells.covariates]
    if at is not None and not isinstance(at, Mapping):
        raise ValueError(
            f'at maps covariates to values, as in {{"age": [30, 50]}}; got {quote(at)}.'
        )
    if not at:
        return Blocks(None, [], names)
    if unknown := [name for name in at if name not in names]:
        known = (
            f"The covariates are {listing(names)}." if names else "The model has none."
        )
        raise ValueError(
            f"at names {listing(unknown)}, which is not a covariate. {known} For the "
            "levels of a factor, use by."
        )
    choices = {
        name: as_numbers(np.ravel(own), f"at[{quote(name)}]")
        for name, own in at.items()
    }
    if bad := [
        name for name, own in choices.items() if not own.size or np.isnan(own).any()
    ]:
        raise ValueError(
            f"at gives {listing(bad)} a missing value, or none. Give numbers."
        )
    values = product(
        *(pd.unique(choices.get(name, np.array([np.nan]))) for name in names)
    )
    listed = [k for k, name in enumerate(names) if np.ndim(at.get(name, 0))]
    return Blocks(np.array(list(values)), listed, names)

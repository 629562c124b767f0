"""Which factors vary within donors, and each donor's mean expression."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import count, listing, quote
from .._core.typing import Bools, Floats, Ints, Term
from .._inputs.matrices.sample_factors import SampleFactors
from .._inputs.matrices.wide import WideMatrix
from .._numerics.grouping import group_rows


class Donors(NamedTuple):
    """The donor of each sample."""

    codes: Ints
    names: pd.Index

    @classmethod
    def of(cls, subjects: SampleFactors) -> "Donors":
        """Number the combinations of the columns that identify them."""
        codes, members = group_rows(list(subjects.codes.T), len(subjects.codes))
        columns = zip(subjects.levels, subjects.codes[members].T, strict=True)
        labels = [levels[own] for levels, own in columns]
        is_single = len(labels) == 1
        return cls(codes, labels[0] if is_single else pd.MultiIndex.from_arrays(labels))

    def n_distinct(self, columns: Ints) -> Ints:
        """For each donor, how many combinations of some columns' codes it has."""
        _, members = group_rows([self.codes, *columns.T], len(self.codes))
        return np.bincount(self.codes[members])


def within_factors(factors: SampleFactors, donors: Donors) -> Term:
    """The factors that vary within donors. One that seldom does is mislabelled."""
    n_repeated = np.count_nonzero(np.bincount(donors.codes) > 1)
    within = []
    for j, name in enumerate(factors.names):
        varies = donors.n_distinct(factors.codes[:, [j]]) > 1
        if 0 < varies.sum() < n_repeated / 2:
            raise ValueError(
                f"{quote(name)} is constant within most subjects, but not within "
                f"{listing(donors.names[varies], 5)}. A subject can be in only one "
                "class of a factor between subjects, so check those labels. If the "
                "design is really so, pass the subjects as covariates, which uses only "
                "the differences within them."
            )
        if varies.any():
            within.append(j)
    return tuple(within)


def complete_donors(
    factors: SampleFactors, donors: Donors, within: Term, nan_policy: str
) -> tuple[Bools, list[str]]:
    """Whether each donor has every within cell, and a note if some have not."""
    n_cells = math.prod(len(factors.levels[j]) for j in within)
    is_complete = donors.n_distinct(factors.codes[:, list(within)]) == n_cells
    if is_complete.all():
        return is_complete, []
    lacking = donors.names[~is_complete]
    problem = (
        f"{len(lacking):,} of {count(len(is_complete), 'subject')} lack some levels of "
        f"{listing(factors.names[j] for j in within)}, and this term needs them all: "
        f"{listing(lacking, 5)}."
    )
    if not is_complete.any():
        raise ValueError(
            f"{problem} Pass the factors that are not crossed as covariates."
        )
    if nan_policy == "raise":
        raise ValueError(
            f'{problem} Pass nan_policy="omit" to leave those subjects out.'
        )
    return is_complete, [f"{problem} They were left out."]


def _group_means(groups: Ints) -> sparse.csr_array:
    """The matrix that averages the rows of each group."""
    weights = 1 / np.bincount(groups)[groups]
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))))


def centred(columns: Floats, groups: Ints) -> Floats:
    """Some columns, less the mean of each row's group."""
    return np.asarray(columns - (_group_means(groups) @ columns)[groups])


class Averaging:
    """Average replicates, and then the within cells that a term does not tell apart."""

    def __init__(self, donor: Ints, within_codes: Ints, term_codes: Ints) -> None:
        cell, cells = group_rows([donor, *within_codes.T], len(donor))
        merged, members = group_rows([donor[cells], *term_codes[cells].T], len(cells))
        self.is_needed = len(members) < len(donor)
        # A sample that stands for each mean.
        self.members = cells[members] if self.is_needed else np.arange(len(donor))
        self._over_replicates = _group_means(cell)
        self._over_cells = _group_means(merged)

    def __call__(self, values: Floats) -> Floats:
        """A mean is missing if one of its cells has no value."""
        if not self.is_needed:
            return values
        is_known = ~np.isnan(values)
        totals = self._over_replicates @ np.where(is_known, values, 0)
        shares = self._over_replicates @ is_known.astype(float)
        cell_means = totals / np.where(shares > 0, shares, np.nan)
        return np.asarray(self._over_cells @ cell_means)

    def of_matrix(self, matrix: WideMatrix) -> WideMatrix:
        """The means of every gene."""
        if not self.is_needed:
            return matrix
        means = np.empty((len(self.members), matrix.shape[1]))
        for at, values in matrix.blocks():
            means[:, at] = self(values)
        return replace(matrix, values=means, rows=None)

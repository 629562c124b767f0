"""The fitted parameters of a linear model, and linear functions of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.typing import Bools, Floats, Ints, Term
from ..._numerics.grouping import find_rows, group_rows

# A function is estimable if it sends every direction in which the parameters are
# undetermined to zero. A few random such directions, the probes, decide that.
N_PROBES = 2
_DEFECT_TOLERANCE = 1e-7


def random_probes(n_rows: int, seed: int = 0) -> Floats:
    """Generic values, the same on every call."""
    return np.random.default_rng(seed).uniform(1, 2, (n_rows, N_PROBES))


def is_estimable(defect: Floats, size: Floats | float = 1.0) -> Bools:
    """Whether functions whose weights have the given size send the probes to zero."""
    return np.asarray(np.abs(defect).max(axis=-1) <= _DEFECT_TOLERANCE * size)


class Entries(NamedTuple):
    """The weights that some functions give to combinations of one term's levels."""

    function: Ints
    codes: Ints  # entries x the term's factors
    weight: Floats


class Functions(NamedTuple):
    """Linear functions of the parameters."""

    weights: sparse.csr_array  # functions x parameters
    estimate: Floats  # arbitrary where the function is not estimable
    defect: Floats  # functions x probes; zero where it is estimable


@dataclass(frozen=True)
class Parameters:
    """One parameter for each listed combination of each term's levels.

    The first term is absorbed, and has a parameter for every occupied combination.
    The others have none where a factor is at its first level. The covariance is
    ``root @ root.T + diag(own_var)``.
    """

    terms: list[Term]
    combinations: list[Ints]
    covariates: list[int]
    estimate: Floats
    root: Floats
    own_var: Floats
    probes: Floats

    def covariate_of(self, term: Term) -> int | None:
        """The covariate whose slope a term holds, if any."""
        return next((factor for factor in term if factor in self.covariates), None)

    def functions(
        self,
        n_functions: int,
        entries_of: Callable[[Term], Entries],
        covariate: int | None = None,
    ) -> Functions:
        """Add up the terms of one covariate's slope, or else those of the means."""
        rows: list[Ints] = [np.arange(0)]
        columns: list[Ints] = [np.arange(0)]
        weights: list[Floats] = [np.empty(0)]
        unseen_defect = np.zeros((n_functions, N_PROBES))
        starts = np.cumsum([0, *map(len, self.combinations)])
        for number, term in enumerate(self.terms):
            if self.covariate_of(term) != covariate:
                continue
            function, codes, weight = entries_of(term)
            found = find_rows(self.combinations[number], codes)
            seen = found >= 0
            rows.append(function[seen])
            columns.append(starts[number] + found[seen])
            weights.append(weight[seen])

            # A combination that never occurred has a parameter too, wholly unknown.
            is_factor = [factor not in self.covariates for factor in term]
            unseen = ~seen & (codes[:, is_factor].all(axis=1) | (number == 0))
            if unseen.any():
                which, distinct = group_rows(list(codes[unseen].T + 1), unseen.sum())
                unknown = random_probes(len(distinct), seed=number + 1)[which]
                np.add.at(
                    unseen_defect, function[unseen], weight[unseen, None] * unknown
                )
        positions = np.concatenate(rows), np.concatenate(columns)
        shape = n_functions, len(self.estimate)
        matrix = sparse.csr_array((np.concatenate(weights), positions), shape=shape)
        defect = matrix @ self.probes + unseen_defect
        return Functions(matrix, matrix @ self.estimate, defect)

    def at_cells(self, codes: Ints, covariate: int | None = None) -> Functions:
        """The mean of each row of codes, or one covariate's slope there."""
        every, ones = np.arange(len(codes)), np.ones(len(codes))
        return self.functions(
            len(codes), lambda term: Entries(every, codes[:, term], ones), covariate
        )

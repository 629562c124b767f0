"""Which observations share random effects, correlated errors or a species."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from .._core.names import find_factors
from .._core.typing import Bools, Floats, Ints
from .._numerics.arrays import find_rows
from .factors import Factors, placeholder
from .labels.levels import locate


class RandomLayout(NamedTuple):
    """How to find a random term's level and design in any rows."""

    columns: list[int]
    labels: list[pd.Index]  # of each of those columns
    codes: Ints  # levels x columns
    slopes: list[tuple[int, pd.Index | None]]  # a factor's comes with its levels

    def level(self, factors: Factors) -> Ints:
        """That of each row, or -1 if it is new."""
        pairs = zip(self.columns, self.labels, strict=True)
        return find_rows(
            self.codes, np.column_stack([_coded(factors, *pair) for pair in pairs])
        )

    def design(self, factors: Factors) -> Floats:
        """Ones, each covariate, and indicators for a factor's later levels."""
        columns: list[Any] = [np.ones(factors.n_rows)]
        for position, levels in self.slopes:
            if levels is None:
                columns.append(factors.covariates[position])
            else:
                codes = _coded(factors, position, levels)
                columns += [codes == code for code in range(1, len(levels))]
        return np.column_stack(columns)


def _coded(factors: Factors, position: int, levels: pd.Index) -> Ints:
    column = factors.columns[position]
    return np.asarray(np.append(locate(levels, column.labels), -1)[column.codes])


class RandomTerm(NamedTuple):
    """Effects that are drawn afresh for each level of a grouping."""

    key: Any  # as the user named it
    name: str
    levels: pd.Index
    level: Ints  # of each row
    design: Floats  # rows x effects: ones, and then what each slope multiplies
    effects: list[str]
    layout: RandomLayout
    n_automatic: int = 0  # of the last effects, which the user did not ask for
    is_fallback: bool = False  # whether a covariance over time would take its place

    @property
    def is_given(self) -> bool:
        """Whether the user asked for its intercept."""
        return self.n_automatic < len(self.effects)

    def without_last(self) -> list["RandomTerm"]:
        """The term without its last automatic effect, if anything is left of it."""
        simpler = self._replace(
            design=self.design[:, :-1],
            effects=self.effects[:-1],
            layout=self.layout._replace(slopes=self.layout.slopes[:-1]),
            n_automatic=self.n_automatic - 1,
        )
        return [simpler] if simpler.effects else []


class Repeats(NamedTuple):
    """Rows of one subject, whose errors are correlated over time."""

    key: Any
    subject: Ints  # of each row
    time: Ints
    times: pd.Index
    positions: Floats  # of those times, whose differences are the real gaps
    order_problem: str = ""  # why nothing may rest on the order of the times


class Grouping(NamedTuple):
    """All that a mixed model knows of the rows, beyond their cells."""

    random: list[RandomTerm]
    repeats: Repeats | None
    variance_class: Ints  # of each row
    classes: pd.Index | None  # None if all rows share one residual variance
    precision: Floats | None


WITHIN_SPECIES, BETWEEN_SPECIES = "(within species)", "(between species)"
_ROUNDING = 1e-9  # of a covariate's range
HOW_TO_NAME_SPECIES = (
    'Put the names in the index of X, as in X.set_index("species"), or name their '
    "column in species."
)


def species_column(factors: Factors, species: Any) -> int | None:
    """The position of the column that names the species; None for the index."""
    names = factors.names
    if species is None:
        return None
    if isinstance(species, pd.Series | pd.Index | np.ndarray | list):
        raise ValueError(
            "species takes the name of one column, not its values. "
            + HOW_TO_NAME_SPECIES
        )
    if species not in names and species == getattr(factors.index, "name", None):
        return None
    position, *others = find_factors(species, names, "species")
    if others or position in factors.covariates:
        raise ValueError(
            f"species must name one column of labels that is no covariate; got "
            f"{quote(species)}."
        )
    return position


def species_names(factors: Factors, position: int | None) -> pd.Index | None:
    """The species of each row, if X says; NaN where it is missing."""
    if position is None:
        return None if factors.index is None else factors.index.to_flat_index()
    column = factors.columns[position]
    labels = np.append(column.labels.to_numpy(dtype=object), np.nan)
    return pd.Index(labels[column.codes], tupleize_cols=False).infer_objects()


def has_replicates(names: pd.Index | None, species: Any) -> bool:
    """Whether some species has several rows. A numeric index only counts rows."""
    if names is None or (species is None and names.dtype.kind in "iufMm"):
        return False
    return not names.is_unique


def species_means(
    factors: Factors, names: pd.Index, used: Bools | slice
) -> pd.DataFrame | None:
    """Those of the covariates that vary both ways, by position; None if none does."""
    measured = {
        k: x[used] for k, x in factors.covariates.items() if k not in factors.powers
    }
    by_species = pd.DataFrame(measured, names[used]).groupby(level=0, sort=False)
    means, within = by_species.mean(), (by_species.max() - by_species.min()).max()
    between = means.max() - means.min()
    varies_both_ways = np.minimum(within, between) > _ROUNDING * (within + between)
    return means.loc[:, varies_both_ways] if varies_both_ways.any() else None


def split_covariates(
    factors: Factors, names: pd.Index | None, means: pd.DataFrame
) -> Factors:
    """Put each species' mean in a covariate's place, and add the deviations from it.

    A row of a new species stands for that species' mean. Powers are dropped.
    """
    n_given = factors.header.shape[1]
    columns = factors.columns[:n_given]
    covariates = {k: x for k, x in factors.covariates.items() if k < n_given}
    of_rows = means.reindex(range(factors.n_rows) if names is None else names)
    for position, mean in of_rows.items():
        x = covariates[position]
        covariates[position] = np.where(mean.isna() | np.isnan(x), x, mean)
        covariates[len(columns)] = x - covariates[position]
        columns.append(
            placeholder(f"{columns[position].name} {WITHIN_SPECIES}", len(x))
        )
    return replace(factors, columns=columns, covariates=covariates, powers={})


def find_identifiers(subject: Any, factors: Factors) -> list[int]:
    """The positions of the columns that `subject` names."""
    names = factors.names
    if (
        np.ndim(subject)
        and hasattr(subject, "shape")
        and len(subject) == factors.n_rows > len(names)
    ):
        raise ValueError(
            "subject takes the name of a column of X, not its values. Put that column "
            "in X, beside the factors, and name it here."
        )
    identifiers = find_factors(subject, names, "subject")
    if not identifiers:
        raise ValueError("subject is empty. Name a column, or pass subject=None.")
    if both := [names[j] for j in identifiers if j in factors.covariates]:
        raise ValueError(
            f"{listing(both)} is in both subject and covariates. Choose one."
        )
    return identifiers


def find_between(between: Any, factors: Factors) -> list[int]:
    """The positions of the columns that `between` names."""
    if between is None:
        return []
    names = factors.names
    positions = find_factors(between, names, "between")
    if both := [names[j] for j in positions if j in factors.covariates]:
        raise ValueError(
            f"{listing(both)} is in both between and covariates. A covariate is always "
            "between subjects, so leave it out of between."
        )
    return positions

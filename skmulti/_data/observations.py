"""Read factors and a response, with one row for each observation."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._core.messages import listing, quote
from .._core.typing import Bools, Floats, Ints
from .._model.cells import Cells, RowWeights, summarize, weighted
from .._model.covariates import summarize_with_covariates
from .._model.family import LINKS
from .._model.rows import Rows
from .factors import Factors, place_rows
from .numbers import as_numbers, refuse_rows
from .outcomes import PLAIN_NUMBERS, Outcome, check_counts, code_outcomes
from .tables import LONG_FORM, SEPARATE_SAMPLES, check_row_order


class Observations(NamedTuple):
    """X and y, read and checked."""

    factors: Factors
    y: Floats  # of every row, with NaN where it is missing
    used: Bools | slice  # the rows that have no missing value
    notes: list[str]
    frequency: Floats | None = None  # how many times each row counts; never 0
    outcome: Outcome = PLAIN_NUMBERS  # y has been transformed, or made a rate
    response: str = ""  # the name of y
    rows: Ints | slice = slice(None)  # those of X that are here: all that have weight

    @property
    def used_factors(self) -> Factors:
        """The columns at the rows that are used."""
        if isinstance(self.used, slice):
            return self.factors
        return self.factors.take(np.flatnonzero(self.used))

    def take(self, rows: Ints) -> "Observations":
        """Some of the rows."""
        return self._replace(
            factors=self.factors.take(rows),
            y=self.y[rows],
            used=self.used if isinstance(self.used, slice) else self.used[rows],
            frequency=None if self.frequency is None else self.frequency[rows],
        )

    @property
    def n_omitted(self) -> int:
        """The number of rows that have a missing value."""
        if isinstance(self.used, slice):
            return 0
        if self.frequency is None:
            return int(np.count_nonzero(~self.used))
        return int(self.frequency[~self.used].sum())


def _read_response(y: Any, factors: Factors) -> tuple[Floats, str]:
    """The values of y, and what messages should call it."""
    title = getattr(y, "name", None)
    name = "y" if title in (None, "", "y") else f"y (column {quote(title)})"
    may_be_a_sample = all(c.labels.dtype.kind in "iuf" for c in factors.columns)
    hint = LONG_FORM if getattr(y, "ndim", 1) == 2 else ""
    if may_be_a_sample:
        hint = f"{LONG_FORM} {SEPARATE_SAMPLES}"
    return as_numbers(y, name, factors.n_rows, hint), name


def _read_frequency(sample_weight: Any, n_rows: int) -> Floats:
    if isinstance(sample_weight, str):
        raise ValueError(
            "sample_weight takes the weights themselves, as in "
            f"sample_weight=table[{sample_weight!r}], not a column name."
        )
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    frequency = as_numbers(sample_weight, "sample_weight", n_rows)
    problem = "sample_weight must say how many times each row counts"
    refuse_rows(~(frequency >= 0), frequency, problem, "Use 0 to leave a row out.")
    if not frequency.any():
        raise ValueError(
            "Every sample_weight is zero, so no row is left. Check the weights."
        )
    whole = np.rint(frequency)
    refuse_rows(
        ~np.isclose(frequency, whole, rtol=1e-12, atol=0),
        frequency,
        "sample_weight counts rows, so it must hold whole numbers",
        "Put other weights in X. Name their column in precision if they say how "
        "precise each row is, or in survey_weight if they say how many it stands for.",
    )
    return whole


def _exact_slopes(x: list[Floats], y: Floats) -> Floats | None:
    """Standardised slopes that give y from the covariates, if any do so exactly."""
    table = np.column_stack([*x, y])
    table = table / np.maximum(np.abs(table).max(axis=0), np.finfo(float).tiny)
    table -= table.mean(axis=0)
    sizes = np.linalg.norm(table, axis=0)
    table /= np.where(sizes > 0, sizes, 1)
    slopes = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0]
    misfit = np.linalg.norm(table[:, -1] - table[:, :-1] @ slopes)
    return np.asarray(slopes) if misfit < 1e-9 else None


def _copied_response_notes(
    factors: Factors, y: Floats, used: Bools | slice
) -> list[str]:
    """Name the covariates from which the response was computed."""
    if not factors.covariates:
        return []
    x, y = [values[used] for values in factors.covariates.values()], y[used]
    if len(y) <= len(x) + 2:
        return []
    # A few rows nearly always show that there is no such relation.
    few = slice(2 * len(x) + 20)
    if _exact_slopes([column[few] for column in x], y[few]) is None:
        return []
    slopes = _exact_slopes(x, y)
    if slopes is None or not slopes.any():
        return []
    pairs = zip(factors.covariates, slopes, strict=True)
    names = [factors.names[j] for j, slope in pairs if abs(slope) > 1e-6]
    noun = "covariate" if len(names) == 1 else "covariates"
    return [
        f"y can be computed exactly from the {noun} {listing(names)}, so nothing is "
        "left to explain. Take out any covariate that is a copy or a part of y."
    ]


def _transformed(y: Floats, name: str, link: str, in_use: Bools | np.bool_) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        values: Floats = LINKS[link].forward(y)
    refuse_rows(
        ~np.isfinite(values) & ~np.isnan(y) & in_use,
        y,
        f'For response_transform="{link}", {name} must be {LINKS[link].domain}',
        "Choose another transform or, for counts and proportions of independent rows, "
        "use GLMAnova.",
    )
    return values


def response_name(y: Any) -> str:
    """The name of a Series, or of a table's only column; empty if there is none."""
    names = getattr(y, "column_names", getattr(y, "columns", None))
    name = getattr(y, "name", None) if names is None else names[0]
    return "" if name is None else str(name)


def read_observations(
    factors: Factors,
    y: Any,
    nan_policy: str,
    outcome: Outcome = PLAIN_NUMBERS,
    sample_weight: Any = None,
    unit: str = "rows",
) -> Observations:
    """Read the response that goes with some factors.

    `unit` is what a missing value would cost, for the error that refuses one.
    """
    if y is None:
        raise ValueError(
            "This method requires y to be passed, but the target y is None. "
            + LONG_FORM
        )
    check_row_order(X=factors.without_columns, y=y, sample_weight=sample_weight)
    if outcome.family.link.name:
        y, outcome = code_outcomes(y, factors.n_rows, outcome)
    values, name = _read_response(y, factors)
    frequency = None
    if sample_weight is not None:
        frequency = _read_frequency(sample_weight, factors.n_rows)
    counts = np.True_ if frequency is None else frequency > 0
    sizes, weights = {}, {}
    for position, weight in factors.survey.items():
        column = f"survey_weight (column {quote(factors.columns[position].name)})"
        remedy = "Correct those rows, or use 0 to leave them out."
        refuse_rows(weight < 0, weight, f"{column} cannot be negative", remedy)
        weights[column], counts = weight, counts & (weight != 0)
        if not counts.any():
            raise ValueError(f"{column} is zero in every row. Check the weights.")
    for position, size in factors.precision.items():
        title = quote(factors.columns[position].name)
        column = f"{outcome.family.size_name} (column {title})"
        remedy = "Correct those rows, or leave them out."
        refuse_rows((size <= 0) & counts, size, f"{column} must be positive", remedy)
        sizes[column] = size
    numbers = {name: values} | sizes | weights
    if outcome.family.counts_events:
        check_counts(values, name, sizes, outcome.family, counts)
        values = np.rint(values) / next(iter(sizes.values()), 1.0)
    if outcome.family.name == "gamma":
        refuse_rows(
            (values <= 0) & counts,
            values,
            f'For family="gamma", {name} must be positive',
            "For means that take in zeros, use PBAnova. Or test whether there is any "
            'amount with family="binomial", and pass only the positive rows here.',
        )
    if outcome.transform:
        values = _transformed(values, name, outcome.transform, counts)

    kept: Ints | slice = slice(None)
    if not counts.all():
        kept = np.flatnonzero(counts)
        factors = factors.take(kept)
        frequency = None if frequency is None else frequency[kept]
    missing = {column: np.isnan(own[kept]) for column, own in numbers.items()}
    used = factors.complete_rows(missing, nan_policy, unit)
    notes = _copied_response_notes(factors, values[kept], used)
    return Observations(
        factors, values[kept], used, notes, frequency, outcome, response_name(y), kept
    )


def summarize_rows(observations: Observations) -> tuple[Cells, Rows]:
    """Summarise one response over the cells of its factors."""
    factors, used = observations.factors, observations.used
    layout, cell, members = place_rows(factors, used)
    y = observations.y[used]
    x = [values[used] for values in factors.covariates.values()]
    frequency = None if observations.frequency is None else observations.frequency[used]
    weights = RowWeights(frequency, *(p[used] for p in factors.precision.values()))
    stands_for = None
    for survey in factors.survey.values():
        relative = survey[used] / np.average(survey[used], weights=frequency)
        stands_for = np.bincount(cell, weighted(relative, frequency)).astype(float)
        weights = weights._replace(precision=weighted(relative, weights.precision))
    of_covariates = None
    if x:
        moments, of_covariates = summarize_with_covariates(y, x, cell, members, weights)
    else:
        moments = summarize(y, cell, members, weights)
    cells = Cells(
        **layout._asdict(),
        **moments._asdict(),
        n_omitted=observations.n_omitted,
        omitted_labels=factors.omitted_labels(used),
        covariates=list(factors.covariates),
        of_covariates=of_covariates,
        set_aside=list(factors.set_aside),
        precision=next(iter(factors.precision), None),
        link=observations.outcome.transform,
        response=observations.response,
        powers=factors.powers,
        stands_for=stands_for,
    )
    return cells.centred_at_means(), Rows(
        cell, y, used, x, frequency, weights.precision
    )

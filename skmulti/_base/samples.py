"""Turn the arguments of `fit`, `fit_summary` and `partial_fit` into a `Sample`."""

from dataclasses import replace
from typing import Any, cast

from .._core.messages import count, quote
from .._inputs.counts import SIZE_PARAMETERS, Counting
from .._inputs.factors import Factors, find_covariates, find_precision
from .._inputs.observations import Observations, read_observations
from .._inputs.summaries import Summaries
from .._model.data.rows import repetitions
from .._model.data.sample import Sample
from .reading import cells_of_summaries, summarize_rows
from .roles import (
    check_measurements,
    check_subject_factors,
    identifier_notes,
    named_columns,
    nesting_legend,
)
from .streaming import add_chunk
from .subjects import summarize_subjects

# The parameters that say of a column that its values are levels.
_NAME_FACTORS = ("factors", "by", "between", "time", "variance_by")


def size_parameter(design: Any) -> tuple[str, Any]:
    """The name and value of the parameter that says how precise each row is."""
    role = SIZE_PARAMETERS.get(design.family, "precision")
    return role, getattr(design, role)


def counting_of(source: Any) -> Counting | None:
    """How the y of an estimator or a sample counts events, if it does."""
    if source.family == "normal":
        return None
    if isinstance(source, Sample):
        return Counting(source.family, source.outcomes)
    return Counting(source.family, pos_label=source.pos_label)


def _described(sample: Sample) -> Sample:
    """Add what every summary says of the data."""
    cells = sample.cells
    facts = {"Rows used": f"{cells.n_rows:,} in {count(len(cells), 'cell')}"}
    if cells.n_omitted:
        facts["Rows used"] += f"; {cells.n_omitted:,} with missing values omitted"
    if cells.covariates:
        moments = cells.covariate_moments
        means = moments.center + moments.scale * moments.overall_mean
        pairs = zip(cells.covariates, means, strict=True)
        facts["Covariates"] = ", ".join(
            f"{cells.names[k]} (mean {mean:.6g})" for k, mean in pairs
        )
    if cells.precision is not None and sample.family == "normal":
        facts["Precision"] = f"in proportion to {cells.names[cells.precision]}"
    elif cells.precision is not None:
        facts[SIZE_PARAMETERS[sample.family].title()] = str(
            cells.names[cells.precision]
        )
    if cells.link:
        facts["Response"] = f"{cells.link} of {cells.response or 'y'}"
    if sample.outcomes:
        facts["Success"] = "{1}, and not {0}".format(*map(quote, sample.outcomes))
    return replace(sample, facts=facts | sample.facts)


def _checked(estimator: Any, sample: Sample) -> Sample:
    """Refuse the factors that may be something else, and describe the sample."""
    cells, design = sample.cells, estimator._design
    # It is usual for one row to hold all the trials or the exposure of its group.
    has_single_rows = cells.precision is not None and sample.family != "normal"
    if "terms" in vars(design):  # otherwise each cell is a group, whatever its labels
        stated = named_columns(estimator, cells.names, _NAME_FACTORS)
        check_measurements(cells, stated, fewest_rows=1 if has_single_rows else 2)
        stated |= named_columns(estimator, cells.names, ["terms"])
        if design.subject is None:
            check_subject_factors(design, cells, stated)
            if "subject" in vars(design):
                sample = replace(sample, legend=nesting_legend(cells, stated))
    notes = [] if has_single_rows else identifier_notes(cells)
    return _described(replace(sample, notes=sample.notes + notes))


def _with_counting(sample: Sample, counting: Counting | None) -> Sample:
    if counting is None:
        return sample
    return replace(sample, family=counting.family, outcomes=counting.outcomes)


def read_rows(
    design: Any, factors: Factors, y: Any, sample_weight: Any
) -> Observations:
    """Read the rows that `fit` is given."""
    has_strata = design.subject is not None and not design._sample_of_related_rows
    return read_observations(
        factors,
        y,
        design.nan_policy,
        "whole subjects" if has_strata else "rows",
        sample_weight,
        counting_of(design),
        design.response_transform,
    )


def summarize_observations(estimator: Any, observations: Observations) -> Sample:
    """Reduce rows to what an estimator fits."""
    design = estimator._design
    of_related_rows = design._sample_of_related_rows
    if design.subject is None and not of_related_rows:
        sample = Sample(*summarize_rows(observations), notes=observations.notes)
        return _with_counting(sample, observations.counting)
    if observations.frequency is not None:
        repeated = observations.take(repetitions(observations.frequency))
        observations = repeated._replace(frequency=None)
    if of_related_rows:
        return cast(Sample, of_related_rows(observations))
    return summarize_subjects(estimator, observations)


def sample_of_rows(estimator: Any, observations: Observations) -> Sample:
    """The same, checked and described."""
    return _checked(estimator, summarize_observations(estimator, observations))


def sample_of_summaries(summaries: Summaries, known: bool) -> Sample:
    """The sample of a printed table. `known` variances count as exact."""
    return _described(Sample(cells_of_summaries(summaries, known)))


def read_chunk(
    estimator: Any, factors: Factors, y: Any, sample_weight: Any, earlier: Sample | None
) -> Sample:
    """Read the rows that `partial_fit` is given, and add them to any earlier ones."""
    design = estimator._design
    covariates = find_covariates(factors.header, design.covariates)
    role, column = size_parameter(design)
    precision = find_precision(factors.header, role, column, covariates)
    for name, is_same in [
        ("covariates", covariates == list(factors.covariates)),
        ("family", design.family == (earlier or design).family),
        (
            "response_transform",
            not earlier or earlier.cells.link == (design.response_transform or ""),
        ),
        (role, precision == next(iter(factors.precision), None)),
    ]:
        if not is_same:
            raise ValueError(
                f"{name} has changed since the earlier chunks, whose rows are gone. "
                "Call fit, or start again with a clone."
            )
    counting = counting_of(earlier or design)
    chunk = read_observations(
        factors,
        y,
        design.nan_policy,
        "rows",
        sample_weight,
        counting,
        design.response_transform,
    )
    if earlier is None:
        cells, _ = summarize_rows(chunk)
    else:
        cells = add_chunk(earlier.cells, chunk)
    sample = Sample(cells, notes=chunk.notes, is_partial=True)
    return _checked(estimator, _with_counting(sample, chunk.counting))


def sample_legend(sample: Sample) -> list[str]:
    """Explain the scale of the results, and the gaps in `cells_`."""
    cells, legend = sample.cells, list(sample.legend)
    if cells.link:
        kind = "geometric means" if cells.link == "log" else "medians"
        legend.append(
            f"Estimates are on the {cells.link} scale. Predictions, and any columns "
            f"named response or ratio, are on that of y, and describe {kind} and not "
            "means."
        )
    if cells.known_var is None and not (cells.n > 1).all():
        legend.append("In cells_, var is NaN for a cell of one observation.")
    return legend


def sample_attributes(sample: Sample) -> dict[str, Any]:
    """The fitted attributes that describe the data."""
    cells, profiles = sample.cells, sample.profiles
    attributes = {"cells_": cells.to_frame(), "n_omitted_": cells.n_omitted}
    if profiles is not None:
        attributes["within_"] = [cells.names[j] for j in profiles.within]
        attributes["between_"] = [cells.names[j] for j in profiles.between.factors]
    return attributes

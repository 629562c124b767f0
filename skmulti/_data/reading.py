"""Turn the arguments of `fit`, `fit_summary` and `partial_fit` into a `Sample`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import count, listing, quote
from .._core.typing import Floats, Term
from .._model.cells import Cells, pool
from .._model.covariates import pool_covariates
from .._model.linear.spaces import DesignColumns, ModelSpace
from .._model.rows import repetitions
from .._model.terms import (
    DEFAULT_ORDER,
    MAX_TERMS,
    between_terms,
    count_terms,
    model_terms,
    read_terms,
    with_strata_margins,
    within_part,
)
from .._numerics.arrays import group_rows
from .design import Design, Sample
from .factors import Factors, find_covariates, find_roles, read_table
from .grouping import summarize_grouped, summarize_sampled, summarize_species
from .labels.checks import check_unseen
from .labels.levels import as_index, level_order, locate
from .numbers import refuse_rows
from .observations import Observations, read_observations, summarize_rows
from .roles import (
    check_measurements,
    check_sparse_levels,
    check_subject_factors,
    identifier_notes,
    nesting_legend,
)
from .slopes import with_automatic_effects
from .subjects import summarize_subjects
from .summaries import Summaries, cells_of_summaries


def _merge_levels(a: Cells, b: Cells, j: int) -> tuple[pd.Index, pd.Index | None]:
    """The union of a factor's levels, in order, and the categories that order it."""
    new = b.levels[j][locate(a.levels[j], b.levels[j]) < 0]
    levels = as_index([*a.levels[j], *new]) if len(new) else a.levels[j]
    stated = [own for own in (a.categories[j], b.categories[j]) if own is not None]
    covering = [own for own in stated if (locate(own, levels) >= 0).all()]
    categories = covering[0] if covering else None
    return levels[level_order(levels, categories)], categories


def _with_omitted(cells: Cells, n_rows: int, labels: pd.DataFrame | None) -> Cells:
    """Count further rows as left out."""
    if labels is None:
        return cells
    if cells.omitted_labels is not None:
        labels = pd.concat([cells.omitted_labels, labels]).drop_duplicates()
    return replace(cells, n_omitted=cells.n_omitted + n_rows, omitted_labels=labels)


def _merge(a: Cells, b: Cells) -> Cells:
    levels, categories, ordered, columns = [], [], [], []
    for j in range(len(a.names)):
        union, order = _merge_levels(a, b, j)
        levels.append(union)
        categories.append(order)
        ordered.append(order is not None and (a.ordered[j] or b.ordered[j]))
        recoded = [locate(union, c.levels[j])[c.codes[:, j]] for c in (a, b)]
        columns.append(np.concatenate(recoded))
    cell, members = group_rows(columns, len(a) + len(b))
    responses = [a.moments, b.moments]
    of_covariates = None
    if a.covariates:
        chunks = [a.covariate_moments, b.covariate_moments]
        of_covariates = pool_covariates(responses, chunks, cell, members)
    merged = replace(
        a,
        levels=levels,
        categories=categories,
        ordered=ordered,
        codes=np.column_stack([column[members] for column in columns]),
        known_var=None,
        of_covariates=of_covariates,
        **pool(responses, cell, members).moments._asdict(),
    )
    return _with_omitted(merged.centred_at_means(), b.n_omitted, b.omitted_labels)


def add_chunk(cells: Cells, chunk: Observations) -> Cells:
    """The summaries of all rows so far."""
    if not chunk.y[chunk.used].size:
        labels = chunk.factors.omitted_labels(chunk.used)
        return _with_omitted(cells, chunk.n_omitted, labels)
    new, _ = summarize_rows(chunk)
    for column, earlier, later in zip(
        chunk.factors.columns, cells.levels, new.levels, strict=True
    ):
        if (is_unseen := locate(earlier, later) < 0).any():
            check_unseen(column, earlier, later[is_unseen])
    return _merge(cells, new)


# The parameters that say of a column that its values are levels.
_NAME_FACTORS = ("factors", "by", "between", "time", "variance_by")


def _described(sample: Sample) -> Sample:
    """Add what every summary says of the data."""
    cells = sample.cells
    facts = {"Rows used": f"{cells.n_rows:,} in {count(len(cells), 'cell')}"}
    if cells.n_omitted:
        facts["Rows used"] += f"; {cells.n_omitted:,} with missing values omitted"
    if cells.covariates:
        moments = cells.covariate_moments
        means = moments.center + moments.scale * moments.overall_mean
        pairs = zip(cells.measured, means, strict=False)
        facts["Covariates"] = ", ".join(
            f"{cells.names[k]} (mean {mean:.6g})" for k, mean in pairs
        )
    if cells.precision is not None and not sample.family.counts_events:
        facts["Precision"] = f"in proportion to {cells.names[cells.precision]}"
    elif cells.precision is not None:
        facts[sample.family.size_name.title()] = str(cells.names[cells.precision])
    if cells.link:
        facts["Response"] = f"{cells.link} of {cells.response or 'y'}"
    if sample.family.name == "ordinal":
        facts["Classes"] = listing(sample.outcomes or [], 12)
    elif sample.outcomes:
        facts["Success"] = "{1}, and not {0}".format(*map(quote, sample.outcomes))
    return replace(sample, facts=facts | sample.facts)


def _checked(design: Design, sample: Sample) -> Sample:
    """Refuse the factors that may be something else."""
    cells = sample.cells
    # It is usual for one row to hold all the trials or the exposure of its group.
    has_single_rows = cells.precision is not None and sample.family.counts_events
    if "terms" in design.offers:  # otherwise each cell is a group, whatever its labels
        stated = design.named_columns(cells.names, *_NAME_FACTORS)
        check_measurements(cells, stated, fewest_rows=1 if has_single_rows else 2)
        stated |= design.named_columns(cells.names, "terms")
        if design.subject is None:
            check_subject_factors(design, cells, stated)
            if "subject" in design.offers:
                sample = replace(sample, legend=nesting_legend(cells, stated))
    notes = [] if has_single_rows else identifier_notes(cells)
    return replace(sample, notes=sample.notes + notes)


def list_terms(sample: Sample, specs: Any, max_order: int | None) -> list[Term]:
    """The model that the parameters `terms` and `max_order` state."""
    cells, grouping = sample.cells, sample.grouping
    has_random_terms = grouping is not None and bool(grouping.random)
    if has_random_terms and specs is not None and not read_terms(specs, cells.names)[0]:
        return [(k,) for k in cells.measured]  # random terms are a model too
    terms = model_terms(
        specs, max_order, cells.names, cells.measured, cells.set_aside, cells.degrees
    )
    if any(cells.precision in term for term in terms):
        raise ValueError(
            f"terms names {quote(cells.names[cells.precision or 0])}, which is the "
            "precision, trials or exposure. To give it a slope too, add a copy of "
            "it to covariates."
        )
    if sample.profiles is None:
        return terms
    within = sample.profiles.within
    if specs is None:  # the between model holds the covariates in every stratum
        effects = [term for term in terms if term == within_part(term, within)]
        slopes = [tuple(sorted((k, *t))) for k in cells.covariates for t in effects]
        terms += [t for t in slopes if max_order is None or len(t) <= max_order]
    return with_strata_margins(terms, within)


def _leaves_error(sample: Sample, order: int) -> bool:
    """Whether the terms of up to some order leave error degrees of freedom."""
    profiles = sample.profiles
    units = sample.cells if profiles is None else profiles.between
    if units.statistics.residual_df.any():
        return True
    within = [] if profiles is None else profiles.within
    terms = between_terms(list_terms(sample, None, order), within)
    return not ModelSpace(DesignColumns.of(units), terms).is_saturated


def _choose_order(sample: Sample) -> tuple[int, str]:
    """What max_order="auto" stands for, and why if that is lower than usual."""
    n_factors, order, reason = len(sample.cells.factors), DEFAULT_ORDER, ""
    while min(order, n_factors) > 1:
        if count_terms(n_factors, order) > MAX_TERMS:
            reason = "pass the limit on terms"
        elif sample.family.counts_events or _leaves_error(sample, order):
            break
        else:
            reason = "leave no error degrees of freedom"
        order = min(order, n_factors) - 1
    return order, reason


def _with_terms(design: Design, sample: Sample) -> Sample:
    """Add the model, unless it just gives each cell its own mean."""
    cells, order, facts = sample.cells, design.max_order, sample.facts
    if "terms" not in design.offers:
        return sample
    if isinstance(order, str):
        order, reason = _choose_order(sample) if design.terms is None else (None, "")
        if reason:
            kept = "none" if order == 1 else f"of up to {order} factors"
            facts = facts | {"Interactions": f"{kept}, since more would {reason}"}
    has_every_term = design.terms is None and (order or math.inf) >= len(cells.factors)
    if has_every_term and cells.factors and not cells.covariates:
        return sample
    return replace(sample, terms=list_terms(sample, design.terms, order), facts=facts)


def _precisions(variances: Floats) -> Floats:
    remedy = "Give each row its squared standard error, or leave it out."
    refuse_rows(variances <= 0, variances, "known_variance must be positive", remedy)
    return 1 / variances


def read_design(design: Design, table: Any, index: pd.Index | None) -> Factors:
    """Read the columns of `as_table`'s result as a design says."""
    role, sizes = design.family.size_name, design.sizes
    if design.known_variance is not None:
        role, sizes = "known_variance", design.known_variance
    covariates = find_covariates(table, design.covariates, not design.has_species)
    named = {role: sizes, "survey_weight": design.survey_weight}
    found = find_roles(table, named | {"cluster": design.cluster}, covariates)
    weight = found.get("survey_weight")
    factors = read_table(table, index, covariates, found.get(role), role, weight)
    factors.check_spelling()
    if design.known_variance is not None:
        factors = replace(factors, precision={found[role]: _precisions(factors.sizes)})
    return factors.for_terms(design.terms)


def read_as_fitted(sample: Sample, table: Any, index: pd.Index | None) -> Factors:
    """Read the columns of further rows as those of a sample were read."""
    cells, role = sample.cells, sample.family.size_name
    factors = read_table(table, index, cells.measured, cells.precision, role)
    return factors.with_powers(cells.powers)


def read_rows(
    design: Design, factors: Factors, y: Any, sample_weight: Any
) -> Observations:
    """Read the rows that `fit` is given."""
    unit = "whole subjects" if design.has_strata else "rows"
    return read_observations(
        factors, y, design.nan_policy, design.outcome, sample_weight, unit
    )


def _counted_once(design: Design, observations: Observations) -> Observations:
    """Related rows, each repeated as often as its weight says."""
    is_related = design.has_strata or design.has_grouping or design.has_species
    if not is_related or observations.frequency is None:
        return observations
    repeated = observations.take(repetitions(observations.frequency))
    return repeated._replace(frequency=None)


def _summarize(design: Design, observations: Observations) -> Sample:
    if design.has_strata:
        sample = summarize_subjects(design, observations)
    elif design.has_grouping:
        sample = summarize_grouped(design, observations)
    elif design.has_species:
        sample = summarize_species(design, observations)
    elif design.cluster is not None or design.survey_weight is not None:
        sample = summarize_sampled(design, observations)
    else:
        sample = Sample(*summarize_rows(observations))
    notes, labels = observations.notes + sample.notes, observations.outcome.labels
    return replace(sample, family=design.family, outcomes=labels, notes=notes)


def _with_model(design: Design, observations: Observations, sample: Sample) -> Sample:
    """Add the fixed terms, and then the random effects that they call for."""
    sample = _with_terms(design, sample)
    if sample.grouping is None or design.known_variance is not None:
        return sample
    return with_automatic_effects(design, observations.used_factors, sample)


def sample_of_rows(design: Design, observations: Observations) -> Sample:
    """Reduce rows to what a fitter is given."""
    observations = _counted_once(design, observations)
    sample = _checked(design, _summarize(design, observations))
    sample = _with_model(design, observations, _described(sample))
    check_sparse_levels(design, sample)
    return sample


def sample_of_fold(design: Design, observations: Observations) -> Sample:
    """The same for some of the rows, once all of them have been checked."""
    observations = _counted_once(design, observations)
    return _with_model(design, observations, _summarize(design, observations))


def sample_of_summaries(design: Design, summaries: Summaries, known: bool) -> Sample:
    """The sample of a printed table. `known` variances count as exact."""
    return _with_terms(design, _described(Sample(cells_of_summaries(summaries, known))))


def _check_unchanged(design: Design, header: Any, earlier: Sample) -> None:
    stated, cells = read_design(design, header, None), earlier.cells
    for name, is_same in [
        ("covariates", list(stated.covariates) == cells.covariates),
        ("family", design.family is earlier.family),
        ("response_transform", design.outcome.transform == cells.link),
        (
            design.family.size_name,
            next(iter(stated.precision), None) == cells.precision,
        ),
    ]:
        if not is_same:
            raise ValueError(
                f"{name} has changed since the earlier chunks, whose rows are gone. "
                "Call fit, or start again with a clone."
            )


def read_chunk(
    design: Design, factors: Factors, y: Any, sample_weight: Any, earlier: Sample | None
) -> Sample:
    """Read the rows that `partial_fit` is given, and add them to any earlier ones."""
    if earlier is not None:
        _check_unchanged(design, factors.header, earlier)
    outcome = (earlier or design).outcome
    chunk = read_observations(factors, y, design.nan_policy, outcome, sample_weight)
    cells = add_chunk(earlier.cells, chunk) if earlier else summarize_rows(chunk)[0]
    sample = Sample(cells, family=design.family, outcomes=chunk.outcome.labels)
    sample = _checked(design, replace(sample, notes=chunk.notes, is_partial=True))
    sample = _with_terms(design, _described(sample))
    check_sparse_levels(design, sample)
    return sample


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

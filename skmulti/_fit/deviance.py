"""The fit of a family with a link, and the analysis of its deviance."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, stats

from .._core.messages import listing
from .._core.summary import Analysis
from .._core.typing import Term
from .._data.design import Sample
from .._inference.fit import Fit, draw_rows, row_linear
from .._inference.standardised import StandardisedFit
from .._inference.term_tests import (
    WaldTest,
    df_notes,
    hypothesis_fact,
    level_fact,
    term_functions,
    term_index,
    tests_table,
)
from .._model.cells import weighted
from .._model.count_likelihood import Maximum
from .._model.family import NegativeBinomial
from .._model.fitted import FittedModel
from .._model.linear.hypotheses import redundant_terms, terms_before
from .._model.linear.spaces import DesignColumns, ModelSpace
from .._model.ordinal_likelihood import Likelihood
from .._numerics.tails import f_tail
from .counts import CountModel, CountUnits, NestedCountModels, fit_shape
from .dispersion import Dispersion, fit_with_dispersion
from .sandwich import Sandwich
from .sandwich_tests import sandwich_tests, variance_fact

_OVERDISPERSED = 0.05  # the level of Pearson's test
MAX_WORK = 2e10  # terms times cells times the square of the coefficients
_TITLES = {
    "poisson": "Log-linear model of counts",
    "negative_binomial": "Negative binomial model",
    "binomial": "Logistic model",
    "gamma": "Gamma model, on the log scale",
}


NOT_CONVERGED = (
    "The fit did not converge, so its tests and intervals are NaN. The covariates may "
    "be nearly collinear, or the model may have too many terms for so few events. "
    "Simplify it."
)
_NO_RESIDUALS = (
    "The model fits every row exactly, so no residual shows a variance and the tests "
    "are NaN. Give each person or unit its own row, or simplify the model."
)


def check_work(sample: Sample) -> None:
    """Refuse a table of terms whose smaller models would take many minutes to fit."""
    terms, cells = sample.listed_terms, sample.cells
    n_columns = ModelSpace(DesignColumns.of(cells), terms).n_columns
    if len(terms) * len(cells) * n_columns**2 > MAX_WORK:
        raise ValueError(
            f"Testing {len(terms):,} terms with {n_columns:,} coefficients on "
            f"{len(cells):,} cells is past the limit on the work of one table. Lower "
            "max_order, as in max_order=2, or list fewer terms."
        )


def _has_likelihood(sample: Sample, dispersion: Dispersion) -> bool:
    """Counts that vary more than their family allows have only a quasi-likelihood."""
    if sample.given_rows is None or not sample.is_independent or sample.is_survey:
        return False
    if sample.family.name in ("gamma", "negative_binomial"):
        return True
    if np.isinf(dispersion.df).all() and not dispersion.is_sandwich:
        return bool(np.all(dispersion.values == 1))
    df = np.minimum(dispersion.df, sample.cells.n_rows)
    return bool(stats.chi2.sf(dispersion.values @ df, df.sum()) > _OVERDISPERSED)


def _full_likelihood(
    sample: Sample, model: FittedModel, known: float
) -> tuple[float, int]:
    """The negative binomial's is `known`. The gamma's shape is from the deviance."""
    family, rows, cells = sample.family, sample.given_rows, sample.cells
    n_parameters = ModelSpace(DesignColumns.of(cells), sample.listed_terms).rank
    if isinstance(family, NegativeBinomial):
        return known, n_parameters + 1
    assert rows is not None
    linear, size = row_linear(sample, model, rows), rows.sizes
    if not family.counts_events:
        deviance = weighted(
            size * family.deviance(rows.y, linear), rows.frequency
        ).sum()
        size, n_parameters = (
            size * cells.n_rows / (deviance or np.nan),
            n_parameters + 1,
        )
    each = size * family.kernel(rows.y, linear) + family.constant(rows.y, size)
    return float(weighted(each, rows.frequency).sum()), n_parameters


def fit_counts(sample: Sample, given_dispersion: Any, variance_by: Any) -> Fit:
    """Fit independent rows, or clusters of them, whose family has a link."""
    check_work(sample)
    terms = sample.listed_terms
    units, excess, log_likelihood = CountUnits.of(sample), 0.0, np.nan
    full = CountModel(sample, units, terms, units.size)
    if isinstance(sample.family, NegativeBinomial):
        full, excess, log_likelihood = fit_shape(sample, full)
    full, dispersion = fit_with_dispersion(sample, full, given_dispersion, variance_by)
    of_cells = dispersion.values[dispersion.cell_class]
    common, facts = dispersion.common, {"Dispersion": dispersion.text}
    sandwich = None
    if dispersion.is_sandwich and full.fit.has_converged:
        sandwich = full.sandwich(sample)
        model, common = sandwich.model, max(sandwich.dispersion, 1.0)
        facts = variance_fact(sample, dispersion.text)
    elif np.isnan(common):
        common, model = 1.0, full.model(1.0, dispersion.cell_class, dispersion.df)
        model = model.without_variances(_NO_RESIDUALS)
    else:
        model = full.model(common, dispersion.cell_class, dispersion.df)
    if not full.fit.has_converged:
        model = model.without_variances(NOT_CONVERGED)
    is_exact = np.all(of_cells == 1) and not (dispersion.is_sandwich or excess)
    has_likelihood = full.fit.has_converged and _has_likelihood(sample, dispersion)
    return StandardisedFit(
        sample,
        replace(model, facts=facts),
        dispersions=of_cells,
        log_likelihood=log_likelihood,
        full_likelihood=partial(_full_likelihood, sample, model, log_likelihood)
        if has_likelihood
        else None,
        tester=partial(_analyze_deviance, full, dispersion, sandwich),
        sampler=partial(draw_rows, sample, model, 1.0) if is_exact else None,
        excess=excess,
        **full.for_means(sample, common),
    )


def deviance_rises(
    fit: Fit,
    likelihood: Callable[[], Likelihood],
    fit_terms: Callable[[list[Term]], tuple[Maximum, int]],
    ss_type: int,
) -> Iterator[tuple[float, int]]:
    """Each term's deviance, which is NaN if a fit behind it failed, and its df."""
    terms = fit.sample.listed_terms
    if ss_type == 3 and len(terms) > 1:
        for own in term_functions(fit.model, terms, ss_type):
            rise = likelihood().rise(own, np.zeros(len(own))) if len(own) else 0.0
            yield rise, len(own)
        return
    redundant = redundant_terms(DesignColumns.of(fit.model.cells), terms, ss_type)
    for term in terms:
        if term in redundant:
            yield 0.0, 0
            continue
        before = terms_before(terms, term, ss_type)
        small, n_small = fit_terms(before)
        big, n_big = fit_terms([*before, term])
        has_converged = small.has_converged and big.has_converged
        rise = max(small.deviance - big.deviance, 0.0) if has_converged else np.nan
        yield rise, n_big - n_small


def _deviance_tests(
    fit: Fit, dispersion: Dispersion, rises: list[tuple[float, int]], ss_type: int
) -> list[WaldTest]:
    """Refer the deviances to one dispersion, or to those of the classes."""
    model, tests = fit.model, []
    functions = (
        [] if model.pools else term_functions(model, fit.sample.listed_terms, ss_type)
    )
    for number, (rise, df) in enumerate(rises):
        if not df or np.isnan(rise) or model.variances.notes:
            tests.append(WaldTest(np.nan, df, np.nan, np.nan))
            continue
        scale, df_error = 1.0, float(dispersion.df[0])
        if not model.pools:
            weights = sparse.csr_array(functions[number])
            _, loadings = model.coefficients.estimate(weights)
            root = loadings.toarray() * np.sqrt(model.variances.values)
            scale, df_error, _ = model.variances.joint(root)
        f = scale * rise / dispersion.common / df
        statistic = f * df if np.isinf(df_error) else f
        tests.append(WaldTest(statistic, df, df_error, float(f_tail(f, df, df_error))))
    return tests


def _analyze_deviance(
    full: CountModel,
    dispersion: Dispersion,
    sandwich: Sandwich | None,
    fit: Fit,
    alpha: float,
    ss_type: int,
) -> Analysis:
    model, cells, terms = fit.model, fit.sample.cells, fit.sample.listed_terms
    nested = NestedCountModels(fit.sample, full)
    rises = list(deviance_rises(fit, lambda: full.likelihood, nested.fit, ss_type))
    deviances = [rise for rise, _ in rises]
    notes: list[str] = []
    if sandwich is not None:
        is_separated = bool(full.is_separated.any())
        tests, notes = sandwich_tests(sandwich, terms, ss_type, deviances, is_separated)
        method = "F, on the sandwich"
    else:
        tests = _deviance_tests(fit, dispersion, rises, ss_type)
        is_known = np.isinf(dispersion.df).all()
        method = "likelihood ratio" if is_known else "F, on the deviance"
    table, _ = tests_table(tests, term_index(terms, cells.term_names), alpha)
    table.insert(0, "deviance", deviances)
    notes += df_notes(cells, terms, table["df"])
    is_lost = table["pvalue"].isna() & table["deviance"].isna()
    if full.fit.has_converged and is_lost.any():
        notes.append(
            "A smaller model did not converge, so the tests of "
            f"{listing(table.index[is_lost])} are NaN. Simplify the model."
        )
    notes += [*fit.model.variances.notes, *dispersion.notes]
    facts = level_fact(alpha) | model.facts | {"Tests": method}
    facts |= hypothesis_fact(terms, ss_type)
    legend = []
    if full.is_separated.any():
        affected = full.units.rows.cell[full.is_separated]
        labels = cells.labels(np.isin(np.arange(len(cells)), affected))
        legend.append(
            "Some rows are fitted with no events, or with nothing but events, in "
            f"{listing(labels)}. Estimates that depend on them are infinite, and get "
            "their tests and intervals from the profile likelihood."
        )
    title, attributes = _TITLES[full.family.name], {"dispersion_": dispersion.shown}
    if isinstance(fit, StandardisedFit) and isinstance(full.family, NegativeBinomial):
        shape = 1 / fit.excess if fit.excess else np.inf
        attributes["shape_"] = shape
        facts["Shape"] = f"{shape:.4g}"
    return Analysis(title, facts, table, attributes, notes, legend)

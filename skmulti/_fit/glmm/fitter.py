"""The fit of a mixed model with a link: its effects, variances and tests."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ..._core.messages import listing
from ..._core.summary import Analysis
from ..._core.typing import Floats
from ..._data.design import Sample
from ..._inference.fit import Fit, RandomEffects, wald_tests
from ..._inference.integrated import IntegratedFit
from ..._inference.standardised import StandardisedFit
from ..._inference.term_tests import term_functions
from ..._inference.unbounded import is_huge
from ..._model.family import Gamma, NegativeBinomial
from ..._model.fitted import FittedModel
from ..mixed.components import Components
from ..mixed.fitter import effects_table, random_fact, report_nothing, variance_fact
from .search import LARGEST_SD
from .solution import FixedStart, Solution, read_response, solve

_TITLES = {
    "poisson": "Poisson mixed model",
    "negative_binomial": "Negative binomial mixed model",
    "binomial": "Logistic mixed model",
    "gamma": "Gamma mixed model",
}
_IN_COMPARISONS = "averaged over in the means, and held fixed in the model's own ratio"
_ALL_INFINITE = (
    "The fixed terms separate the outcomes completely, so the tests and intervals are "
    "NaN. Simplify the model."
)
_NOT_CONVERGED = (
    "The fit did not converge, so its tests and intervals are NaN. There may be too "
    "few events for so many terms and variances. Simplify the model, or use cluster."
)
_RUNAWAY = (
    "A variance has no finite estimate, since nearly every level has only one outcome, "
    "so the tests and intervals are NaN. Use cluster in place of the random effects."
)


def _draw(solution: Solution, rng: np.random.Generator) -> Floats:
    """A response with new random effects."""
    likelihood, response = solution.likelihood, solution.response
    layout = likelihood.layout
    columns = layout.columns(layout.design @ solution.factor)
    linear = likelihood.offset + likelihood.fixed @ solution.estimate
    mean = response.family.link.inverse(
        linear + columns @ rng.normal(size=layout.n_effects)
    )
    return response.family.sample_with(solution.spread**2, mean, response.size, rng)


def _design_effect(solution: Solution) -> float:
    """What multiplies the variance of a group without events, which shows none.

    It is the largest of any estimate, unless each of its levels has other rows too.
    """
    plain = solution.start.plain
    at_ends = plain.is_separated[plain.units.of_rows]
    levels = [term.level for term in solution.grouping.random]
    if all(np.isin(own[at_ends], own[~at_ends]).all() for own in levels):
        information = plain.size @ plain.family.information(plain.rate)
        return float(information / solution.point.weight.sum())
    return float(np.linalg.norm(solution.root()[: len(solution.estimate)], 2) ** 2)


def _model(solution: Solution) -> tuple[FittedModel, Floats, float]:
    """The model, the variances' loadings on its parts, and a design effect."""
    start, root, size = solution.start, solution.root(), len(solution.estimate)
    design_effect = max(_design_effect(solution), 1.0)
    infinite = start.infinite * np.sqrt(design_effect)
    whole_root = np.hstack([start.finite @ root[:size], infinite])
    estimate = start.plain.fit.estimate + start.finite @ solution.estimate
    approximation = solution.approximation(whole_root.shape[1])
    model = FittedModel.of(start.plain.coding, estimate, whole_root, approximation)
    model = replace(model, facts={"Random effects": _IN_COMPARISONS})
    if solution.covariance is None:
        is_runaway = np.abs(solution.point.parameters[size:]).max() > LARGEST_SD
        model = model.without_variances(_RUNAWAY if is_runaway else _NOT_CONVERGED)

    def entries(step: Floats) -> Floats:
        moved = solution.variances(solution.point.parameters + step)
        return np.concatenate([own.ravel() for own in moved])

    # The variances are quadratic in the parameters, so these differences are exact.
    slopes = np.column_stack([(entries(own) - entries(-own)) / 2 for own in root.T])
    return model, np.pad(slopes, [(0, 0), (0, infinite.shape[1])]), design_effect


def fit_glmm(sample: Sample, dispersion: Any, alpha: float) -> Fit:
    """Fit a sample that has both a link and a grouping."""
    assert sample.grouping is not None
    start, response = FixedStart(sample), read_response(sample, dispersion)
    plain = start.plain
    if plain.is_separated.all() or not start.finite.size:
        model = plain.model(1.0, np.zeros(len(sample.cells), dtype=int), np.ones(1))
        return StandardisedFit(
            sample,
            model.without_variances(_ALL_INFINITE),
            tester=partial(report_nothing, _TITLES[sample.family.name]),
            **plain.for_means(sample, 1.0),
        )
    solution = solve(start, response, sample.grouping)
    model, covariance_root, design_effect = _model(solution)
    components, effects = Components(solution.for_intervals(), alpha), {}
    known = np.nan if solution.covariance is None else 1.0
    found = solution.grouping.random, solution.modes(), components.effects()
    for term, mode, (_, std_error) in zip(*found, strict=True):
        table = effects_table(term, mode * std_error.any(), known * std_error, alpha)
        effects[term.key] = RandomEffects(term.layout, table)
    is_gamma = isinstance(response.family, Gamma)
    n_parameters = len(solution.point.parameters) + start.infinite.shape[1]
    return IntegratedFit(
        sample,
        model,
        effects=effects,
        dispersions=np.full(len(sample.cells), solution.spread**2)
        if is_gamma
        else None,
        full_likelihood=lambda: (solution.point.value, n_parameters),
        tester=partial(_report, solution, components),
        sampler=partial(_draw, solution),
        excess=0.0 if is_gamma else solution.spread**2,
        covariances=solution.variances(solution.point.parameters),
        covariance_root=covariance_root,
        **plain.for_means(sample, design_effect),
    )


def _variance_table(solution: Solution, components: Components) -> pd.DataFrame:
    """The random terms' variances, and that of each row's own effect if it has one."""
    table = components.table(has_errors=False).drop(columns="share")
    if not solution.response.has_spread:
        return table
    std_error = (
        np.nan if solution.covariance is None else solution.covariance[-1, -1] ** 0.5
    )
    margin = stats.norm.isf(components.alpha / 2) * std_error
    sd = np.maximum(abs(solution.spread) + np.array([0, -margin, margin]), 0)
    own = pd.DataFrame([sd**2], pd.Index(["Residual"], name="component"), table.columns)
    return pd.concat([table, own])


def _without_infinite(fit: Fit, analysis: Analysis, ss_type: int) -> Analysis:
    """Wald's test of a term finds nothing if an estimate in it is infinite."""
    model, table, is_lost = fit.model, analysis.table, []
    for own in term_functions(model, fit.sample.listed_terms, ss_type):
        weights = sparse.csr_array(own)
        std_error = np.linalg.norm(own @ model.coefficients.parameters.root, axis=1)
        is_lost.append(bool(len(own) and is_huge(weights, std_error).any()))
    if not any(is_lost):
        return analysis
    table.loc[is_lost, ["statistic", "df_error", "pvalue"]] = np.nan
    note = (
        "Some groups have no events, or nothing but events, so the tests of "
        f"{listing(table.index[is_lost])} are NaN. Use compare, which bounds their "
        "effects, or merge levels, or lower max_order."
    )
    return analysis._replace(notes=[*analysis.notes, note])


def _report(
    solution: Solution, components: Components, fit: Fit, alpha: float, ss_type: int
) -> Analysis:
    analysis, has_converged = (
        wald_tests(fit, alpha, ss_type),
        solution.covariance is not None,
    )
    if has_converged and solution.start.infinite.size:
        analysis = _without_infinite(fit, analysis, ss_type)
    variances, n_nodes = (
        _variance_table(solution, components),
        solution.likelihood.n_nodes,
    )
    facts = analysis.facts | {
        "Tests": "Wald F, on Satterthwaite's df",
        "Likelihood": "Laplace's method"
        if n_nodes == 1
        else f"{n_nodes} adaptive nodes",
        **random_fact(solution.grouping.random),
        **variance_fact(variances),
    }
    attributes = {
        "variance_components_": variances,
        "covariances_": components.covariances(),
        "random_effects_": {key: own.table.copy() for key, own in fit.effects.items()},
        "converged_": has_converged,
    }
    if isinstance(solution.response.family, Gamma | NegativeBinomial):
        attributes["shape_"] = 1 / solution.spread**2 if solution.spread else np.inf
    return analysis._replace(
        title=_TITLES[solution.response.family.name],
        facts=facts,
        attributes=attributes,
        legend=components.notes() if has_converged else [],
    )

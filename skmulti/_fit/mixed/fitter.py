"""The fit of a mixed model: its variances, its random effects and its tests.

Adding fixed effects to y moves their estimates and nothing else. So under any null
hypothesis, a Wald statistic has the distribution that it has without fixed effects, and
one set of refits serves every term.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.messages import listing
from ..._core.summary import Analysis
from ..._core.typing import Floats
from ..._data.design import Sample
from ..._data.relations import RandomTerm
from ..._inference.fit import Fit, NormalFit, RandomEffects, wald_tests
from ..._inference.term_tests import (
    hypothesis_fact,
    level_fact,
    term_functions,
    wald_table,
)
from ..._model.variances import KENWARD_ROGER, SATTERTHWAITE
from ..._numerics.resampling import CHUNK_ENTRIES, Resampler, lower_for_ties
from ..least_squares import least_squares_model
from .components import Components
from .reml import Reml, solve_reml
from .schedules import Schedules

METHODS = {"kenward_roger": KENWARD_ROGER, "satterthwaite": SATTERTHWAITE}
CORRELATIONS = {
    "unstructured": "unstructured",
    "ar1": "first-order autoregressive",
    "compound": "compound symmetry",
}
_TITLE = "Linear mixed model"
_CHUNK = 16  # refits


def _statistics(
    functions: list[Floats], estimate: Floats, covariance: Floats
) -> Floats:
    values = [
        (own @ estimate) @ np.linalg.solve(own @ covariance @ own.T, own @ estimate)
        for own in functions
    ]
    return np.array(values)


def _draw(
    fit: Reml, functions: list[Floats], rng: np.random.Generator, size: int
) -> Floats:
    return np.array(
        [_statistics(functions, *fit.refitted(fit.noise(rng))) for _ in range(size)]
    )


def bootstrap_terms(
    fit: Reml, functions: list[Floats], resampler: Resampler
) -> tuple[Floats, Floats]:
    """The p-value of each set of functions, and its standard error."""
    point, size = fit.point, fit.point.problem.n_fixed
    to_parameters = fit.coding.coefficients(
        np.zeros(size), fit.to_coefficients
    ).parameters.root
    functions = [own @ to_parameters for own in functions]
    estimate = fit.plain_estimate + point.effects[point.fixed]
    observed = _statistics(functions, estimate, point.errors[point.fixed, point.fixed])
    null = np.vstack(
        list(resampler.map(partial(_draw, fit, functions), CHUNK_ENTRIES // _CHUNK))
    )
    hits = np.sum(null >= lower_for_ties(observed), axis=0)
    return resampler.pvalue(np.where([len(own) for own in functions], hits, np.nan))


def effects_table(
    term: RandomTerm, estimate: Floats, std_error: Floats, alpha: float
) -> pd.DataFrame:
    """One term's predicted effects, with their intervals."""
    index = term.levels.copy()
    if len(term.effects) > 1:
        repeated = index.repeat(len(term.effects))
        arrays = [repeated.get_level_values(j) for j in range(index.nlevels)]
        effects = pd.Index(np.tile(term.effects, len(index)), name="effect")
        index = pd.MultiIndex.from_arrays([*arrays, effects])
    table = pd.DataFrame(
        {"estimate": estimate.ravel(), "std_error": std_error.ravel()}, index
    )
    margin = stats.norm.isf(alpha / 2) * table["std_error"]
    return table.assign(
        lower=table["estimate"] - margin, upper=table["estimate"] + margin
    )


def fit_mixed(
    sample: Sample,
    correlation: str,
    method: str,
    alpha: float,
    resampler: Resampler | None = None,
) -> Fit:
    """Fit a sample that has a grouping. With a resampler, its tests are simulated."""
    plain = least_squares_model(sample, sample.listed_terms or [()])
    if plain.variances.notes:  # nothing is left for any variance to explain
        return NormalFit(sample, plain, tester=partial(report_nothing, _TITLE))
    reml = solve_reml(sample, correlation)
    by_default = KENWARD_ROGER if reml.affords_kenward_roger else SATTERTHWAITE
    components, known = Components(reml, alpha), 1.0 if reml.has_converged else np.nan
    effects = {}
    for term, own in zip(reml.grouping.random, components.effects(), strict=True):
        table = effects_table(term, own[0], known * own[1], alpha)
        effects[term.key] = RandomEffects(term.layout, table)
    return NormalFit(
        sample,
        reml.model(METHODS.get(method, by_default)),
        effects=effects,
        log_likelihood=reml.log_likelihood,
        full_likelihood=reml.full_likelihood if reml.has_converged else None,
        deviation=components.total() if reml.grouping.precision is None else None,
        tester=partial(_report, components, resampler),
        sampler=reml.new_response,
    )


def random_fact(terms: list[RandomTerm]) -> dict[str, str]:
    """What a summary says of the random terms."""
    texts = [
        ", ".join([f"{term.name} ({len(term.levels):,} levels)", *term.effects[1:]])
        for term in terms
    ]
    return {"Random": "; ".join(texts)} if terms else {}


def variance_fact(variances: pd.DataFrame) -> dict[str, str]:
    """The same for the first few variances."""
    shown = [f"{name} {value:.4g}" for name, value in variances["estimate"][:6].items()]
    return {"Variances": "; ".join(shown) + ("; ..." if len(variances) > 6 else "")}


def _covariance_facts(reml: Reml) -> dict[str, str]:
    terms, repeats, *_ = reml.grouping
    facts = random_fact(terms)
    if repeats is not None:
        facts["Correlation"] = CORRELATIONS[reml.correlation]
    if repeats is not None and reml.correlation == "ar1":
        gap = Schedules.of(repeats, "ar1").usual_gap
        of_errors: list[Any] = reml.point.covariances[len(terms) :]
        values = ", ".join(f"{own.correlation:.4g}" for own in of_errors)
        facts["Correlation"] += f", {values} at a gap of {gap:.4g}"
        facts["Order of times"] = listing(repeats.times, 30)
    return facts


def report_nothing(title: str, fit: Fit, alpha: float, ss_type: int) -> Analysis:
    """The results of a model whose fixed terms leave nothing to explain."""
    index = pd.Index([], name="component", dtype=object)
    columns = ["estimate", "lower", "upper", "share"]
    attributes = {
        "variance_components_": pd.DataFrame(index=index, columns=columns, dtype=float),
        "covariances_": {},
        "random_effects_": {},
        "log_likelihood_": np.nan,
        "converged_": False,
    }
    return wald_tests(fit, alpha, ss_type)._replace(title=title, attributes=attributes)


def _report(
    components: Components,
    resampler: Resampler | None,
    fit: Fit,
    alpha: float,
    ss_type: int,
) -> Analysis:
    reml, terms = components.fit, fit.sample.listed_terms
    table, notes = wald_table(fit.model, terms, ss_type, alpha)
    tests = f"{fit.variance_kind.removesuffix(' df')} F"
    if resampler is not None and reml.has_converged:
        resampler.check_can_reject(alpha)
        functions = term_functions(fit.model, terms, ss_type)
        pvalue, mc_error = bootstrap_terms(reml, functions, resampler)
        table["pvalue"], table["reject"] = pvalue, pvalue <= alpha
        table.insert(4, "mc_error", mc_error)
        tests = f"parametric bootstrap, {resampler.n_resamples:,} resamples"
    facts = level_fact(alpha) | {"Tests": tests} | hypothesis_fact(terms, ss_type)
    facts |= _covariance_facts(reml)
    variances = components.table()
    facts |= variance_fact(variances)
    attributes = {
        "variance_components_": variances,
        "covariances_": components.covariances(),
        "random_effects_": {key: own.table.copy() for key, own in fit.effects.items()},
        "converged_": reml.has_converged,
    }
    legend = components.notes() if reml.has_converged else []
    return Analysis(_TITLE, facts, table, attributes, notes, legend)

"""The fit of a mixed model: its variances, its random effects and its tests.

Adding fixed effects to y moves their estimates and nothing else. So under any null
hypothesis, a Wald statistic has the distribution that it has without fixed effects, and
one set of refits serves every term.
"""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.messages import label, listing, quote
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
from .likelihood import diagonal_blocks
from .optimize import is_zero
from .parts import WeightedBlocks
from .problem import classes_over_time, eliminated_blocks, standardizer
from .reml import Reml, solve_reml


class _Variance(NamedTuple):
    """One variance, as w' M w for one of the fitted covariances M."""

    name: str
    number: int  # of the covariance
    weights: Floats
    contribution: float  # to the variance of an average row


class Components:
    """Puts the covariances of a fit in y's units, and labels them."""

    def __init__(self, fit: Reml, alpha: float) -> None:
        self.fit = fit
        self.point = fit.point
        self.grouping = fit.grouping
        self.alpha = alpha
        self.unit = fit.unit * fit.coding.plain.cells.scale
        self.n_random = len(fit.grouping.random)

    def _matrix(self, number: int) -> Floats:
        """A covariance, with exact zeros where the data put them."""
        covariance: Any = self.point.covariances[number]
        if not (zero := is_zero(self.point, number)).any():
            return np.asarray(covariance.matrix)
        return np.asarray(
            (covariance.axes * covariance.sd**2 * ~zero) @ covariance.axes.T
        )

    def _of_random_terms(self) -> list[_Variance]:
        variances = []
        for number, term in enumerate(self.grouping.random):
            transform, mean = standardizer(term), term.design.mean(axis=0)
            # The intercept's share is that at the slopes' means, so the origin is no
            # matter.
            centred = np.vstack([mean @ transform, transform[1:]])
            moments = np.atleast_2d(np.cov(term.design.T, bias=True))
            moments[0, 0] = 1
            shares = np.sum(
                (centred @ self._matrix(number) @ centred.T) * moments, axis=1
            )
            names = [
                term.name,
                *(f"{term.name}, {effect}" for effect in term.effects[1:]),
            ]
            variances += [
                _Variance(name, number, *rest)
                for name, *rest in zip(names, transform, shares, strict=True)
            ]
        return variances

    def _of_errors(self) -> list[_Variance]:
        grouping, repeats = self.grouping, self.grouping.repeats
        row_class = grouping.variance_class
        time = np.zeros_like(grouping.variance_class)
        names = [""] * (row_class.max() + 1)
        if grouping.classes is not None:
            names = list(map(label, grouping.classes))
        shown, times = row_class, [""]
        if repeats is not None:
            row_class, time = classes_over_time(repeats, row_class)[0], repeats.time
        if repeats is not None and self.fit.correlation == "unstructured":
            names = names if row_class.any() else [""]
            shown = row_class * len(repeats.times) + time
            times = list(map(label, repeats.times))
        precision = grouping.precision
        noise = np.ones(len(shown)) if precision is None else 1 / precision
        sizes = np.bincount(shown, noise) / len(shown)
        firsts = np.unique(shown, return_index=True)[1]
        variances = []
        for row in firsts:
            parts = names[shown[row] // len(times)], times[shown[row] % len(times)]
            number = self.n_random + row_class[row]
            matrix = self._matrix(number)
            weights = np.eye(len(matrix))[time[row]]
            contribution = sizes[shown[row]] * matrix[time[row], time[row]]
            name = ", ".join(filter(None, ["Residual", *parts]))
            weights *= np.sqrt(self.fit.mean_precision)
            variances.append(_Variance(name, number, weights, contribution))
        return variances

    def _interval(self, variance: _Variance) -> Floats:
        """The estimate and its ends, by Satterthwaite's chi-square.

        A random term's variance is seen together with some noise, as in a mean square.
        It is their sum that is like a chi-square, so that is what gets the interval.
        """
        point, number = self.point, variance.number
        span = point.spans[number]
        product = np.outer(variance.weights, variance.weights)
        estimate = float(np.vdot(self._matrix(number), product))
        slope = np.tensordot(point.covariances[number].basis, product)
        noise = 0.0
        if number < self.n_random:
            trace = np.vdot(point.trace_matrices[number], product)
            information = slope @ point.expected_information[span, span] @ slope
            noise = max(float(trace * (slope @ slope) / information) - estimate, 0.0)
        total = estimate + noise
        error = np.sum((slope @ self.fit.parameter_root[span]) ** 2)
        if not (self.fit.has_converged and total > 0):
            return np.array([estimate, np.nan, np.nan])
        df = max(2 * total**2 / error, 0.5)
        quantiles = stats.chi2.isf([self.alpha / 2, 1 - self.alpha / 2], df)
        return np.maximum([estimate, *(total * df / quantiles - noise)], 0)

    def table(self) -> pd.DataFrame:
        """Each variance with its interval, and its share of the total."""
        variances = self._of_random_terms() + self._of_errors()
        values = self.unit**2 * np.array([self._interval(own) for own in variances])
        index = pd.Index([own.name for own in variances], name="component")
        shares = np.array([own.contribution for own in variances])
        table = pd.DataFrame(values, index, ["estimate", "lower", "upper"])
        return table.assign(share=shares / shares.sum())

    def covariances(self) -> dict[Any, pd.DataFrame]:
        """The matrices that have more than one entry."""
        found, repeats = {}, self.grouping.repeats
        for number, term in enumerate(self.grouping.random):
            if len(term.effects) > 1:
                transform = self.unit * standardizer(term)
                matrix = transform @ self._matrix(number) @ transform.T
                found[term.key] = pd.DataFrame(matrix, term.effects, term.effects)
        if repeats is None:
            return found
        numbers = range(self.n_random, len(self.point.covariances))
        key = (repeats.key, repeats.times.name) if repeats.key in found else repeats.key
        classes = self.grouping.classes
        has_one = classes is None or len(numbers) == 1
        keys = [key] if has_one else [(key, level) for level in cast(pd.Index, classes)]
        for own, number in zip(keys, numbers, strict=True):
            matrix = self.unit**2 * self.fit.mean_precision * self._matrix(number)
            found[own] = pd.DataFrame(
                matrix, repeats.times.copy(), repeats.times.copy()
            )
        return found

    def _latent_effects(self) -> tuple[Floats, Floats]:
        """By block, the predicted inner effects and their errors' covariance."""
        point, estimates, errors = self.point, [], []
        places = point.problem.places[: self.n_random]
        inner = [place.positions[0] for place in places if not place.is_outer]
        rows = point.latent[np.concatenate(inner)]
        for part in point.parts:
            if isinstance(part, WeightedBlocks):
                sums = part.latent_sums(part.solve(part.data @ point.to_residuals))
                estimates.append(sums[:, :, 0] @ rows.T)
                pattern = part.blocks.pattern
                with_rows = (part.blocks.loadings @ rows.T)[pattern]
                regained = (
                    with_rows.swapaxes(1, 2) @ part.explained(point.errors) @ with_rows
                )
                left = rows[:, : len(rows)] - rows @ part.information @ rows.T
                errors.append(left[pattern] + regained)
        return np.concatenate(estimates), np.concatenate(errors)

    def effects(self) -> list[tuple[Floats, Floats]]:
        """For each random term, levels x effects: the predictions and their errors."""
        point, found, latent = self.point, [], None
        for number, term in enumerate(self.grouping.random):
            place = point.problem.places[number]
            if place.is_outer:
                estimate = point.effects[place.positions]
                errors = diagonal_blocks(point.errors, place)
            else:
                latent = latent or self._latent_effects()
                block_of = np.zeros(len(term.levels), dtype=int)
                block_of[term.level] = eliminated_blocks(self.grouping)
                own = place.positions[0]
                estimate = latent[0][block_of][:, own]
                errors = latent[1][block_of][:, own[:, None], own]
            transform = self.unit * standardizer(term) * self._matrix(number).any()
            variance = np.einsum("ab,lbc,ac->la", transform, errors, transform)
            found.append((estimate @ transform.T, np.sqrt(np.maximum(variance, 0))))
        return found

    def notes(self) -> list[str]:
        """Name the covariances that lie on the edge of what is possible."""
        zeros = [is_zero(self.point, n) for n in range(len(self.point.covariances))]
        pairs = list(
            zip((place.name for place in self.point.problem.places), zeros, strict=True)
        )
        notes = []
        if absent := [name for name, zero in pairs if zero.all()]:
            notes.append(
                f"The variance of {listing(absent)} is estimated as zero: it varies no "
                "more than the other sources explain. That is a valid result, and is "
                "common with few levels."
            )
        notes += [
            f"The covariance of {quote(name)} is singular, so one of its effects is "
            "estimated to follow from the others. That is a valid result, but a "
            "simpler covariance would fit as well."
            for name, zero in pairs
            if zero.any() and not zero.all()
        ]
        return notes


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


def _effects_table(
    term: RandomTerm, estimate: Floats, std_error: Floats, alpha: float
) -> pd.DataFrame:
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
        return NormalFit(sample, plain, tester=_report_nothing)
    reml = solve_reml(sample, correlation)
    by_default = KENWARD_ROGER if reml.affords_kenward_roger else SATTERTHWAITE
    components, known = Components(reml, alpha), 1.0 if reml.has_converged else np.nan
    effects = {}
    for term, own in zip(reml.grouping.random, components.effects(), strict=True):
        table = _effects_table(term, own[0], known * own[1], alpha)
        effects[term.key] = RandomEffects(term.layout, table)
    return NormalFit(
        sample,
        reml.model(METHODS.get(method, by_default)),
        effects=effects,
        log_likelihood=reml.log_likelihood,
        tester=partial(_report, components, resampler),
        sampler=reml.new_response,
    )


def _report_nothing(fit: Fit, alpha: float, ss_type: int) -> Analysis:
    index = pd.Index([], name="component", dtype=object)
    columns = ["estimate", "lower", "upper", "share"]
    attributes = {
        "variance_components_": pd.DataFrame(index=index, columns=columns, dtype=float),
        "covariances_": {},
        "random_effects_": {},
        "log_likelihood_": np.nan,
        "converged_": False,
    }
    return wald_tests(fit, alpha, ss_type)._replace(title=_TITLE, attributes=attributes)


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
    if reml.correlation:
        facts["Correlation"] = CORRELATIONS[reml.correlation]
    if reml.correlation == "ar1" and (repeats := reml.grouping.repeats):
        facts["Order of times"] = listing(repeats.times, 30)

    variances = components.table()
    shown = [f"{name} {value:.4g}" for name, value in variances["estimate"][:6].items()]
    facts["Variances"] = "; ".join(shown) + ("; ..." if len(variances) > 6 else "")
    attributes = {
        "variance_components_": variances,
        "covariances_": components.covariances(),
        "random_effects_": {key: own.table.copy() for key, own in fit.effects.items()},
        "log_likelihood_": fit.log_likelihood,
        "converged_": reml.has_converged,
    }
    legend = components.notes() if reml.has_converged else []
    return Analysis(_TITLE, facts, table, attributes, notes, legend)

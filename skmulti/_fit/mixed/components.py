"""A mixed model's variances and random effects, in the units of y."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.messages import label, listing, quote
from ..._core.typing import Floats
from .covariances import Patterned, along
from .likelihood import diagonal_blocks
from .optimize import is_zero
from .parts import WeightedBlocks
from .problem import copy_of_levels, eliminated_blocks, standardizer
from .reml import Reml
from .schedules import Schedules, classes_over_time

MOST_TIMES_SHOWN = 1_000


class _Variance(NamedTuple):
    """One variance, as a weighted sum of the entries of a fitted covariance."""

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
                _Variance(name, number, np.outer(weights, weights), share)
                for name, weights, share in zip(names, transform, shares, strict=True)
            ]
        return variances

    def _of_errors(self) -> list[_Variance]:
        grouping, repeats = self.grouping, self.grouping.repeats
        row_class = grouping.variance_class
        schedule = slot = np.zeros_like(grouping.variance_class)
        names = [""] * (row_class.max() + 1)
        if grouping.classes is not None:
            names = list(map(label, grouping.classes))
        shown, times = row_class, [""]
        if repeats is not None:
            row_class = classes_over_time(repeats, row_class)[0]
            seen = Schedules.of(repeats, self.fit.correlation)
            schedule, slot = seen.of_subject[repeats.subject], seen.slot
        if repeats is not None and self.fit.correlation == "unstructured":
            names = names if row_class.any() else [""]
            shown = row_class * len(repeats.times) + slot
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
            entry = (schedule[row], slot[row], slot[row])[-matrix.ndim :]
            weights = np.zeros_like(matrix)
            weights[entry] = self.fit.mean_precision
            contribution = sizes[shown[row]] * matrix[entry]
            name = ", ".join(filter(None, ["Residual", *parts]))
            variances.append(_Variance(name, number, weights, contribution))
        return variances

    def _interval(self, variance: _Variance) -> Floats:
        """The estimate and its ends, by Satterthwaite's chi-square.

        A random term's variance is seen together with some noise, as in a mean square.
        It is their sum that is like a chi-square, so that is what gets the interval.
        """
        point, number = self.point, variance.number
        span, product = point.spans[number], variance.weights
        estimate = float(np.vdot(self._matrix(number), product))
        slope = along(point.covariances[number].basis, product)
        if not self.fit.has_converged:
            return np.array([estimate, np.nan, np.nan])
        noise = 0.0
        if number < self.n_random:
            trace = np.vdot(point.trace_matrices[number], product)
            information = slope @ self.fit.information[span, span] @ slope
            noise = max(float(trace * (slope @ slope) / information) - estimate, 0.0)
        total = estimate + noise
        error = np.sum((slope @ self.fit.parameter_root[span]) ** 2)
        if not (total > 0 and error > 0):
            return np.array([estimate, np.nan, np.nan])
        df = max(2 * total**2 / error, 0.5)
        quantiles = stats.chi2.isf([self.alpha / 2, 1 - self.alpha / 2], df)
        return np.maximum([estimate, *(total * df / quantiles - noise)], 0)

    def table(self, has_errors: bool = True) -> pd.DataFrame:
        """Each variance with its interval, and its share of the total."""
        variances = self._of_random_terms() + (self._of_errors() if has_errors else [])
        values = self.unit**2 * np.array([self._interval(own) for own in variances])
        index = pd.Index([own.name for own in variances], name="component")
        shares = np.array([own.contribution for own in variances])
        table = pd.DataFrame(values, index, ["estimate", "lower", "upper"])
        return table.assign(share=shares / (shares.sum() or np.nan))

    def total(self) -> tuple[float, float]:
        """The standard deviation of an average row, and roughly its df."""
        variances, grouping = self._of_random_terms() + self._of_errors(), self.grouping
        numbers = np.minimum([own.number for own in variances], self.n_random)
        parts = np.bincount(numbers, [own.contribution for own in variances])
        n_units = len(self.fit.columns) - self.point.problem.n_fixed
        if grouping.repeats is not None:
            n_units = int(grouping.repeats.subject.max())
        df = np.maximum(
            [*(len(term.levels) - 1 for term in grouping.random), n_units], 1
        )
        return self.unit * parts.sum() ** 0.5, parts.sum() ** 2 / np.sum(parts**2 / df)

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
            matrix = self.unit**2 * self.fit.mean_precision * self._over_times(number)
            times = repeats.times[:MOST_TIMES_SHOWN]
            found[own] = pd.DataFrame(matrix, times.copy(), times.copy())
        return found

    def _over_times(self, number: int) -> Floats:
        """The errors' covariance, for a subject who was seen at every time."""
        covariance, repeats = self.point.covariances[number], self.grouping.repeats
        if repeats is None or not isinstance(covariance, Patterned):
            return self._matrix(number)
        every = np.arange(min(len(repeats.times), MOST_TIMES_SHOWN))[None]
        lags = Schedules.of(repeats, self.fit.correlation).lags(every)
        if covariance.correlation < 0:  # times on different grids never met
            lags = np.rint(lags)
        classes = classes_over_time(repeats, self.grouping.variance_class)[1][every]
        return np.asarray(replace(covariance, lags=lags, classes=classes).matrix[0])

    def _latent_effects(self) -> tuple[Floats, Floats]:
        """By block, the predicted inner effects and their errors' covariance."""
        point, estimates, errors = self.point, [], []
        places = point.problem.places[: self.n_random]
        inner = [place.positions.ravel() for place in places if not place.is_outer]
        rows = point.latent[0, np.concatenate(inner)]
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
                blocks = eliminated_blocks(self.grouping)
                block_of = np.zeros((len(term.levels), 1), dtype=int)
                block_of[term.level, 0] = blocks
                own = place.positions[copy_of_levels(blocks, term)]
                estimate = latent[0][block_of, own]
                errors = latent[1][block_of[:, None], own[:, :, None], own[:, None]]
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

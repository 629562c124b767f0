"""The variances and the predicted random effects of a fitted mixed model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.messages import label, listing, quote
from ..._core.typing import Floats
from .fitter import MixedFit
from .likelihood import diagonal_blocks
from .optimize import is_zero
from .parts import WeightedBlocks
from .problem import classes_over_time, eliminated_blocks, standardizer


class _Variance(NamedTuple):
    """One variance, as w' M w for one of the fitted covariances M."""

    name: str
    number: int  # of the covariance
    weights: Floats
    contribution: float  # to the variance of an average row


class Components:
    """Puts the covariances of a fit in y's units, and labels them."""

    def __init__(self, fit: MixedFit, alpha: float) -> None:
        self.fit, self.point, self.grouping, self.alpha = (
            fit,
            fit.point,
            fit.grouping,
            alpha,
        )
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
        row_class, time = (
            grouping.variance_class,
            np.zeros_like(grouping.variance_class),
        )
        names = (
            [""] * (row_class.max() + 1)
            if grouping.classes is None
            else list(map(label, grouping.classes))
        )
        shown, times = row_class, [""]
        if repeats is not None:
            row_class, time = classes_over_time(repeats, row_class)[0], repeats.time
        if repeats is not None and self.fit.correlation == "unstructured":
            names = names if row_class.any() else [""]
            shown, times = (
                row_class * len(repeats.times) + time,
                list(map(label, repeats.times)),
            )
        noise = (
            np.ones(len(shown))
            if grouping.precision is None
            else 1 / grouping.precision
        )
        sizes, firsts = (
            np.bincount(shown, noise) / len(shown),
            np.unique(shown, return_index=True)[1],
        )
        variances = []
        for row in firsts:
            parts = names[shown[row] // len(times)], times[shown[row] % len(times)]
            number = self.n_random + row_class[row]
            matrix = self._matrix(number)
            weights = np.eye(len(matrix))[time[row]]
            contribution = sizes[shown[row]] * matrix[time[row], time[row]]
            name = ", ".join(filter(None, ["Residual", *parts]))
            variances.append(
                _Variance(
                    name,
                    number,
                    weights * np.sqrt(self.fit.mean_precision),
                    contribution,
                )
            )
        return variances

    def _interval(self, variance: _Variance) -> Floats:
        """The estimate and its ends, by Satterthwaite's chi-square.

        A random term's variance is seen together with some noise, as in a mean square.
        It is their sum that is like a chi-square, so that is what gets the interval.
        """
        point, number = self.point, variance.number
        span, product = (
            point.spans[number],
            np.outer(variance.weights, variance.weights),
        )
        estimate = float(np.vdot(self._matrix(number), product))
        slope = np.tensordot(point.covariances[number].basis, product)
        noise = 0.0
        if number < self.n_random:
            trace = np.vdot(point.trace_matrices[number], product)
            information = slope @ point.expected_information[span, span] @ slope
            noise = max(float(trace * (slope @ slope) / information) - estimate, 0.0)
        total, error = (
            estimate + noise,
            np.sum((slope @ self.fit.parameter_root[span]) ** 2),
        )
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
        keys = (
            [key]
            if classes is None or len(numbers) == 1
            else [(key, level) for level in classes]
        )
        for own, number in zip(keys, numbers, strict=True):
            matrix = self.unit**2 * self.fit.mean_precision * self._matrix(number)
            found[own] = pd.DataFrame(
                matrix, repeats.times.copy(), repeats.times.copy()
            )
        return found

    def _latent_effects(self) -> tuple[Floats, Floats]:
        """By block, the predicted inner effects and their errors' covariance."""
        point, estimates, errors = self.point, [], []
        inner = [
            p.positions[0]
            for p in point.problem.places[: self.n_random]
            if not p.is_outer
        ]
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
                estimate, errors = (
                    point.effects[place.positions],
                    diagonal_blocks(point.errors, place),
                )
            else:
                latent = latent or self._latent_effects()
                block_of = np.zeros(len(term.levels), dtype=int)
                block_of[term.level] = eliminated_blocks(self.grouping)
                own = place.positions[0]
                estimate, errors = (
                    latent[0][block_of][:, own],
                    latent[1][block_of][:, own[:, None], own],
                )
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

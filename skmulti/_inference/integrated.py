"""Means and predictions that average over normal random effects."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import sparse, special

from .._core.typing import Floats, Ints, Term
from .._data.factors import Factors
from .._data.relations import RandomLayout
from .standardised import StandardisedFit

_N_NODES = 48


@dataclass(frozen=True)
class IntegratedFit(StandardisedFit):
    """A fit whose rates are those of the population, and not of a typical level."""

    _: KW_ONLY
    covariances: list[Floats]  # of each random term, and last of a row's own effect
    covariance_root: Floats  # their entries' loadings on the model's parts

    @property
    def _averaged_terms(self) -> list[Term]:
        layouts = [own.layout for own in self.effects.values()]
        slopes = [j for own in layouts for j, _ in own.slopes]
        factors = [(j,) for j in slopes if j in self.model.cells.factors]
        return [*super()._averaged_terms, *factors]

    def _integrated(self, linear: Floats, variance: Floats) -> Floats:
        """The mean rate, with its slopes in the linear predictor and the variance."""
        link = self.sample.family.link
        if link.name == "log":
            rate = link.inverse(linear + variance / 2)
            return np.array([rate, rate, rate / 2])
        nodes, weights = special.roots_hermitenorm(_N_NODES)
        sd, totals = np.sqrt(np.maximum(variance, 0)), np.zeros((3, len(linear)))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            if weight > 1e-20:
                rate = np.minimum(link.inverse(linear + node * sd), 1 - 1e-13)
                slope = weight * link.slope(rate)
                totals += weight * rate, slope, slope * (0.5 - rate)
        return totals

    def _products(self, layout: RandomLayout, codes: Ints, x: Floats) -> Floats:
        """What multiplies each entry of a term's covariance in the rows' variances."""
        cells, columns = self.model.cells, [np.ones(len(x))]
        for position, levels in layout.slopes:
            if levels is None:
                k, moments = cells.covariates.index(position), cells.covariate_moments
                working = x[:, k] + moments.overall_mean[k]
                columns.append(moments.center[k] + moments.scale[k] * working)
            else:
                columns += [codes[:, position] == k for k in range(1, len(levels))]
        return np.column_stack([a * b for a in columns for b in columns])

    def _rates(self, linear: Floats, codes: Ints, x: Floats) -> tuple[Floats, ...]:
        parts = [self._products(own.layout, codes, x) for own in self.effects.values()]
        products = np.column_stack([*parts, np.ones(len(x))])
        entries = np.concatenate([own.ravel() for own in self.covariances])
        rate, slope, by_variance = self._integrated(linear, products @ entries)
        return rate, slope, by_variance[:, None] * products

    def _further_loadings(self, slopes: Floats) -> sparse.csr_array | float:
        return sparse.csr_array(slopes @ self.covariance_root)

    def predict(self, factors: Factors) -> Floats:
        """A known level adds its predicted effect, and a new one is averaged over."""
        predicted = super().predict(factors)
        variance = np.full(factors.n_rows, self.covariances[-1].item())
        for own, covariance in zip(
            self.effects.values(), self.covariances, strict=False
        ):
            design = np.nan_to_num(own.layout.design(factors))
            is_new = own.layout.level(factors) < 0
            variance += is_new * np.sum(design @ covariance * design, axis=1)
        unsure = variance > 0
        rate = self._integrated(predicted[unsure, 0], variance[unsure])[0]
        predicted[unsure, 0] = self.sample.family.link.forward(np.maximum(rate, 1e-300))
        return predicted

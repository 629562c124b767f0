"""A plain twin of the model's means: rows, indicator columns and an explicit grid."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd


class Layout(NamedTuple):
    """Which cells can occur, and the model to fit to them."""

    sizes: dict
    terms: list
    parents: dict  # of each nested factor, outermost first
    unique_labels: str = ""  # the nested factors whose labels do not recur
    lost_share: float = 0.2


def random_rows(layout, seed, sizes=(1, 7)):
    """Rows with lost cells, unequal sizes and variances, and covariates x and z."""
    rng = np.random.default_rng(seed)
    levels = [[f"{f.lower()}{i}" for i in range(k)] for f, k in layout.sizes.items()]
    cells = pd.DataFrame(product(*levels), columns=list(layout.sizes))
    for child in layout.unique_labels:
        cells[child] = cells[layout.parents[child][-1]] + cells[child]
    n_lost = round(layout.lost_share * len(cells))
    cells = cells.drop(rng.choice(len(cells), n_lost, replace=False))
    cell = np.repeat(np.arange(len(cells)), rng.integers(*sizes, len(cells)))
    rows = cells.iloc[cell].reset_index(drop=True)
    for name in "xz":
        rows[name] = rng.normal(50 + rng.normal(size=len(cells))[cell], 2)
    mean, sd = rng.normal(size=len(cells)), rng.uniform(0.5, 3, len(cells))
    rows["y"] = rng.normal(mean[cell], sd[cell]) + 0.5 * rows["x"]
    return rows.sample(frac=1, random_state=seed).reset_index(drop=True)


class Dense:
    """Least squares on the rows. Every estimate is a weighted sum of the responses."""

    def __init__(self, rows, layout):
        self.records, self.parents = rows.to_dict("records"), layout.parents
        self.factors = list(layout.sizes)
        self.covariates = sorted({f for t in layout.terms for f in t} & {"x", "z"})
        self.levels = {f: sorted(set(rows[f])) for f in self.factors}
        self.terms = sorted(
            {
                margin
                for term in layout.terms
                for order in range(len(term) + 1)
                for margin in combinations(term, order)
            }
        )
        self.y = rows["y"].to_numpy()
        centred = rows[self.covariates] - rows[self.covariates].mean()
        self.design = self.columns(rows.assign(**centred))
        self.inverse = np.linalg.pinv(self.design, rcond=1e-10)
        residuals = self.y - self.design @ (self.inverse @ self.y)
        self.df = len(rows) - round(np.trace(self.design @ self.inverse))
        self.pooled_var = residuals @ residuals / self.df

        self.cell = rows.groupby(self.factors).ngroup().to_numpy()
        self.members = np.eye(self.cell.max() + 1)[self.cell]
        source = self.design if self.covariates else self.members
        self.annihilator = np.eye(len(rows)) - source @ np.linalg.pinv(
            source, rcond=1e-10
        )
        self.cell_df = np.round(np.diag(self.annihilator) @ self.members, 9)
        self.cell_var = self.cell_variances(self.y)

    def cell_variances(self, y):
        """What the model leaves, or without covariates what each cell's mean does."""
        sum_sq = (y @ self.annihilator) ** 2 @ self.members
        return sum_sq / np.where(self.cell_df >= 1, self.cell_df, np.nan)

    def columns(self, frame):
        """A column for every combination of each term's levels, occupied or not."""
        blocks = []
        for term in self.terms:
            block = np.ones((len(frame), 1))
            for name in term:
                part = frame[[name]].to_numpy()
                if name in self.factors:
                    part = part == np.array(self.levels[name], dtype=object)
                block = np.einsum("ij,ik->ijk", block, part).reshape(len(frame), -1)
            blocks.append(block)
        return np.hstack(blocks)

    def _share(self, point, names, given, weights):
        """The weight of a point's levels of `names`, among those with its `given`."""
        pool = [
            tuple(row[f] for f in names)
            for row in self.records
            if all(row[f] == point[f] for f in given)
        ]
        if weights == "equal":
            pool = list(set(pool))
        return pool.count(tuple(point[f] for f in names)) / max(len(pool), 1)

    def _weight(self, point, fixed, weights):
        implied = {p for f in fixed for p in self.parents.get(f, ())}
        if any(
            not self._share(point, [f], self.parents[f], weights)
            for f in fixed
            if f in self.parents
        ):
            return 0.0
        rest = [f for f in self.factors if f not in fixed and f not in implied]
        weight = 1.0
        if weights == "proportional":
            anchors = implied | set(fixed)
            free = [f for f in rest if not anchors & set(self.parents.get(f, ()))]
            weight = self._share(point, free, [], weights)
            rest = [f for f in rest if f not in free]
        for factor in rest:
            weight *= self._share(
                point, [factor], self.parents.get(factor, ()), weights
            )
        return weight

    def mean(self, fixed, weights):
        """A marginal mean as a function of the parameters; None if it cannot occur."""
        choices = [[fixed[f]] if f in fixed else self.levels[f] for f in self.factors]
        grid = pd.DataFrame(product(*choices), columns=self.factors)
        shares = np.array(
            [self._weight(point, fixed, weights) for point in grid.to_dict("records")]
        )
        if not np.isclose(shares.sum(), 1):
            return None
        return shares @ self.columns(grid.assign(x=0.0, z=0.0))

    def row_weights(self, means, contrast):
        """The weight of each response in a contrast; NaN if it is not estimable."""
        used = [(w, mean) for w, mean in zip(contrast, means, strict=True) if w]
        if all(mean is not None for _, mean in used):
            function = sum(w * mean for w, mean in used)
            weights = function @ self.inverse
            if np.allclose(weights @ self.design, function, rtol=0, atol=1e-8):
                return np.where(np.abs(weights) > 1e-11, weights, 0)
        return np.full(len(self.y), np.nan)

    def spread(self, weights, pooled):
        """The standard errors of rows of weights, and their degrees of freedom."""
        shares = weights**2 @ self.members
        if pooled:
            std_error = np.sqrt(self.pooled_var * shares.sum(axis=1))
            return std_error, np.where(std_error > 0, self.df, np.nan)
        parts = np.where(shares == 0, 0, shares * self.cell_var)
        variance = parts.sum(axis=1)
        instability = np.sum(parts**2 / np.maximum(self.cell_df, 1), axis=1)
        return np.sqrt(variance), variance**2 / np.where(variance, instability, np.nan)

    def bootstrap(self, weights, n_draws, rng):
        """Draws by contrasts of t statistics, from whole simulated data sets."""
        y = rng.normal(0, np.sqrt(self.cell_var[self.cell]), (n_draws, len(self.y)))
        variances = self.cell_variances(y) @ (weights**2 @ self.members).T
        return y @ weights.T / np.sqrt(variances)

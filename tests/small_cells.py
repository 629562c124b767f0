"""The bootstrap's statistics from their definitions, for any number of data sets.

Each takes the cells' means and the variances of those means along the last axis.
"""

import numpy as np


def squared_score(t_squared, df):
    """Wallace (1959)."""
    return df * np.log1p(t_squared / df) * ((8 * df + 1) / (8 * df + 3)) ** 2


def term_statistic(hypothesis, df, corrected, mean, variance):
    """The sum of the squared studentised residuals VC'(CVC')⁻¹Cm."""
    products = np.einsum("ar,br->rab", hypothesis, hypothesis)
    covariance = np.tensordot(variance, products, 1)
    solution = np.linalg.solve(covariance, (mean @ hypothesis.T)[..., None])[..., 0]
    squares = (solution @ hypothesis) ** 2 * variance
    return np.sum(squared_score(squares, df) if corrected else squares, axis=-1)


def satterthwaite(contrasts, df, variance):
    return (variance @ contrasts.T**2) ** 2 / ((variance**2 / df) @ contrasts.T**4)


def row_statistics(contrasts, df, corrected, mean, variance):
    """Each contrast's squared t, or its squared normal score."""
    t_squared = (mean @ contrasts.T) ** 2 / (variance @ contrasts.T**2)
    if not corrected:
        return t_squared
    return squared_score(t_squared, satterthwaite(contrasts, df, variance))


def family_statistic(contrasts, df, corrected, mean, variance):
    return row_statistics(contrasts, df, corrected, mean, variance).max(axis=-1)


def draw(rng, variance, df, shape):
    """Means and their estimated variances, when all the true means are zero."""
    shape = *shape, len(df)
    mean = rng.standard_normal(shape) * np.sqrt(variance)
    return mean, variance * rng.chisquare(df, shape) / df


def drawn_from(variance, df, corrected):
    """The variances that the bootstrap takes as true."""
    return variance * np.exp(2.5 / df) if corrected else variance


def pairs(n_cells):
    earlier, later = np.triu_indices(n_cells, 1)
    return np.eye(n_cells)[later] - np.eye(n_cells)[earlier]

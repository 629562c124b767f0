"""Slow twins that form the covariance matrix of the nodes, and random trees."""

import numpy as np
from scipy import optimize

from skmulti.datasets import make_tree
from skmulti.phylo import Tree


def rough_tree(n_taxa, seed):
    """A tree with polytomies that is not clock-like."""
    tree = make_tree(n_taxa, random_state=seed)
    rng = np.random.default_rng(seed)
    labels = [label or str(rng.integers(100)) for label in tree.labels]
    contracted = Tree(tree.parent, labels, tree.lengths).contract(30)
    return Tree.from_newick(f"[&R] {contracted.to_newick()}")


def node_covariance(tree):
    """The length of the path from the root that each pair of nodes shares."""
    paths = np.eye(len(tree.parent))
    for node, above in list(enumerate(tree.parent))[1:]:
        paths[node] += paths[above]
    return paths * np.append(0, tree.lengths[1:]) @ paths.T


def leaf_covariance(tree, names=None):
    at = [tree.labels.index(name) for name in names or tree.leaf_names]
    return node_covariance(tree)[np.ix_(at, at)]


def gls(design, y, covariance):
    """The coefficients, their covariance, the residual variance and the deviances."""
    precision = np.linalg.inv(covariance)
    information = design.T @ precision @ design
    estimate = np.linalg.solve(information, design.T @ precision @ y)
    residuals = y - design @ estimate
    sum_sq, (n, p) = residuals @ precision @ residuals, design.shape
    full = n * np.log(sum_sq) + np.linalg.slogdet(covariance)[1]
    restricted = full - p * np.log(sum_sq) + np.linalg.slogdet(information)[1]
    variance = sum_sq / (n - p)
    return estimate, variance * np.linalg.inv(information), variance, full, restricted


def with_lambda(covariance, pagel):
    return pagel * covariance + (1 - pagel) * np.diag(np.diag(covariance))


def least(function, low=0.0, high=1.0):
    options = {"xatol": 1e-10}
    return optimize.minimize_scalar(function, bounds=(low, high), options=options).x


def satterthwaite(design, parts, variances, contrast):
    """The df of one contrast, for a covariance that is a sum of known matrices."""
    precision = np.linalg.inv(np.tensordot(variances, parts, 1))
    errors = np.linalg.inv(design.T @ precision @ design)
    projection = precision - precision @ design @ errors @ design.T @ precision
    information = [
        [np.trace(projection @ a @ projection @ b) / 2 for a in parts] for b in parts
    ]
    loadings = precision @ design @ errors @ contrast
    gradient = np.array([loadings @ part @ loadings for part in parts])
    variance = contrast @ errors @ contrast
    return 2 * variance**2 / (gradient @ np.linalg.solve(information, gradient))


def with_pull(shared, pull):
    """Hansen's (1997) covariance with a fixed root, at a rate of 1."""
    left = np.exp(-2 * pull * (shared.max() - shared))
    return left * -np.expm1(-2 * pull * shared) / (2 * pull)


def log_likelihood(design, y, covariance):
    n = len(y)
    return -(gls(design, y, covariance)[-2] + n * (1 + np.log(2 * np.pi / n))) / 2


def from_the_others(covariance, residuals, species):
    """The expected residual of each row, given the rows of the other species."""
    residuals, expected = np.asarray(residuals), []
    for row, name in enumerate(species):
        rest = np.asarray(species != name)
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], residuals[rest])
        expected.append(covariance[row, rest] @ weights)
    return np.array(expected)

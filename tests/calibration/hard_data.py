"""Ways to draw the data of the hard cases. Errors have a mean of zero."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from skmulti import LowCountFilter
from skmulti.phylo import read_trees
from tests.calibration import normalization
from tests.helpers import data_path, read_data
from tests.phylo import dense


def normal(rng, size):
    return rng.normal(size=size)


def exponential(rng, size):
    return rng.exponential(size=size) - 1


def lognormal(rng, size):
    return (rng.lognormal(size=size) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def long_tailed(rng, size):
    return rng.standard_t(3, size)


def rounded(rng, size):
    return np.round(rng.normal(size=size))


def ceiling(rng, size):
    """Half of the values are at the top of the scale."""
    return np.minimum(rng.normal(size=size), 0) + stats.norm.pdf(0)


def mostly_zero(rng, size):
    return (rng.random(size) < 0.4) * rng.exponential(size=size) - 0.4


@cache
def _costs():
    costs = read_data("medical_spending.csv.gz")["spending"].to_numpy()
    return costs - costs.mean()


def medical_costs(rng, size):
    return rng.choice(_costs(), size)


@cache
def _losses():
    """Those of a well calibrated classifier of an event that one row in twenty has."""
    rng = np.random.default_rng(0)
    chance = special.expit(rng.normal(-3.2, 0.9, 100_000))
    losses = -np.log(np.where(rng.random(len(chance)) < chance, chance, 1 - chance))
    return losses - losses.mean()


def log_losses(rng, size):
    return rng.choice(_losses(), size)


MEANS = np.exp(np.linspace(-0.7, 0.7, 30))


def groups(sizes, sd, errors=normal, means=0):
    """One factor."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    X, scale = pd.DataFrame({"group": group}), np.asarray(sd)[group]
    mean = np.broadcast_to(means, len(sizes))[group]
    return lambda rng: (X, mean + scale * errors(rng, len(X)))


def crossed(sizes, sd, slope=0, errors=normal, effect=1):
    """Two factors, of which the first has an effect, and perhaps a covariate."""
    cell = np.repeat(np.arange(np.size(sizes)), np.ravel(sizes))
    a, b = np.unravel_index(cell, np.shape(sizes))

    def draw(rng):
        X, x = pd.DataFrame({"a": a, "b": b}), rng.normal(size=len(a))
        y = effect * a + slope * x + np.ravel(sd)[cell] * errors(rng, len(a))
        return X.assign(x=x) if slope else X, y

    return draw


def tied_cell(rng):
    X, y = groups([3, 20, 20], [1, 1, 1], rounded)(rng)
    while np.ptp(y[:3]):
        y[:3] = rounded(rng, 3)
    return X, y


def outliers_in_one_arm(rng):
    X, y = groups([30, 30], [1, 1])(rng)
    y[:30] *= np.where(rng.random(30) < 0.1, 8, 1)
    return X, y


def overdispersed_counts(rng):
    group = np.repeat(np.arange(30), 8)
    rates = 10 * MEANS[group] * rng.gamma(2, 1 / 2, len(group))
    return pd.DataFrame({"group": group}), rng.poisson(rates)


def overdispersed_successes(rng):
    group = np.repeat(np.arange(30), 8)
    trials = np.rint(5 * 40 ** rng.random(len(group))).astype(int)
    chances = rng.beta(2 * MEANS[group], 20 - 2 * MEANS[group])
    return pd.DataFrame({"group": group, "trials": trials}), rng.binomial(
        trials, chances
    )


def echoing_covariate(rng):
    X, y = groups([3] * 12, [1] * 12)(rng)
    return X.assign(x=0.5 * y + 0.85 * rng.normal(size=len(y))), y


def _subjects(n_subjects, times):
    """Two arms, and each row's subject."""
    subject = np.repeat(np.arange(n_subjects), len(times))
    time = np.tile(times, n_subjects)
    return pd.DataFrame({"arm": subject % 2, "id": subject, "time": time}), subject


def visits(sizes, sd, n_times=3):
    """Subjects in groups, each with its own level."""
    arm = np.repeat(np.arange(len(sizes)), sizes)
    X, subject = _subjects(len(arm), np.arange(n_times))
    X["arm"], scale = arm[subject], np.asarray(sd)[arm[subject]]
    return lambda rng: (
        X,
        scale * (rng.normal(size=len(arm))[subject] + rng.normal(size=len(X))),
    )


def trials(n_people=20, has_items=False, effect_sd=0.5):
    """Ten trials in each of two conditions."""
    person, cond, item = np.indices((n_people, 2, 10)).reshape(3, -1)
    X = pd.DataFrame({"id": person, "cond": cond, "item": item})

    def draw(rng):
        y = rng.normal(size=len(X))
        for level in [person, item] if has_items else [person]:
            own, effect = rng.normal(size=(2, level.max() + 1))
            y += own[level] + effect_sd * effect[level] * (cond - 0.5)
        return X if has_items else X.drop(columns="item"), y

    return draw


def growth(rng):
    X, subject = _subjects(20, np.arange(8))
    level, slope = rng.normal(size=(2, 20))[:, subject]
    return X, level + 0.3 * slope * X["time"] + rng.normal(size=len(X))


def _autoregressive(rng, times, correlation):
    """Errors with a variance of 1, at times that are subjects x visits."""
    errors = rng.normal(size=times.shape)
    for j, kept in enumerate(correlation ** np.diff(times).T):
        errors[:, j + 1] = kept * errors[:, j] + np.sqrt(1 - kept**2) * errors[:, j + 1]
    return errors.ravel()


def long_series(rng):
    X, subject = _subjects(30, np.arange(16))
    errors = _autoregressive(rng, X["time"].to_numpy().reshape(30, -1), 0.3)
    return X, rng.normal(size=30)[subject] + errors


def irregular_days(rng):
    X, _ = _subjects(40, [0, 14, 28, 365])
    X["time"] += rng.integers(-3, 4, len(X))
    return X, _autoregressive(rng, X["time"].to_numpy().reshape(40, -1), 0.99)


def growing_spread(rng):
    """Half of the subjects skip the second visit, and the others the third."""
    X, subject = _subjects(40, np.arange(5))
    errors = _autoregressive(rng, X["time"].to_numpy().reshape(40, -1), 0.6)
    is_seen = X["time"] != 1 + subject // 2 % 2
    return X[is_seen], (errors * 4 ** (X["time"] / 4))[is_seen]


def informative_sizes(rng):
    level = rng.normal(size=12)
    cluster = np.repeat(np.arange(12), 2 + rng.poisson(10 * np.exp(level)))
    X = pd.DataFrame({"arm": cluster % 2, "id": cluster})
    return X, 0.5 * level[cluster] + rng.normal(size=len(X))


def effects(n_effects):
    """Estimates with a standard error of 1, and the true effects."""

    def draw(rng):
        true = rng.normal(0, 0.7, n_effects)
        return pd.DataFrame({"estimate": rng.normal(true), "std_error": 1}), true

    return draw


IS_SECOND = normalization.IS_TREATED.ravel()


def arrays(rng):
    return normalization.make_arrays(rng, 600), IS_SECOND


def counts(rng):
    return normalization.make_counts(rng, 600), IS_SECOND


@cache
def _good_yeast():
    reads = read_data("expression/yeast_counts.csv.gz").iloc[:, 1:].T.to_numpy()
    samples = read_data("expression/yeast_samples.csv")
    is_good = (samples["strain"] == "WT") & ~samples["bad"]
    return LowCountFilter().fit_transform(reads[is_good]).astype(int)


def thinned_yeast(rng):
    """In half of the samples, the first genes keep a quarter of their reads."""
    reads = rng.choice(_good_yeast(), 16, replace=False)
    reads = reads[:, rng.permutation(reads.shape[1])]
    changed = IS_SECOND, slice(int(0.3 * reads.shape[1]))
    reads[changed] = rng.binomial(reads[changed], 0.25)
    return reads, IS_SECOND


def tree_path(name):
    """None without the data files, in which case drawing from the tree skips."""
    folder = os.environ.get("SKMULTI_TEST_DATA")
    return folder and Path(folder) / "comparative" / f"{name}_tree.nwk"


@cache
def _brownian_root(name):
    (tree,) = read_trees(data_path(f"comparative/{name}_tree.nwk"))
    covariance = dense.leaf_covariance(tree)
    return np.linalg.cholesky(covariance / covariance.max()), list(tree.leaf_names)


def unrelated_traits(name, noise, is_binary=False):
    """Two Brownian traits on a real tree, with a share of their variance from noise."""

    def draw(rng):
        root, species = _brownian_root(name)
        evolved, errors = rng.normal(size=(2, len(root), 2))
        x, y = (np.sqrt(1 - noise) * root @ evolved + np.sqrt(noise) * errors).T
        return pd.DataFrame({"x": x}, species), 1.0 * (
            y > np.median(y)
        ) if is_binary else y

    return draw

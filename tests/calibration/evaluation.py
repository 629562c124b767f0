"""The level of comparisons of models, and of audits of slices, with their coverage.

Run: python -m tests.calibration.evaluation
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn import config_context, model_selection
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeClassifier

from skmulti.evaluation import audit_slices, compare_models
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

N_ROWS = 200
SPLITTERS = {
    "5 folds": model_selection.KFold(5),
    "10 folds": model_selection.KFold(10),
    "10 × 10 folds": model_selection.RepeatedKFold(n_splits=10, random_state=0),
    "30 shuffled splits": model_selection.ShuffleSplit(
        30, test_size=0.2, random_state=0
    ),
}


def centroids(x, y, is_train):
    """A stable learner: the nearer of the two classes' means, for each fold and row."""
    weights = [is_train * (y == k) for k in (0, 1)]
    means = [own @ x / own.sum(axis=1, keepdims=True) for own in weights]
    distances = [np.sum((x - mean[:, None]) ** 2, axis=2) for mean in means]
    return distances[1] < distances[0]


def tree(x, y, is_train):
    """An unstable learner: a decision tree that is grown to its full depth."""
    model, x = DecisionTreeClassifier(random_state=0), x.astype(np.float32)
    with config_context(skip_parameter_validation=True):
        fits = (model.fit(x[own], y[own], check_input=False) for own in is_train)
        return np.array([fit.predict(x, check_input=False) for fit in fits])


def neighbour(x, y, is_train):
    """The class of the nearest training row. Two neighbours err together."""
    order = np.argsort(np.sum((x - x[:, None]) ** 2, axis=2), axis=1)[:, :20]
    return y[order[np.arange(len(y)), is_train[:, order].argmax(axis=2)]]


LEARNERS = {"stable": centroids, "unstable": tree, "neighbour": neighbour}


def fold_levels(splitter, learner, n_models, n):
    """How often equal models are found to differ, and how often by a plain paired t.

    Each model gets its own three features, and all the features are equally useful.
    """
    splits = SPLITTERS[splitter].split(range(N_ROWS))
    is_train = np.array([np.isin(range(N_ROWS), train) for train, _ in splits])
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(n):
        y = rng.integers(2, size=N_ROWS)
        features = rng.normal(0.7 * y[:, None], size=(n_models, N_ROWS, 3))
        is_right = np.array([LEARNERS[learner](x, y, is_train) == y for x in features])
        scores = np.mean(is_right, axis=2, where=~is_train).T
        with quietly():
            found = compare_models(scores, rows="folds", test_size=1 - is_train.mean())
        differences = scores[:, 0] - scores[:, 1]
        plain = (
            np.ptp(differences) > 1e-9 and stats.ttest_1samp(differences, 0)[1] <= 0.05
        )
        outcomes.append([found.table_["reject"].any(), plain])
    return np.mean(outcomes, axis=0)


def rank_coverage(rows, n_rows, n_models, gap, n):
    """How often all the ranks are covered, and how often `best_` holds the best.

    The models' skills lie `gap` apart. A tiny gap is the hardest case.
    """
    rng, outcomes = np.random.default_rng(0), []
    skill, truth = -gap * np.arange(n_models), 1 + np.arange(n_models)
    for _ in range(n):
        scores = (
            skill + rng.normal(size=(n_rows, 1)) + rng.normal(size=(n_rows, n_models))
        )
        if rows == "items":
            scores = scores > 0
        else:
            scores = scores * rng.lognormal(size=(n_rows, 1))
        with quietly():
            found = compare_models(scores, rows=rows)
        covers = found.ranks_["lower"].le(truth) & found.ranks_["upper"].ge(truth)
        outcomes.append([covers.all(), "x0" in found.best_])
    return np.mean(outcomes, axis=0)


METRICS = {
    "error": "labels",
    "false_positive_rate": "labels",
    "false_negative_rate": "labels",
    "precision": "labels",
    "recall": "labels",
    "selection_rate": "labels",
    "log_loss": "probabilities",
    "brier": "probabilities",
    "roc_auc": "probabilities",
    "absolute_error": "quantities",
    "squared_error": "quantities",
}


@cache
def uneven_slices():
    """Two columns on 2,000 rows, whose slices hold from 1 row to 1,500."""
    region = np.repeat(range(10), [1500, 300, 100, 40, 25, 15, 10, 6, 3, 1])
    plan = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [1700, 280, 20]))
    return pd.DataFrame({"region": region, "plan": plan}, dtype="category")


def predictions(kind, n_rows, rng):
    """Those of a good classifier of a rare class, or of a long-tailed quantity."""
    if kind == "quantities":
        return rng.standard_t(6, n_rows), np.zeros(n_rows)
    probability = special.expit(rng.normal(-1.5, 2, n_rows))
    y = (rng.random(n_rows) < probability).astype(int)
    return y, probability if kind == "probabilities" else (probability > 0.5) * 1


def audit_rates(metric, n, slices=None, rows=None):
    """How often a slice is flagged, and how often one under 30 rows is covered.

    The rows are shuffled over the slices, so the truth is the metric of all the rows.
    """
    rng, flagged, covered = np.random.default_rng(0), [], []
    slices = uneven_slices() if slices is None else slices
    y, predicted = rows or predictions(METRICS[metric], len(slices), rng)
    for seed in range(n):
        order = rng.permutation(len(y))
        with quietly():
            audit = audit_slices(
                y[order],
                predicted[order],
                slices,
                metric=metric,
                max_order=2,
                n_resamples=19,
                random_state=seed,
            )
        small = audit.table_.dropna(subset="estimate").query("n < 30")
        truth = roc_auc_score(y, predicted) if metric == "roc_auc" else audit.overall_
        flagged.append(audit.table_["worse"].any())
        covered.extend(small["lower"].le(truth) & small["upper"].ge(truth))
    return np.mean(flagged), np.mean(covered)


FOLD_CASES = [(splitter, kind, 2) for splitter in SPLITTERS for kind in LEARNERS]
FOLD_CASES += [(splitter, "stable", 8) for splitter in SPLITTERS]
RANK_CASES = [
    ("items", 30, 10, 1e-6),
    ("items", 150, 20, 1e-6),
    ("items", 100, 10, 0.1),
    ("datasets", 20, 4, 1e-6),
]

if __name__ == "__main__":
    for title, function, cases in [
        ("Folds", fold_levels, FOLD_CASES),
        ("Ranks", rank_coverage, RANK_CASES),
        ("Audits", audit_rates, [(metric,) for metric in METRICS]),
    ]:
        results = in_parallel(function, [(*case, 1000) for case in cases])
        rows = [[c, *np.round(r, 3)] for c, r in zip(cases, results, strict=True)]
        print_table(title, ["Case", "First rate", "Second rate"], rows)

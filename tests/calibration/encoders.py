"""FABEncoder against TargetEncoder: python -m tests.calibration.encoders"""

import warnings

import numpy as np
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    RepeatedKFold,
    RepeatedStratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

from skmulti import FABEncoder
from tests.calibration.report import print_table
from tests.helpers import read_data

TASKS = ["lecture ratings", "house prices", "high rating", "type of house"]


def load(task):
    """X, y, the columns to encode, and the kind of target."""
    if "rating" in task:
        data = read_data("textbook/lecture_ratings.csv.gz").sample(
            15_000, random_state=0
        )
        X, columns = data.drop(columns="y"), ["s", "d", "dept"]
        if task == "high rating":
            return X, data["y"] >= 4, columns, "binary"
        return X, data["y"], columns, "continuous"
    data = read_data("textbook/sacramento_homes.csv")
    X = data[["city", "zip", "type", "beds", "baths", "sqft"]]
    if task == "type of house":
        return X.drop(columns="type"), data["type"], ["city", "zip"], "multiclass"
    return X, np.log(data["price"]), ["city", "zip", "type"], "continuous"


def scores(task, encoder, learner, identifiers=False, n_repeats=3):
    """R², or for classes the negative log loss, in each fold."""
    X, y, columns, kind = load(task)
    if identifiers:
        X = X.assign(id=np.random.default_rng(0).integers(len(X) // 3, size=len(X)))
        columns = [*columns, "id"]
    is_class = kind != "continuous"
    learners = {
        ("linear", False): Ridge(),
        ("linear", True): LogisticRegression(),
        ("boosting", False): HistGradientBoostingRegressor(random_state=0),
        ("boosting", True): HistGradientBoostingClassifier(
            early_stopping=True, random_state=0
        ),
    }
    step = encoder(target_type=kind, random_state=0)
    model = make_pipeline(
        make_column_transformer((step, columns), remainder="passthrough"),
        StandardScaler(),
        learners[learner, is_class],
    )
    splitter = RepeatedStratifiedKFold if is_class else RepeatedKFold
    folds = splitter(n_splits=5, n_repeats=n_repeats, random_state=0)
    scoring = "neg_log_loss" if is_class else "r2"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # TargetEncoder's random_state
        return cross_val_score(
            model, X, y, cv=folds, scoring=scoring, error_score="raise"
        )


def fold_error(differences):
    """The standard error of a mean over five folds, however often they are repeated."""
    return differences.std(ddof=1) / np.sqrt(5)


if __name__ == "__main__":
    rows = []
    for task in TASKS:
        for learner in "linear", "boosting":
            ours = scores(task, FABEncoder, learner)
            theirs = scores(task, TargetEncoder, learner)
            noisy = scores(task, FABEncoder, learner, identifiers=True)
            gain = f"{np.mean(ours - theirs):+.3f} ({fold_error(ours - theirs):.3f})"
            means = [f"{values.mean():.3f}" for values in (ours, theirs, noisy)]
            rows.append([task.capitalize(), learner, *means[:2], gain, means[2]])
    header = [
        "Task",
        "Model",
        "FABEncoder",
        "TargetEncoder",
        "Gain (SE)",
        "With identifiers",
    ]
    print_table("Encoders", header, rows)

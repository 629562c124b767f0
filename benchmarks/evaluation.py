"""Comparisons of many models, and an audit against fairlearn's bootstrap."""

import numpy as np
import pandas as pd

from benchmarks.harness import compare, header, memory, seconds
from skmulti import Anova
from skmulti.evaluation import audit_slices, compare_models

N_RESAMPLES = 999
N_TIMED = 3  # of fairlearn's resamples, which all take the same time


def answers(n_items, n_models):
    """Equally good models, which are the slowest to rule out."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.random((n_items, n_models)) < rng.random((n_items, 1)))


def many_models(n_items, n_models):
    scores = answers(n_items, n_models)
    return seconds(lambda: compare_models(scores, rows="items"), 1)


def the_best():
    rows = answers(164, 49).melt(ignore_index=False).reset_index()
    model = Anova(subject="index").fit(rows[["index", "variable"]], rows["value"])
    ours = seconds(lambda: model.compare(contrasts="best", alternative="greater"), 3)
    each = seconds(
        lambda: [model.compare(control=k, alternative="greater") for k in range(49)], 1
    )
    compare('`contrasts="best"`, 49 correlated means', ours, "49 Dunnett tests", each)


def fairlearn_seconds(loss, y, predicted, slices):
    try:
        from fairlearn.metrics import MetricFrame
    except ImportError:
        return None

    def run(n_boot):
        data = {"y_true": y, "y_pred": predicted, "sensitive_features": slices}
        return MetricFrame(
            metrics=loss, n_boot=n_boot, ci_quantiles=[0.025, 0.975], **data
        )

    first, more = (seconds(lambda n=n: run(n), 1) for n in (1, 1 + N_TIMED))
    return first + (more - first) / N_TIMED * (N_RESAMPLES - 1)


def audits():
    rng = np.random.default_rng(0)
    slices, risk = rng.integers(1000, size=10**6), rng.random(10**6)
    y = (rng.random(10**6) < risk) * 1
    for metric, predicted in ("error", (risk > 0.5) * 1), ("brier", risk):
        ours = seconds(
            lambda m=metric, p=predicted: audit_slices(y, p, slices, metric=m), 1
        )
        theirs = fairlearn_seconds(
            lambda y, p: np.mean((y - p) ** 2), y, predicted, slices
        )
        case = f'`audit_slices`, `"{metric}"`, a million rows in 1,000 slices'
        compare(case, ours, f"fairlearn, scaled from {N_TIMED} resamples", theirs)


def main():
    header()
    the_best()
    audits()
    for shape in (10_000, 200), (100_000, 200), (10_000, 1000):
        case = f"`compare_models`, {shape[1]:,} models on {shape[0]:,} items"
        memory(case, many_models, *shape)


if __name__ == "__main__":
    main()

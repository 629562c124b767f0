"""MixedAnova against lme4 with lmerTest, against mmrm, and at scale."""

import numpy as np
import pandas as pd

from benchmarks.harness import (
    compare,
    data_path,
    header,
    memory,
    r_seconds,
    read_data,
    seconds,
)
from skmulti import MixedAnova

RATINGS, EYES = "mixed/lecture_ratings_all.csv.gz", "mixed/eye_trial_simulated.csv.gz"
_LME4 = """
d <- read.csv("{}", colClasses = c(rep("factor", 4), "numeric"))
suppressMessages(library(lmerTest))
run <- function() anova(lmer(y ~ service * dept + (1 | s) + (1 | d), d))
"""
_MMRM = """
d <- read.csv("{}", colClasses = c(rep("factor", 4), "numeric", "numeric"))
library(mmrm)
run <- function() mmrm(BCVA_CHG ~ RACE + BCVA_BL + ARMCD * AVISIT + us(AVISIT |
USUBJID), d)
"""


def ratings_seconds(repeat=1):
    data = read_data(RATINGS)
    model = MixedAnova(random=["s", "d"], random_slopes={}, ss_type=3)
    return seconds(lambda: model.fit(data.drop(columns="y"), data["y"]), repeat)


def eyes_seconds():
    data = read_data(EYES)
    terms = ["RACE", "ARMCD", "AVISIT", ("ARMCD", "AVISIT")]
    model = MixedAnova(
        subject="USUBJID",
        time="AVISIT",
        covariates="BCVA_BL",
        terms=terms,
        method="satterthwaite",
    )
    return seconds(
        lambda: model.fit(data.drop(columns="BCVA_CHG"), data["BCVA_CHG"]), 3
    )


def subjects_seconds(n_subjects, **params):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(n_subjects), 10)
    X = pd.DataFrame(
        {"id": subject, "arm": subject % 2, "visit": np.tile(range(10), n_subjects)}
    )
    y = rng.normal(size=n_subjects)[subject] + rng.normal(size=len(X))
    return seconds(lambda: MixedAnova(subject="id", **params).fit(X, y), 1)


def long_series(n_subjects, n_times, correlation):
    """A tenth of the rows are missing, so that the subjects' schedules differ."""
    rng = np.random.default_rng(0)
    subject, time = np.indices((n_subjects, n_times)).reshape(2, -1)
    X = pd.DataFrame({"id": subject, "arm": subject % 2, "time": time})
    y = rng.normal(size=n_subjects)[subject] + rng.normal(size=len(X))
    kept = rng.random(len(y)) > 0.1
    covariates = None if correlation == "unstructured" else "time"
    model = MixedAnova(
        subject="id", time="time", covariates=covariates, correlation=correlation
    )
    assert model.fit(X[kept], y[kept]).converged_


def main():
    header()
    if data_path(RATINGS):
        theirs = r_seconds(_LME4.format(data_path(RATINGS)))
        compare(
            "73,421 lecture ratings, with the table",
            ratings_seconds(2),
            "lmerTest",
            theirs,
        )
        memory("The same", ratings_seconds)
        theirs = r_seconds(_MMRM.format(data_path(EYES)), 2)
        compare(
            "The eye trial, 1,000 patients at 10 visits", eyes_seconds(), "mmrm", theirs
        )
    for name, params in (
        ("A random intercept", {}),
        ("AR(1)", {"time": "visit", "correlation": "ar1"}),
    ):
        small, large = (subjects_seconds(n, **params) for n in (10_000, 100_000))
        compare(f"{name}, a million rows of 100,000 subjects", large, "a tenth", small)
    memory(
        "Unstructured, 200 subjects at 40 times", long_series, 200, 40, "unstructured"
    )
    memory("AR(1), 4 subjects at 500 times (the limit)", long_series, 4, 500, "ar1")


if __name__ == "__main__":
    main()

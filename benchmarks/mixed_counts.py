"""GLMAnova with random effects, against glmmTMB and GPBoost on one core."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.harness import (
    compare,
    data_path,
    header,
    memory,
    r_seconds,
    read_data,
    seconds,
)
from skmulti import GLMAnova

RATINGS = "mixed/lecture_ratings_all.csv.gz"
GLMMTMB = """
suppressMessages(library(glmmTMB))
d <- read.csv("{}")
run <- function() glmmTMB(I(y > 3) ~ service + (1 | s) + (1 | d), d, binomial)
"""


def ratings_seconds(repeat=1):
    data = read_data(RATINGS)
    model = GLMAnova(family="binomial", random=["s", "d"], random_slopes={})
    return seconds(
        lambda: model.fit(data[["service", "s", "d"]], data["y"] > 3), repeat
    )


def gpboost_seconds():
    """Its default solver is iterative, and so approximate."""
    from gpboost import GPModel

    data = read_data(RATINGS)
    X, y = np.column_stack([np.ones(len(data)), data["service"]]), 1 * (data["y"] > 3)

    def run():
        model = GPModel(
            group_data=data[["s", "d"]],
            likelihood="bernoulli_logit",
            num_parallel_threads=1,
        )
        return model.fit(y, X).get_coef(std_err=True)

    with threadpool_limits(1):
        return seconds(run, 3)


def subjects_seconds(n_subjects):
    rng = np.random.default_rng(0)
    subject, time = np.indices((n_subjects, 10)).reshape(2, -1)
    X = pd.DataFrame({"id": subject, "arm": subject % 2, "late": time > 4})
    y = rng.logistic(size=len(X)) < rng.normal(size=n_subjects)[subject]
    model = GLMAnova(family="binomial", subject="id", random_slopes={})
    return seconds(lambda: model.fit(X, y), 1)


def main():
    header()
    if path := data_path(RATINGS):
        ours, case = ratings_seconds(3), "73,421 lecture ratings, with the table"
        compare(case, ours, "glmmTMB", r_seconds(GLMMTMB.format(path), 1))
        if find_spec("gpboost"):
            compare("The same", ours, "GPBoost", gpboost_seconds())
        memory("The same", ratings_seconds)
    small, large = subjects_seconds(10_000), subjects_seconds(100_000)
    compare("A million rows of 100,000 subjects", large, "a tenth", small)


if __name__ == "__main__":
    main()

"""GLMAnova against statsmodels, on a million yes-or-no rows."""

import numpy as np
import pandas as pd
from statsmodels.formula.api import glm
from statsmodels.genmod.families import Binomial

from benchmarks.harness import compare, header, seconds
from skmulti import GLMAnova

N = 10**6


def beside_statsmodels(case, data, formula, covariates):
    model = GLMAnova(family="binomial", max_order=1, covariates=covariates)
    ours = seconds(lambda: model.fit(data.drop(columns="y"), data["y"]), 2)
    theirs = seconds(lambda: glm(formula, data, family=Binomial()).fit(), 1)
    compare(f"{case}, with the table", ours, "statsmodels, one fit", theirs)


def main():
    header()
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers([2, 3, 4], size=(N, 3)), columns=["a", "b", "c"])
    x = rng.normal(size=N)
    data["y"] = 1 * (rng.logistic(size=N) < 0.2 * data["a"] + 0.3 * x - 1)
    formula = "y ~ C(a) + C(b) + C(c)"
    beside_statsmodels("A million rows, three factors", data, formula, None)
    beside_statsmodels(
        "The same and a covariate", data.assign(x=x), f"{formula} + x", "x"
    )


if __name__ == "__main__":
    main()

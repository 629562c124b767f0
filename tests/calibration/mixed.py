"""The level of MixedAnova's tests, and its optimum beside lme4's.

Run: python -m tests.calibration.mixed
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from skmulti import MixedAnova
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly
from tests.mixed.designs import KINDS, random_design


def split_plot(rng, plot_sd):
    """Three treatments on 3, 4 and 5 plots of three subplots. Four are lost."""
    whole = np.repeat([0, 1, 2], [3, 4, 5])
    X = pd.DataFrame({"plot": np.repeat(range(12), 3), "sub": np.tile(range(3), 12)})
    X = X.assign(whole=whole[X["plot"]]).drop(index=[0, 10, 14, 32])
    y = rng.normal(0, plot_sd, 12)[X["plot"]] + rng.normal(size=len(X))
    return X, y, {"random": "plot"}


def trial(rng, _):
    """Two arms of 20 at four visits. About 30% leave, mostly after a high value."""
    covariance = 0.7 ** np.abs(np.subtract.outer(range(4), range(4)))
    y = rng.multivariate_normal(np.zeros(4), covariance, 40) * [1, 1.2, 1.4, 1.6]
    leaves = rng.random((40, 3)) < 1 / (1 + np.exp(2.55 - y[:, :3]))
    seen = np.c_[np.ones(40), np.cumprod(~leaves, axis=1)].astype(bool).ravel()
    X = pd.DataFrame(
        {"patient": np.repeat(range(40), 4), "visit": np.tile(range(4), 40)}
    )
    X["arm"] = X["patient"] % 2
    return X[seen], y.ravel()[seen], {"subject": "patient", "time": "visit"}


SETTINGS = {
    "Split plot, plots as variable as subplots": (split_plot, 1.0),
    "Split plot, plots half as variable": (split_plot, 0.5),
    "Trial with dropouts": (trial, None),
}


def simulate(setting, method, n_datasets):
    """Each term's level, and for a split plot the coverage of each variance."""
    make, sd = SETTINGS[setting]
    rng, rejected, covered = np.random.default_rng(0), [], []
    for _ in range(n_datasets):
        X, y, params = make(rng, sd)
        with quietly():
            model = MixedAnova(method=method, **params).fit(X, y)
        rejected.append(model.table_["reject"])
        if sd is not None:
            ends, truth = model.variance_components_, [sd**2, 1]
            covered.append((ends["lower"] <= truth) & (ends["upper"] >= truth))
    return pd.DataFrame(rejected).mean(), pd.DataFrame(covered).mean()


_LME4 = """
suppressMessages(library(lme4))
for (d in split(all <- read.csv("sets.csv"), all$set)) {
  formula <- as.formula(paste("y ~ t + x +", d$random[1]))
  fit <- try(suppressMessages(suppressWarnings(lmer(formula, d))), silent = TRUE)
  cat(if (inherits(fit, "try-error")) NaN else format(logLik(fit), digits = 15), "\\n")
}
"""


def optima(seeds):
    """For each random design: whether we converged, our likelihood, and its rows."""
    results = []
    for seed in seeds:
        kind = list(KINDS)[seed % len(KINDS)]
        X, y, params = random_design(seed, kind)
        with quietly():
            model = MixedAnova(**params).fit(X, y)
        rows = X.assign(y=y, set=seed, random=KINDS[kind][1])
        results.append((model.converged_, model.log_likelihood_, rows))
    return results


def beside_lme4(seeds):
    """Whether each fit converged, and its log-likelihood less lme4's."""
    converged, ours, sets = zip(*optima(seeds), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(sets).to_csv(Path(folder) / "sets.csv")
        printed = subprocess.check_output(
            ["Rscript", "-e", _LME4], cwd=folder, text=True
        )
    return np.array([converged, ours - np.loadtxt(printed.splitlines())])


if __name__ == "__main__":
    if shutil.which("Rscript"):
        converged, gain = np.hstack(
            in_parallel(beside_lme4, [[range(250)], [range(250, 500)]])
        )
        row = [
            int(converged.sum()),
            f"{np.nanmin(gain):.1e}",
            np.sum(gain < -1e-4),
            np.sum(gain > 1e-4),
        ]
        print_table("500 designs", ["Converged", "Least gain", "Below", "Above"], [row])
    jobs = [(setting, "auto", 2000) for setting in SETTINGS][::-1]
    rows = [
        [
            setting,
            ", ".join(f"{x:.3f}" for x in levels),
            ", ".join(f"{x:.3f}" for x in covered),
        ]
        for (setting, _, _), (levels, covered) in zip(
            jobs, in_parallel(simulate, jobs), strict=True
        )
    ]
    print_table("Levels", ["Design", "Within, between, interaction", "Coverage"], rows)

"""Likelihoods of random, awkward mixed models, beside those of glmmTMB and lme4.

Run: python -m tests.calibration.random_glmms. The comparison needs Rscript.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from skmulti import GLMAnova
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

# By name: our parameters, and R's formula.
STRUCTURES = {
    "one": ({"random": "s"}, "(1 | s)"),
    "crossed": ({"random": ["s", "t"]}, "(1 | s) + (1 | t)"),
    "nested": ({"random": "s / t"}, "(1 | s) + (1 | s:t)"),
    "slope": ({"random": "s", "random_slopes": {"s": ["x"]}}, "(1 + z | s)"),
}
FAMILIES = {
    "binomial": "binomial",
    "poisson": "poisson",
    "negative_binomial": "nbinom2",
    "gamma": "Gamma('log')",
}


def design(seed):
    """Events may be rare, variances zero, and the covariate far from zero."""
    rng = np.random.default_rng(seed)
    family, structure = list(FAMILIES)[seed % 4], list(STRUCTURES)[seed // 4 % 4]
    n_levels, n = rng.integers(6, 40), int(rng.integers(150, 600))
    X = pd.DataFrame(
        rng.integers([3, n_levels, 5], size=(n, 3)), columns=["a", "s", "t"]
    )
    z, sd = rng.normal(size=n), rng.choice([0, 0.3, 1, 2], 2)
    X["x"] = (z + rng.choice([0, 1000])) * 10.0 ** rng.integers(-4, 5)
    first, second = rng.normal(size=(2, n_levels * 5)) * sd[:, None]
    other = {
        "one": 0,
        "crossed": second[X["t"]],
        "nested": second[5 * X["s"] + X["t"]],
        "slope": second[X["s"]] * z / 2,
    }[structure]
    linear = rng.choice([-3, -1, 1]) + 0.3 * (X["a"] + z) + first[X["s"]] + other
    mean = np.exp(linear)
    if family == "binomial":
        return family, structure, X, rng.binomial(1, special.expit(linear))
    if family != "poisson":
        mean = mean * rng.gamma(shape := rng.choice([0.7, 3, 300]), 1 / shape, n)
    return family, structure, X, mean if family == "gamma" else rng.poisson(mean)


def ours(seed):
    """The log-likelihood by Laplace's method or quadrature, or NaN if the fit fails."""
    family, structure, X, y = design(seed)
    settings = {"random_slopes": {}} | STRUCTURES[structure][0]
    model = GLMAnova(
        family=family, dispersion=1, terms="a + x", covariates="x", **settings
    )
    with quietly():
        model.fit(X, y)
    return model.log_likelihood_ if model.converged_ else np.nan


def theirs(seeds):
    """The same by glmmTMB or, for quadrature, by lme4 if it has the family.

    They get the covariate standardised, which can only help them.
    """
    with tempfile.TemporaryDirectory() as folder:
        lines = ["suppressMessages({library(glmmTMB); library(lme4)})"]
        for seed in seeds:
            family, structure, X, y = design(seed)
            path = Path(folder, f"{seed}.csv")
            X.assign(y=y, z=(X["x"] - X["x"].mean()) / X["x"].std()).to_csv(path)
            formula = f"y ~ factor(a) + z + {STRUCTURES[structure][1]}"
            call = f"logLik(glmmTMB({formula}, d, {FAMILIES[family]}))"
            if structure == "one":
                # lme4's quadrature leaves out the saturated model's likelihood.
                rest = "sum(dpois(d$y, d$y, TRUE))" if family == "poisson" else "0"
                call = f"logLik(glmer({formula}, d, {family}, nAGQ = 25)) + {rest}"
                call = call if family in ("binomial", "poisson") else "NA"
            lines += [
                f"d <- transform(read.csv('{path}'), s = factor(s), t = factor(t))",
                f"value <- tryCatch({call}, error = function(e) NA)",
                "cat(sprintf('%.8f ', as.numeric(value)))",
            ]
        script = Path(folder, "peers.R")
        script.write_text("\n".join(lines))
        run = subprocess.run(["Rscript", script], capture_output=True, check=True)
    return pd.to_numeric(pd.Series(run.stdout.decode().split()), "coerce").to_numpy()


if __name__ == "__main__":
    seeds = range(400)
    found = np.array(in_parallel(ours, [(seed,) for seed in seeds]))
    peers = np.full(len(seeds), np.nan)
    if shutil.which("Rscript"):
        peers = np.concatenate(in_parallel(theirs, [(seeds[:200],), (seeds[200:],)]))
    gaps = peers - found
    row = (
        len(seeds),
        np.isnan(found).sum(),
        np.isfinite(gaps).sum(),
        np.fmax.reduce(gaps),
    )
    header = ["Designs", "Our fits that fail", "Compared", "Our largest shortfall"]
    print_table("Random mixed models", header, [row])
    print("The designs in which ours is lower:", np.flatnonzero(gaps > 1e-3))

"""Signs on spiky, heavy-tailed and skewed effects, and intervals with a heavy prior.

If R has ashr, it is run on the same data sets.
Run: python -m tests.calibration.real_effects
"""

import shutil
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skmulti import FABInterval, SignErrorController
from skmulti.signs import sign_error_proportion
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

ALPHA = 0.05
SHAPES = {
    "spiky": lambda rng, m: rng.normal(0, np.where(rng.random(m) < 0.8, 0.1, 4)),
    "heavy": lambda rng, m: 0.7 * rng.standard_t(2, m),
    "skewed": lambda rng, m: np.where(
        rng.random(m) < 0.7, rng.normal(0, 0.2, m), rng.exponential(3, m)
    ),
    "laplace": lambda rng, m: rng.laplace(0, 1.5, m),
}
_ASHR = """
sets <- split(d <- read.csv("sets.csv"), d$set)
for (s in sets) {{
  fit <- ashr::ash(s$estimate, s$std_error)
  chosen <- ashr::get_svalue(fit) <= {alpha}
  cat(sum(chosen), sum(chosen & s$estimate * s$truth < 0) / max(sum(chosen), 1), "\\n")
}}
"""


def draw(shape, m, is_unequal, seed):
    """A table of estimates, and the true effects."""
    rng = np.random.default_rng([seed, m])
    truth = SHAPES[shape](rng, m)
    errors = rng.lognormal(0, 0.7, m) if is_unequal else np.ones(m)
    return pd.DataFrame(
        {"estimate": rng.normal(truth, errors), "std_error": errors}
    ), truth


def simulate(shape, m, is_unequal, n_datasets, method):
    """The mean number of signs, share wrong and coverage, and their standard errors."""
    results = []
    for seed in range(n_datasets):
        table, truth = draw(shape, m, is_unequal, seed)
        with quietly():
            found = SignErrorController(method=method, alpha=ALPHA).fit(table).table_
        covered = np.mean((found["lower"] <= truth) & (truth <= found["upper"]))
        wrong = sign_error_proportion(truth, found["sign"])
        results.append([np.count_nonzero(found["sign"]), wrong, covered])
    return np.mean(results, axis=0), stats.sem(results)


def with_ashr(shape, m, is_unequal, n_datasets):
    """The mean number of signs and the share wrong; None without ashr."""
    if not shutil.which("Rscript"):
        return None
    sets = [draw(shape, m, is_unequal, seed) for seed in range(n_datasets)]
    rows = pd.concat(t.assign(truth=truth, set=i) for i, (t, truth) in enumerate(sets))
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder) / "sets.csv")
        command = ["Rscript", "-e", _ASHR.format(alpha=ALPHA)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return (
        None if done.returncode else np.loadtxt(done.stdout.splitlines()).mean(axis=0)
    )


def signs_row(shape, m, is_unequal):
    case = shape, m, is_unequal, 120 if m < 1000 else 25
    (posterior, error), (tight, _) = (
        simulate(*case, kind) for kind in ("posterior", "tight")
    )
    entries = [
        "" if result is None else f"{result[0]:.0f} / {result[1]:.3f}"
        for result in (tight, posterior, with_ashr(*case))
    ]
    errors = "unequal" if is_unequal else "equal"
    return [shape, f"{m:,}", errors, *entries, f"{error[1]:.3f}", f"{posterior[2]:.3f}"]


def heavy_over_normal(variance, n, n_groups=2000):
    """The heavy prior's mean width over the normal one's, when that one is true."""
    rng = np.random.default_rng(0)
    sd = rng.lognormal(0, 0 if variance == "equal" else 0.25, n_groups)
    spread = 1 if variance == "known" else rng.chisquare(n - 1, n_groups) / (n - 1)
    cells = {
        "n": n,
        "mean": rng.normal(0, np.hypot(0.3, sd / n**0.5)),
        "var": sd**2 * spread,
    }
    heavy, normal = (
        FABInterval(variance=variance, prior=prior)
        .fit_summary(pd.Series(range(n_groups)), **cells)
        .table_.eval("upper - lower")
        .mean()
        for prior in ("heavy", "normal")
    )
    return heavy / normal


def skewed_bias(n_groups, n, n_datasets):
    """The mean of the shrunken means over that of y, for lognormal data."""
    rng, X = (
        np.random.default_rng(0),
        pd.DataFrame({"g": np.repeat(range(n_groups), n)}),
    )
    totals = np.zeros(2)
    for _ in range(n_datasets):
        y = rng.lognormal(rng.normal(0, 0.3, n_groups)[X["g"]], 1.2)
        totals += FABInterval().fit(X, y).predict(X).mean(), y.mean()
    return totals[0] / totals[1]


if __name__ == "__main__":
    print_table(
        f"Signs inferred / share wrong, at {ALPHA}",
        ["Effects", "m", "Errors", "tight", "posterior", "ashr", "s.e.", "Coverage"],
        in_parallel(signs_row, product(SHAPES, [300, 2000], [False, True])),
    )
    sizes = [2, 3, 4, 5, 10]
    print_table(
        "The heavy prior's width over the normal one's",
        ["Variances", *sizes],
        [
            [variance, *(f"{heavy_over_normal(variance, n):.3f}" for n in sizes)]
            for variance in ("unequal", "equal", "known")
        ],
    )
    print_table(
        "Mean shrunken mean over the mean of lognormal y, in groups of five",
        ["Groups", "Ratio"],
        [[k, f"{skewed_bias(k, 5, 100):.3f}"] for k in (6, 10, 30, 100)],
    )

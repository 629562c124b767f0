"""The coverage of differences and ratios: python -m tests.calibration.effects"""

import numpy as np
import pandas as pd
from scipy import special

from skmulti import GLMAnova
from tests.calibration import hard_counts
from tests.calibration.report import in_parallel, print_table

SCALES = {"difference": np.asarray, "ratio": np.log, "odds_ratio": special.logit}


def trial(risks, n):
    """Arms of n, in which two equal strata have their own risks."""
    group, stratum = np.indices((2, 2, n // 2))[:2].reshape(2, -1)
    X, risks = pd.DataFrame({"group": group, "stratum": stratum}), np.array(risks)

    def draw(rng):
        return X, rng.binomial(1, risks[group, stratum])

    return GLMAnova(family="binomial"), draw, risks.mean(axis=1)


def users(rng):
    """A hundred in each arm, with lognormal numbers of visits and their own chances."""
    group, visits = np.arange(200) % 2, np.ceil(rng.lognormal(2, 1, 200))
    chance = rng.beta(2 + group, 8 - group)
    X = pd.DataFrame({"group": group, "size": visits})
    return X, rng.binomial(visits.astype(int), chance)


# By name: the estimator, the way to draw, and the true risks or rates.
SETTINGS = {
    "Arms of 50, in two strata": trial([[0.2, 0.4], [0.4, 0.6]], 50),
    "The same, with a stratum of few failures": trial([[0.2, 0.6], [0.4, 0.98]], 50),
    "Arms of 200, with risks of 0.05 and 0.1": trial([[0.04, 0.06], [0.1, 0.1]], 200),
    "50 pairs": (
        GLMAnova(family="binomial", cluster="id"),
        hard_counts.pairs(50, (0.4, 0.6)),
        [0.4, 0.6],
    ),
    "100 users an arm": (GLMAnova(family="binomial", trials="size"), users, [0.2, 0.3]),
    "50 counts an arm, over exposures": (
        GLMAnova(exposure="size"),
        hard_counts.over_exposures([50, 50], [1, 1.5]),
        [1, 1.5],
    ),
}


def coverage(setting, n_runs):
    """That of each scale that the family has."""
    model, draw, means = SETTINGS[setting]
    scales = list(SCALES)[: 3 if model.family == "binomial" else 2]
    rng, covers = np.random.default_rng(0), []
    for _ in range(n_runs):
        model.fit(*draw(rng))
        for effect in scales:
            row = model.compare("group", effect=effect).table_.iloc[0]
            truth = np.diff(SCALES[effect](means)).item()
            covers.append(row["lower"] <= truth <= row["upper"])
    return np.reshape(covers, (n_runs, -1)).mean(axis=0)


if __name__ == "__main__":
    found = in_parallel(coverage, [(setting, 2000) for setting in SETTINGS])
    rows = [
        [name, *(f"{x:.3f}" for x in own), *[""] * (3 - len(own))]
        for name, own in zip(SETTINGS, found, strict=True)
    ]
    print_table("Coverage at 0.95", ["Data", *SCALES], rows)

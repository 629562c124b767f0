"""simulate_power draws from the model that it plans for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skmulti import Anova, MeanComparisons, MixedAnova, PhyloAnova
from skmulti.anova import _simulated_power, simulate_power
from skmulti.phylo import Tree
from tests.calibration import hard_data
from tests.helpers import assert_rate, refusal

PERSON, ITEM = np.indices((40, 8)).reshape(2, -1)
X = pd.DataFrame({"person": PERSON, "item": ITEM, "kind": ITEM % 2})
CROSSED = MixedAnova(random=["person", "item"], random_slopes={})
TREE = Tree.from_newick("((a:1,b:1):2,((c:1,d:1):1,e:2):1);")
SPECIES = pd.DataFrame({"diet": [0, 1, 0, 1, 1]}, list("abcde"))


def assert_covariance(expected, estimator, X, sd=None, variances=None):
    noise = _simulated_power._Noise(sd, None, variances, None).with_pilot()
    draw, rng = (
        _simulated_power._drawer(estimator, X, 0, noise),
        np.random.default_rng(0),
    )
    found = np.cov([draw(rng) for _ in range(4000)], rowvar=False)
    spread = np.sqrt(np.diag(expected))
    assert (
        np.abs((found - expected) / np.outer(spread, spread)).max()
        < 5 * (2 / 4000) ** 0.5
    )


def test_items_that_vary_leave_the_power_of_a_t_test_of_their_means():
    variances = {"person": 0.25, "item": 0.25}
    table = simulate_power(
        CROSSED,
        X,
        mean=0.5 * X["kind"],
        sd=0.5**0.5,
        variances=variances,
        n_resamples=300,
        random_state=0,
    )
    shift, critical = 0.5 / np.sqrt((0.25 + 0.5 / 40) / 2), stats.t.isf(0.025, 6)
    expected = stats.nct.sf(critical, 6, shift) + stats.nct.cdf(-critical, 6, shift)
    assert_rate(table["power"], expected, 300)


@pytest.mark.parametrize(
    ("estimator", "rows", "named"),
    [
        (CROSSED, X, "person"),
        (MeanComparisons(estimator=CROSSED), X, "person"),
        (Anova(subject="person"), X[["person", "item"]], "person"),
        (PhyloAnova(tree=TREE), SPECIES, "tree"),
    ],
)
def test_related_rows_need_their_variances(estimator, rows, named):
    message = refusal(simulate_power, estimator, rows, mean=0, sd=1)
    assert "variances={" in message
    assert named in message


def test_precisions_scale_the_errors():
    rows = pd.DataFrame({"g": [0, 0, 1, 1], "w": [1, 4, 9, 16]})
    assert_covariance(np.diag(4 / rows["w"]), Anova(precision="w"), rows, sd=2)


@pytest.mark.parametrize("pagel", [1, 0.4])
def test_traits_evolve_on_the_tree(pagel):
    shared = 3 - TREE.distances().to_numpy() / 2
    expected = 2 * (pagel * shared + (1 - pagel) * 3 * np.eye(5))
    variances = {"tree": 2, "lambda": pagel}
    assert_covariance(expected, PhyloAnova(tree=TREE), SPECIES, variances=variances)


def test_a_pilot_gives_its_slopes_and_its_errors():
    rows, y = hard_data.growth(np.random.default_rng(0))
    pilot = MixedAnova(subject="id", covariates="time").fit(rows, y)
    planned = rows[rows["id"] < 4]
    design, ids = np.c_[np.ones(32), planned["time"]], planned["id"].to_numpy()
    expected = design @ pilot.covariances_["id"].to_numpy() @ design.T
    expected *= ids[:, None] == ids
    expected += pilot.variance_components_.loc["Residual", "estimate"] * np.eye(32)
    assert_covariance(expected, pilot, planned, variances=pilot)

"""Power by formula and by simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import Anova, GLMAnova, MeanComparisons, PBAnova
from skmulti.anova import anova_power, anova_sample_size, simulate_power
from tests.helpers import assert_rate

MEANS = pd.DataFrame([[0, 0.5, 1], [0, 1.5, 1]]).rename_axis(index="a", columns="b")
N = 400


def test_a_term_of_a_balanced_factorial_by_hand():
    cells = MEANS.to_numpy()
    interaction = cells - cells.mean(0) - cells.mean(1)[:, None] + cells.mean()
    noncentrality = 8 * np.sum(interaction**2) / 0.7**2
    expected = stats.ncf.sf(stats.f.isf(0.05, 2, 42), 2, 42, noncentrality)
    assert_allclose(anova_power(8, means=MEANS, term=("a", "b"), sd=0.7), expected)
    assert_allclose(anova_power(8, means=MEANS.stack(), term="b:a", sd=0.7), expected)
    assert_allclose(anova_power(8, means=MEANS), anova_power(8, means=cells.ravel()))
    n = anova_sample_size(0.9, means=MEANS, term="a")
    assert (
        anova_power(n - 1, means=MEANS, term="a")
        < 0.9
        <= anova_power(n, means=MEANS, term="a")
    )


def test_two_groups_under_unequal_variances_by_hand():
    variances = np.array([1, 9]) / [10, 20]
    df = variances.sum() ** 2 / np.sum(variances**2 / [9, 19])
    expected = stats.ncf.sf(stats.f.isf(0.05, 1, df), 1, df, 4 / variances.sum())
    assert_allclose(
        anova_power([10, 20], means=[0, 2], sd=[1, 3], method="welch"), expected
    )
    with pytest.raises(ValueError, match='pass method="welch"'):
        anova_power(10, means=[0, 2], sd=[1, 3])


@pytest.mark.simulation
def test_simulation_agrees_with_the_formulas():
    X = MEANS.stack().index.repeat([4, 6, 8, 5, 7, 9]).to_frame(index=False)
    mean, n = MEANS.to_numpy()[X["a"], X["b"]], [[4, 6, 8], [5, 7, 9]]
    table = simulate_power(Anova(), X, mean=mean, sd=1, n_resamples=N, random_state=0)
    assert_rate(
        table["power"], [anova_power(n, means=MEANS, term=t) for t in table.index], N
    )

    group, sd = np.repeat([0, 1, 2], [6, 10, 20]), np.array([2, 1, 3])
    plan = {
        "mean": 1.2 * group,
        "sd": sd[group],
        "n_resamples": 4 * N,
        "random_state": 0,
    }
    table = simulate_power(Anova(method="welch"), group[:, None], **plan)
    expected = anova_power([6, 10, 20], means=[0, 1.2, 2.4], sd=sd, method="welch")
    assert_rate(table["power"], expected, 4 * N)


@pytest.mark.simulation
def test_twenty_pairs():
    """A difference of 30 with a standard deviation of 38.7 needs 19.51 for 0.9."""
    X = pd.DataFrame({"pair": np.repeat(range(20), 2), "arm": [0, 1] * 20})
    plan = {"mean": 30 * X["arm"], "sd": 38.7, "covariance": [[1, 0.5], [0.5, 1]]}
    table = simulate_power(
        Anova(subject="pair"), X, n_resamples=N, random_state=0, **plan
    )
    exact = stats.nct.sf(stats.t.isf(0.025, 19), 19, 30 / 38.7 * np.sqrt(20))
    assert 0.9 < exact < 0.91
    assert_rate(table["power"], exact, N)


def test_a_seed_fixes_the_result_for_any_number_of_workers():
    X = pd.DataFrame({"g": np.repeat(["a", "b", "c"], 5)})
    model = MeanComparisons(estimator=PBAnova(n_resamples=39))
    plan = {
        "mean": np.repeat([0, 1, 2], 5),
        "sd": 1,
        "n_resamples": 25,
        "random_state": 0,
    }
    table = simulate_power(model, X, **plan)
    pd.testing.assert_frame_equal(simulate_power(model, X, n_jobs=2, **plan), table)
    assert table["power"].idxmax() == "c - a"


def test_counts_and_bad_plans():
    X = pd.DataFrame({"g": ["a", "b"], "n": 500})
    model = GLMAnova(family="binomial", trials="n")
    assert (
        simulate_power(model, X, mean=[0.1, 0.3], n_resamples=5, random_state=0)[
            "power"
        ].item()
        == 1
    )
    for estimator, plan, message in [
        (model, {"mean": 1.5}, "rate or a probability"),
        (Anova(), {"mean": 0}, "Pass sd"),
        (Anova(), {"mean": 0, "covariance": [[1]]}, "needs subject"),
        (
            Anova(subject="n"),
            {"mean": 0, "covariance": [[1, 2], [2, 1]]},
            "symmetric 2 x 2",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            simulate_power(estimator, X, **plan)

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skmulti import InferenceWarning, PBContrasts, PBDunnett, PBTukey
from skmulti._numerics.bootstrap import draw_cells
from skmulti.datasets import load_iron, load_ivory, load_potato
from tests.helpers import (
    assert_rate,
    fit_table,
    groups,
    potato_rows,
    quietly,
    random_design,
    read_data,
)

# Expected values come from an independent implementation of Alver (2022),
# Algorithms 6 and 7, with two million draws or more.
DRAWS = 400_000


def assert_critical_value(model, expected, digits):
    """The expected value, give or take its rounding, is the 95% point."""
    low, high = expected - 0.5 * 10.0**-digits, expected + 0.5 * 10.0**-digits
    # A quantile's error is that of its tail probability over the density there.
    density = np.mean(np.abs(model.null_distribution_ / expected - 1) < 0.1) / (
        0.2 * expected
    )
    gap = model.critical_value_ - np.clip(model.critical_value_, low, high)
    assert_rate(0.05 + gap * density, 0.05, DRAWS, 2e6)


@pytest.mark.parametrize("source", ["rows", "summary"])
def test_potato(source):
    tukey = PBTukey(factors=["variety", "regime"], n_resamples=DRAWS, random_state=0)
    if source == "rows":
        table, rtol = tukey.fit(*potato_rows()).table_, 2e-7
    else:
        table, rtol = fit_table(tukey, load_potato()).table_, 2e-3
    row = table.loc["(2, 0) - (1, 0)"]
    assert (row["group"], row["reference"]) == ((2, 0), (1, 0))
    assert_allclose([row["estimate"], row["std_error"]], [22.501936, 2.895282], rtol)
    assert_rate(
        table.loc["(1, 1) - (1, 0)", "pvalue"], 0.761, DRAWS, 2e6, rounding=5e-4
    )
    assert_critical_value(tukey, 2.862, 3)
    assert tukey.letters_.tolist() == ["a", "a", "b", "a"]


@pytest.mark.parametrize("source", ["rows", "summary"])
def test_iron(source):
    dunnett = PBDunnett(control=0, n_resamples=DRAWS, random_state=0)
    if source == "rows":
        rows = read_data("seawater_iron.csv")
        dunnett.fit(rows["depth"], rows["iron"])
    else:
        fit_table(dunnett, load_iron())
    expected = np.array([0.984, 0.795, 0.318, 0.030, 0.0034])
    rounding = np.array([5e-4] * 4 + [5e-5])
    assert_rate(dunnett.table_["pvalue"], expected, DRAWS, 2e6, rounding=rounding)
    assert_critical_value(dunnett, 6.13, 2)


@pytest.mark.parametrize("source", ["file", "loader"])
def test_ivory(source):
    table = (
        load_ivory() if source == "loader" else read_data("elephant_ivory_summary.csv")
    )
    dunnett = PBDunnett(control="Asia", n_resamples=DRAWS, random_state=0)
    fit_table(dunnett, table.rename(columns={"variance": "var"}))
    expected = np.array([0.190, 0.119, 0.605, 0.0005])
    rounding = np.array([5e-4] * 3 + [5e-5])
    assert_rate(dunnett.table_["pvalue"], expected, DRAWS, 2e6, rounding=rounding)
    assert_critical_value(dunnett, 2.650, 3)


@pytest.mark.parametrize("step_down", [False, True])
@pytest.mark.parametrize("weights", ["proportional", "equal"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_against_a_loop_over_draws(alternative, weights, step_down):
    X, y = random_design(0, (9, 2, 3))  # 72 rows, which take two blocks
    options = {"alternative": alternative, "weights": weights, "step_down": step_down}
    model = PBTukey(factors="A", by="B", n_resamples=199, random_state=5, **options)
    table = model.fit(X, y).table_

    cells = model.cells_.reset_index()
    n, mean, var = model.cells_.to_numpy().T
    share = cells["C"].map(X["C"].value_counts(normalize=True)).to_numpy()
    share = share if weights == "proportional" else 1 / 3
    matrix = np.array(
        [
            share
            * (b == cells.B)
            * (1 * (row.group == cells.A) - (row.reference == cells.A))
            for (b, _), row in table.iterrows()
        ]
    )

    def studentised(mean, var):
        t = matrix @ mean / np.sqrt(matrix**2 @ (var / n))
        return {"two-sided": abs(t), "greater": t, "less": -t}[alternative]

    seed = np.random.SeedSequence(5, spawn_key=(0,))
    z, ratio = draw_cells(n - 1, np.random.Generator(np.random.SFC64(seed)), 199)
    z = -z if alternative == "less" else z  # the estimator mirrors its draws
    draws = np.array(
        [studentised(z[:, i] * np.sqrt(var / n), ratio[:, i] * var) for i in range(199)]
    )
    observed = studentised(mean, var)
    rivals = [(observed <= t) | (not step_down) for t in observed]
    hits = [
        np.sum(draws[:, r].max(1) >= t) for r, t in zip(rivals, observed, strict=True)
    ]
    hits = np.array([np.max(np.array(hits)[observed >= t]) for t in observed])

    assert_allclose(table["estimate"], matrix @ mean)
    assert_allclose(table["pvalue"], (1 + hits) / 200)
    assert_allclose(model.critical_value_, np.sort(draws.max(1))[189])
    excluded = (table["lower"] > 0) | (table["upper"] < 0)
    assert (
        table["reject"] >= excluded if step_down else table["reject"] == excluded
    ).all()
    assert np.isinf(table["upper"]).all() == (alternative == "greater")
    assert np.isinf(table["lower"]).all() == (alternative == "less")


@pytest.mark.parametrize(
    ("special", "contrasts"), [(PBTukey, "pairwise"), (PBDunnett, "control")]
)
def test_special_cases(special, contrasts):
    X, y = random_design(0)
    general = PBContrasts(contrasts=contrasts, random_state=0).fit(X, y)
    assert_frame_equal(special(random_state=0).fit(X, y).table_, general.table_)
    ours, theirs = (inspect.signature(c).parameters for c in (special, PBContrasts))
    assert all(theirs[name] == parameter for name, parameter in ours.items())


def test_tied_and_lone_cells_borrow_a_variance_but_no_degrees_of_freedom():
    X, y = groups(a=[1, 1], b=[2, 2], c=[3, 5], d=[9])
    with pytest.warns(InferenceWarning, match="tied values: 'a', 'b', 'd'") as caught:
        tukey = PBTukey(random_state=0).fit(X, y)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert tukey.table_["estimate"].tolist() == [1, 3, 8, 2, 7, 5]
    assert_allclose(tukey.means_["std_error"] ** 2, [1 / 6, 1 / 6, 1, 2 / 3])
    assert (tukey.table_["pvalue"] > 0.05).all()


def test_a_far_difference_gets_the_smallest_p_value():
    table = PBDunnett().fit(*groups(a=range(10), b=range(100, 110))).table_
    assert table["pvalue"].item() == 1e-4


def test_partial_fit_waits_for_the_control():
    X, y = groups(a=[1, 2, 3], b=[4, 5, 7], c=[0, 2])
    dunnett = PBDunnett(control="c", random_state=0)
    with pytest.warns(InferenceWarning, match="until a chunk"):
        assert dunnett.partial_fit(X[:6], y[:6]).table_.empty
    whole = PBDunnett(control="c", random_state=0).fit(X, y)
    assert_frame_equal(dunnett.partial_fit(X[6:], y[6:]).table_, whole.table_)


def test_a_refit_drops_stale_letters():
    model = PBContrasts().fit(*random_design(0))
    assert not hasattr(
        model.set_params(contrasts="means").fit(*random_design(0)), "letters_"
    )


def test_limit():
    X = pd.Series(np.arange(2002) // 2, name="g")
    with quietly(), pytest.raises(ValueError, match=r"500,500 contrasts.*500,000"):
        PBTukey().fit(X, np.arange(2002.0))

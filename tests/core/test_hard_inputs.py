"""Valid input that is hard on the libraries inside."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

from skmulti import Anova, DifferentialExpression, GLMAnova, MixedAnova, PhyloTreeNJ
from skmulti._model.family import FAMILIES
from skmulti.plot import ResidualDisplay
from tests.helpers import quietly, refusal

Y = np.random.default_rng(0).normal(size=12)
ROWS = [3, 1, 4, 15, 9, 2, 6, 5, 35, 8, 97, 93]
LABELS = pd.DataFrame({"g": list("pqr") * 4}, ROWS)
GENES = pd.DataFrame(np.random.default_rng(1).normal(size=(12, 5)), ROWS).add_prefix(
    "g"
)


def test_the_index_of_a_pyarrow_table_is_no_column():
    labels, genes = pa.table(LABELS), pa.table(GENES)
    assert_frame_equal(Anova().fit(labels, Y).table_, Anova().fit(LABELS, Y).table_)
    model = DifferentialExpression(selection="k_best").fit(genes, LABELS["g"])
    assert list(model.table_.index) == list(GENES)
    assert_allclose(model.transform(genes), GENES)
    assert set(PhyloTreeNJ().fit(genes).tree_.leaf_names) == set(GENES)
    backwards = pd.Series(Y, ROWS[::-1])
    assert "different orders" in refusal(Anova().fit, labels, backwards)


@pytest.mark.parametrize(
    ("dtype", "order"), [(pl.Categorical, "pqr"), (pl.Enum(list("rqp")), "rqp")]
)
def test_categories_of_polars_through_pyarrow(dtype, order):
    table = pa.table(pl.DataFrame({"g": list(LABELS["g"])}, schema={"g": dtype}))
    expected = Anova().fit(LABELS, Y).cells_.loc[list(order)]
    assert_allclose(Anova().fit(table, Y).cells_, expected)


def test_periods_and_intervals_through_pyarrow():
    months = pd.DataFrame(
        {"g": pd.period_range("2020-01", periods=3, freq="M").repeat(4)}
    )
    expected = Anova().fit(months, Y).cells_
    assert_frame_equal(Anova().fit(pa.table(months), Y).cells_, expected)
    assert list(Anova().fit(pa.table(months)["g"], Y).cells_.index) == list(
        expected.index
    )
    bins = pd.cut(pd.Series(np.arange(12)), 3)
    assert "pandas.cut" in refusal(Anova().fit, pa.table(bins.to_frame("g")), Y)
    named = pa.table(bins.cat.rename_categories(str).to_frame("g"))
    assert_allclose(Anova().fit(named, Y).cells_, expected)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_annotated_data_over_dask(layout):
    blocks = pytest.importorskip("dask.array").from_array(GENES.to_numpy(), (4, 5))

    class Annotated:
        X = blocks.map_blocks(layout)
        obs_names, var_names = GENES.index, GENES.columns

    found = DifferentialExpression().fit(Annotated(), LABELS["g"]).pvalues_
    assert_allclose(found, DifferentialExpression().fit(GENES, LABELS["g"]).pvalues_)


@pytest.mark.parametrize("seed", range(25))
def test_too_few_subjects_for_an_unstructured_covariance(seed):
    rng = np.random.default_rng(seed)
    person, visit = np.divmod(np.arange(60), 5)
    X = pd.DataFrame({"id": person, "visit": visit, "arm": person % 2})
    y = rng.normal(size=12)[person] + rng.normal(size=60)
    seen = rng.random(60) > 0.2
    model = MixedAnova(subject="id", time="visit", correlation="unstructured")
    with quietly():
        model.fit(X[seen], y[seen])
    assert model.table_["pvalue"].notna().all() == model.converged_
    assert model.converged_ or "did not converge" in " ".join(model.summary().notes)


def test_rare_successes_are_compared_without_overflow():
    X = pd.DataFrame({"g": list("aabbcc"), "n": 100})
    model = GLMAnova(family="binomial", trials="n").fit(X, [0, 0, 1, 2, 1, 2])
    table = model.compare().table_
    assert_allclose(table.loc["c - b", "estimate"], 0, atol=1e-6)
    assert table["pvalue"].between(0, 1).all()


def test_a_factor_of_one_level_has_no_simple_effects():
    with quietly():
        model = Anova().fit(LABELS.assign(h="x"), Y)
    assert "only the level 'x'" in refusal(model.simple_effects, "h", by="g")


def test_a_response_with_dollars_in_its_name():
    y = pd.Series(Y, ROWS, name="cost_$ / income_$")
    display = ResidualDisplay.from_estimator(Anova().fit(LABELS, y), LABELS, y)
    display.figure_.canvas.draw()
    assert y.name in display.ax_.get_xlabel()
    pyplot.close(display.figure_)


def test_quantile_residuals_far_in_the_upper_tail():
    events, ones = np.arange(40.0, 70), np.ones(30)
    found = FAMILIES["binomial"].residuals(
        events / 100, 0.1 * ones, 100 * ones, 1.5 * ones
    )
    total = 99 / 0.5 - 1
    masses = stats.betabinom.pmf(np.arange(101), 100, 0.1 * total, 0.9 * total)
    scores = stats.norm.isf(np.cumsum(masses[::-1])[::-1])
    assert np.all((scores[40:70] < found) & (found < scores[41:71]))

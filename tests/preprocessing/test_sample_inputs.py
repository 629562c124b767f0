"""What SampleNormalizer and LogCPM accept, and the properties that they share."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skmulti import LogCPM, SampleNormalizer

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.lognormal(1.5, 1, 80) * RNG.uniform(1, 2, (12, 1)))
TABLE = pd.DataFrame(COUNTS).add_prefix("gene").add_prefix("sample", axis=0)
MODELS = [
    *(SampleNormalizer(method=m) for m in ("median", "mean", "median_iqr", "quantile")),
    LogCPM(),
    LogCPM(method="total"),
]


class Annotated:
    """The parts of AnnData that are read."""

    obs_names = var_names = None  # in AnnData, these belong to the class

    def __init__(self, table, layout=np.asarray):
        self.X = layout(table.to_numpy())
        self.obs_names, self.var_names = table.index, table.columns
        self.shape = table.shape


@pytest.fixture(params=MODELS, ids=repr)
def model(request):
    return clone(request.param)


def test_each_new_sample_is_treated_alone(model):
    together = model.fit(COUNTS[:6]).transform(COUNTS)
    assert_array_equal(together, [model.transform([row])[0] for row in COUNTS])
    assert_array_equal(together[:6], model.fit_transform(COUNTS[:6]))


def test_the_order_of_samples_and_genes(model):
    expected = model.fit_transform(COUNTS)[::-1, ::-1]
    assert_allclose(model.fit_transform(COUNTS[::-1, ::-1]), expected)


def test_the_fit_shares_no_memory_with_the_data(model):
    values = COUNTS.astype(float)
    expected = model.fit_transform(values)
    values[:] = 1
    assert_array_equal(model.transform(COUNTS), expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize(
    "layout", [np.asarray, sparse.csr_matrix, sparse.csc_array, sparse.coo_array]
)
def test_layouts_and_types(model, layout, dtype):
    matrix = layout(COUNTS.astype(dtype))
    before = pickle.dumps(matrix)
    assert_allclose(model.fit_transform(matrix), model.fit_transform(COUNTS), 1e-13)
    assert pickle.dumps(matrix) == before


def test_repeated_sparse_entries_are_added(model):
    once = sparse.csr_array(COUNTS)
    parts = np.repeat(once.data / 2, 2), np.repeat(once.indices, 2), 2 * once.indptr
    twice = sparse.csr_array(parts, shape=once.shape)
    assert_allclose(model.fit_transform(twice), model.fit_transform(COUNTS))
    assert twice.nnz == 2 * once.nnz


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_anndata_keeps_its_names(model, layout):
    expected = clone(model).set_output(transform="pandas").fit_transform(TABLE)
    data = Annotated(TABLE, layout)
    pd.testing.assert_frame_equal(model.fit_transform(data), expected)
    assert list(model.get_feature_names_out()) == list(TABLE.columns)
    model.set_output(transform="pandas")
    pd.testing.assert_frame_equal(model.transform(data), expected)
    with pytest.raises(ValueError, match="same order"):
        model.transform(Annotated(TABLE.iloc[:, ::-1], layout))


@pytest.mark.parametrize(
    "convert", [lambda table: table, lambda table: Annotated(table, sparse.csr_array)]
)
def test_missing_and_infinite_values(model, convert):
    table = TABLE.astype(float)
    table.loc["sample2", "gene5"] = np.nan
    with pytest.raises(ValueError, match=r"'gene5'.*1 missing value.*omit"):
        model.fit(convert(table))
    model.set_params(nan_policy="omit")
    if model.method != "total":  # which warns
        assert_array_equal(np.isnan(model.fit_transform(convert(table))), table.isna())
    with pytest.raises(ValueError, match=r"'gene5'.*1 infinite value"):
        model.fit(convert(table.fillna(np.inf)))


def test_genes_in_rows(model):
    with pytest.raises(ValueError, match="transpose"):
        model.fit(sparse.csr_array(COUNTS.T), np.arange(12) % 2)
    with pytest.raises(ValueError, match=r"expecting 80 features.*transpose"):
        model.fit(COUNTS).transform(COUNTS.T)
    tall = np.tile(COUNTS.T + 1, (13, 1))
    with pytest.raises(ValueError, match="1,040 rows and only 12 columns"):
        model.fit(tall)


def test_a_sparse_fit_makes_no_dense_copy():
    matrix = sparse.random(300, 5000, 0.02, format="csr", random_state=0)
    matrix.data = np.ceil(10 * matrix.data)
    for model in LogCPM(method="total"), SampleNormalizer(method="quantile"):
        tracemalloc.start()
        model.fit(matrix)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * np.prod(matrix.shape) / 2


def test_cross_validation(model):
    y = np.arange(12) % 2
    counts = COUNTS + 30 * np.outer(y, np.arange(80) < 5)
    chain = make_pipeline(model, LogisticRegression())
    assert cross_val_score(chain, sparse.csr_array(counts), y, cv=3).min() == 1

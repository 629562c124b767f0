"""Matrices as people bring them: sparse, annotated, raw, or with odd genes."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skmulti import (
    DifferentialExpression,
    InferenceWarning,
    RobustLocationScale,
    SampleNormalizer,
)
from skmulti.datasets import make_expression
from tests.calibration.expression import METHODS
from tests.helpers import quietly, read_data, read_expression

X, Y, _ = make_expression((12, 12), 400, outliers=0.05, changed=0.2, random_state=0)
RNG = np.random.default_rng(0)
PATCHY = X.where(RNG.random(X.shape) < np.linspace(0.3, 1, 400), 0)
NAMES = pd.Index([f"s{i}" for i in range(24)])
SCALES = ["mml", "amml", "w24", "bs82", "h22", "huber"]


@dataclass
class Annotated:
    """The parts of anndata.AnnData that are read."""

    X: object
    obs_names: object = None
    var_names: object = None


def fit(X=X, y=Y, covariates=None, **params):
    return DifferentialExpression(**params).fit(X, y, covariates)


@pytest.mark.parametrize("method", METHODS)
def test_sparse_is_the_same_as_dense(method):
    gappy = PATCHY.to_numpy(copy=True)
    gappy[0, ::7] = np.nan
    with quietly():
        expected = fit(gappy, method=method, nan_policy="omit").table_
        for layout in sparse.csr_matrix, sparse.coo_array:
            model = fit(layout(gappy), method=method, nan_policy="omit")
            pd.testing.assert_frame_equal(model.table_, expected, atol=1e-9)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_annotated_data_keep_their_names(layout):
    data = Annotated(layout(PATCHY.to_numpy()), NAMES, X.columns)
    params = {"selection": "k_best", "k": 5}
    model, expected = fit(data, Y.set_axis(NAMES), **params), fit(PATCHY, **params)
    pd.testing.assert_frame_equal(model.table_, expected.table_)
    assert_array_equal(model.get_feature_names_out(), expected.get_feature_names_out())
    kept = model.transform(data)
    assert sparse.issparse(kept) == sparse.issparse(data.X)
    assert_array_equal(sparse.csr_array(kept).toarray(), expected.transform(PATCHY))
    with pytest.raises(ValueError, match="feature names"):
        model.transform(Annotated(data.X, NAMES, X.columns[::-1]))
    with pytest.raises(ValueError, match="different orders"):
        fit(data, Y.set_axis(NAMES[::-1]))
    with pytest.raises(ValueError, match="more than one column named 'g1'"):
        fit(Annotated(data.X, NAMES, pd.Index([*X.columns[:-1], "g1"])))


@pytest.mark.parametrize("method", ["auto", "huber"])
def test_a_sparse_matrix_is_never_dense_as_a_whole(method):
    matrix = sparse.random_array((500, 10_000), density=0.02, format="csr", rng=0)
    tracemalloc.start()
    with quietly():
        fit(matrix, np.arange(500) % 2, method=method)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 500 * 10_000 * 8 / 2


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "missing"), (np.inf, "infinite")]
)
def test_bad_values_in_a_sparse_matrix_are_named(value, cause):
    values = PATCHY.to_numpy(copy=True)
    values[3, 5] = value
    with pytest.raises(ValueError, match=rf"column 'x5'.* 1 {cause} value"):
        fit(sparse.csr_array(values))


@pytest.mark.parametrize("argument", ["y", "covariates"])
@pytest.mark.parametrize("n_unmatched", [0, 2])
def test_names_out_of_step_are_refused(argument, n_unmatched):
    data = {"y": Y.set_axis(NAMES), "covariates": pd.Series(list("pq") * 12, NAMES)}
    names = [*NAMES[::-1][n_unmatched:], *["typo", "other"][:n_unmatched]]
    data[argument] = data[argument].set_axis(names)
    with pytest.raises(ValueError, match=f"X and {argument} name"):
        fit(X.set_axis(NAMES), **data)
    with pytest.raises(ValueError, match="y and covariates") as caught:
        fit(X.to_numpy(), **data)
    assert ("'typo'" in str(caught.value)) == bool(n_unmatched)


def test_row_numbers_are_not_names():
    model = fit(X.drop(index=3), Y.drop(index=3).reset_index(drop=True))
    assert model.summary().notes == []


@pytest.mark.parametrize("method", [m for m in METHODS if m != "anova"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_genes_that_are_constant_up_to_rounding_change_nothing(method, dtype):
    values = X.to_numpy(dtype)
    flat = np.where(RNG.random((24, 10)) < 0.5, dtype(0.3), np.nextafter(dtype(0.3), 1))
    with pytest.warns(InferenceWarning, match="Constant genes.*'x400'"):
        pvalues = fit(np.hstack([values, flat], dtype=dtype), method=method).pvalues_
    assert np.isnan(pvalues[400:]).all()
    assert_allclose(pvalues[:400], fit(values, method=method).pvalues_, 1e-6)


@pytest.mark.parametrize("params", [{}, {"trend": True}, {"method": "moderated_t"}])
def test_nearly_constant_genes_leave_the_prior_alone(params):
    faint = RNG.normal(0, 1e-9, (24, 10))
    model, expected = fit(np.c_[X, faint], **params), fit(**params)
    assert_allclose(model.prior_df_, expected.prior_df_, 0.02)
    assert not model.get_support()[400:].any()


@pytest.mark.parametrize("method", ["auto", "huber"])
@pytest.mark.parametrize("expressed", [0.1, 0.25, 0.5])
def test_mostly_zero_genes_keep_their_power(method, expressed):
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 60)
    rate = np.full((120, 1000), -np.log(1 - expressed)) * rng.lognormal(0, 0.5, 1000)
    rate[60:, :100] *= 4
    values = np.log1p(rng.poisson(rate))
    with quietly():
        found = [
            fit(values, y, method=m).get_support() for m in (method, "moderated_t")
        ]
    assert found[0][:100].sum() >= 0.95 * found[1][:100].sum() > 20
    assert found[0][100:].sum() <= found[1][100:].sum() + 3


@pytest.mark.parametrize("method", SCALES)
def test_scales_of_nearly_constant_and_mostly_zero_columns(method):
    zeros = np.r_[np.zeros(9), 2, 3, 7]
    columns = {
        "flat": [0.3, 0.1 + 0.2] * 6,
        "zeros": zeros,
        "almost": zeros + np.resize([0, 0.1 + 0.2 - 0.3, -1e-16], 12),
        "wild": np.r_[np.arange(11), 1e30],
    }
    with pytest.warns(InferenceWarning, match="'flat'.*only centred"):
        model = RobustLocationScale(method=method).fit(pd.DataFrame(columns))
    assert model.scale_[0] == 0
    assert_allclose(model.scale_[2], model.scale_[1])
    if method != "mml":  # it has a scale whatever the ties, and heeds wild values
        assert_allclose(model.scale_[1], zeros.std(ddof=1))
        assert model.scale_[3] < 10


@pytest.mark.parametrize("ages", [np.arange(30, 54), np.arange(24) * 2 // 3 + 40.5])
def test_ages_as_classes_are_refused(ages):
    with pytest.raises(ValueError, match='target="continuous"'):
        fit(X.iloc[:, :20], ages)


def test_designs_that_cannot_be_meant():
    with pytest.raises(ValueError, match='target="continuous"'):
        fit(np.ones((300, 2)), np.arange(300))
    with pytest.warns(InferenceWarning, match="one sample.*Replicates are needed"):
        fit(X.iloc[[0, -1]], ["a", "b"])
    with pytest.raises(ValueError, match="k=10 has no effect"):
        fit(k=10)
    with pytest.raises(ValueError, match="same in every sample"):
        fit(y=np.full(24, 0.1), target="continuous")


def test_an_offset_in_the_apoai_arrays():
    arrays, y = read_expression("apoai_mouse")
    shifted = arrays + 0.3 * (y == "knockout")[:, None]
    with pytest.raises(
        ValueError, match=r"0\.(29|3) higher in 'knockout'.*SampleNormalizer"
    ):
        fit(shifted, y)
    assert fit(shifted, y, assume_normalized=True).get_support().sum() > 2000
    plain, moved = (
        fit(SampleNormalizer().fit_transform(x), y).get_support()
        for x in (arrays, shifted)
    )
    assert_array_equal(moved, plain)
    normalized = SampleNormalizer(method="median").fit_transform(arrays)
    moderated = fit(normalized, y, method="moderated_t").get_support()
    assert_array_equal(fit(normalized, y).get_support(), moderated)
    # Callow et al. (2000) confirmed eight of the spots.
    assert fit(normalized, y, alpha=0.01).get_support().sum() == 8


def test_a_level_that_follows_a_trait_is_refused():
    trait = np.linspace(0, 1, 24)
    with pytest.raises(ValueError, match="overall level changes with y"):
        fit(X + trait[:, None], trait, target="continuous")


def test_large_changes_both_ways_are_no_difference_in_level():
    effects = np.linspace(-4, 5, 400)
    assert fit(X + np.outer(Y == "c2", effects)).summary().notes == []


def test_raw_values_are_refused():
    low_counts = sparse.csr_array(RNG.poisson(RNG.lognormal(-1, 1, 400), X.shape))
    for raw in low_counts, 2**X:
        with pytest.raises(ValueError, match=r"LogCPM.*SampleNormalizer"):
            fit(raw)


@pytest.mark.parametrize("name", ["golub_7129_raw", "brawand_brain_counts"])
def test_real_raw_values_are_refused(name):
    with pytest.raises(ValueError, match="raw counts or intensities"):
        fit(*read_expression(name), omnibus="f")


@pytest.mark.parametrize(
    "name", ["golub_3051", "apoai_mouse", "prostate_singh", "all_leukemia"]
)
def test_clean_arrays_bring_no_warning(name):
    arrays, y = read_expression(name)
    if name == "all_leukemia":
        y = read_data("all_leukemia_samples.csv", index_col=0)["subtype"]
    assert fit(arrays, y, control=min(y)).summary().notes == []

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmulti import Anova, MMLAnova
from skmulti.datasets import make_heteroscedastic
from skmulti.plot import ResidualDisplay
from skmulti.robust import location_scale, lts
from tests.helpers import assert_rate, quietly, random_design

X, _ = make_heteroscedastic((2, 2), n=4)
Y = np.array([1, 2, 4, 7, 2, 3, 5, 6, 3, 4, 6, 12, 8, 9, 11, 15])
MATRIX, VARIETY = lts(3).rvs((7, 5), random_state=0), np.array([0, 1, 0, 1, 1, 0, 1])


def asymptotic(**params):
    return MMLAnova(calibration="asymptotic", **{"shape": 3.5} | params)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("mml", [8.431780, 2.946351, 1.661669, 3.470138]),
        ("amml", [9.712416, 3.912203, 2.320609, 2.813940]),
    ],
)
def test_reference_values(method, expected):
    """From the corrected formulas of Ülgen (2010), evaluated independently."""
    model = asymptotic(method=method).fit(X, Y)
    assert_allclose(
        [*model.table_["statistic"], model.scale_], expected, rtol=0, atol=5e-7
    )
    assert_allclose(
        model.predict(X)[::4], location_scale(Y.reshape(4, 4), method=method, axis=1)[0]
    )


@pytest.mark.parametrize("max_order", [1, 3])
def test_an_infinite_shape_gives_the_f_test(max_order):
    data = random_design(0, empty=1)
    with quietly():
        model, plain = (
            asymptotic(shape=np.inf, max_order=max_order).fit(*data),
            Anova(max_order=max_order).fit(*data),
        )
    columns = ["statistic", "df", "pvalue"]
    assert_allclose(model.table_[columns], plain.table_[columns][:-1])
    assert_allclose(model.effects_, plain.effects_)


def test_an_additive_model_needs_no_replicates():
    data = make_heteroscedastic((3, 4), n=1, random_state=0)
    expected = Anova(max_order=1).fit(*data).table_["statistic"][:2]
    model = asymptotic(max_order=1, shape=np.inf).fit(*data)
    assert_allclose(model.table_["statistic"], expected)


def long_form(matrix, variety):
    sample, gene = np.indices(matrix.shape).reshape(2, -1)
    return pd.DataFrame({"variety": variety[sample], "gene": gene}), matrix.ravel()


@pytest.mark.parametrize("method", ["mml", "amml"])
@pytest.mark.simulation
def test_whole_samples_against_refitting(method):
    def w(matrix, variety=VARIETY):
        return (
            asymptotic(method=method)
            .fit(*long_form(matrix, variety))
            .table_["statistic"]
        )

    model = MMLAnova(method=method, shape=3.5).fit_matrix(MATRIX, VARIETY)
    assert_allclose(model.table_["statistic"], w(MATRIX))
    labels = [1 - np.isin(range(7), first) for first in combinations(range(7), 3)]
    means = asymptotic(method=method, terms=["variety"]).fit(
        *long_form(MATRIX, VARIETY)
    )
    rest = MATRIX - means.predict(long_form(MATRIX, VARIETY)[0]).reshape(7, 5)
    nulls = [
        [w(MATRIX, y).iloc[0] for y in labels],
        [w(rest * np.c_[[1, *s]]).iloc[1] for s in product([1, -1], repeat=6)],
        [w(rest, y).iloc[2] for y in labels],
    ]
    expected = [
        np.mean(np.array(null) >= x - 1e-9)
        for null, x in zip(nulls, w(MATRIX), strict=True)
    ]
    assert_allclose(model.table_["pvalue"], expected)
    sampled = model.set_params(n_resamples=30, random_state=0).fit_matrix(
        MATRIX, VARIETY
    )
    assert_rate(sampled.table_["pvalue"], expected, 30, rounding=1 / 31)


def test_rows_move_within_the_other_factor():
    X, y = make_heteroscedastic((2, 2), n=2, mean=[0, 9, 1, 10], random_state=0)
    cells, null = y.to_numpy().reshape(2, 2, 2), []
    for picks in product(combinations(range(4), 2), repeat=2):
        columns = [
            cells[:, b].ravel()[np.argsort(~np.isin(range(4), p))]
            for b, p in enumerate(picks)
        ]
        moved = np.array(columns).reshape(2, 2, 2).transpose(1, 0, 2).ravel()
        null.append(asymptotic().fit(X, moved).table_["statistic"].iloc[0])
    table = MMLAnova(shape=3.5, random_state=0).fit(X, y).table_
    assert_rate(
        table["pvalue"].iloc[0], np.mean(np.array(null) >= null[0] - 1e-9), 9999
    )


def test_matrix_input():
    with pytest.raises(ValueError, match="transpose"):
        MMLAnova().fit_matrix(MATRIX.T, VARIETY)
    gappy = np.where(np.eye(7, 5), np.nan, MATRIX)
    with pytest.raises(ValueError, match="cannot be permuted whole"):
        MMLAnova(nan_policy="omit").fit_matrix(gappy, VARIETY)
    lenient = asymptotic().set_params(nan_policy="omit")
    assert lenient.fit_matrix(gappy, VARIETY).n_omitted_ == 5
    wide = asymptotic().fit_matrix(lts(3).rvs((7, 12_000), random_state=0), VARIETY)
    assert wide.table_["df"].tolist() == [1, 11_999, 11_999]


def test_the_shape_is_estimated_and_plotted():
    X, _ = make_heteroscedastic(2000, n=10)
    y = lts(3).rvs(len(X), random_state=0)
    model = asymptotic(shape="auto").fit(X, y)
    assert abs(1 / model.shape_ - 1 / 3) < 0.05
    points = ResidualDisplay.from_estimator(
        model, X, y, kind="qq"
    ).points_.get_offsets()
    assert_allclose(points[0, 0], lts(model.shape_).ppf(0.5 / len(y)))

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmulti.datasets import load_iron, load_potato, make_heteroscedastic
from tests.helpers import Z, read_data


@pytest.mark.parametrize(
    ("load", "name", "response", "digits"),
    [
        (load_potato, "potato_leakage.csv", "leak", 2),
        (load_iron, "seawater_iron.csv", "iron", 5),
    ],
)
def test_tables_summarise_the_raw_data(load, name, response, digits):
    table = load()
    grouped = read_data(name).groupby(list(table.columns[:-3]))[response]
    expected = grouped.agg(["count", "mean", "std"]).reset_index()
    assert_allclose(table, expected, atol=0.5001 * 10.0**-digits)


def test_make_heteroscedastic_has_the_given_moments():
    mean, sd = np.array([[0, 1, 2], [5, 4, 3]]), np.array([1, 2, 3])
    X, y = make_heteroscedastic((2, 3), n=4000, mean=mean, sd=sd, random_state=0)
    cells = y.groupby([X["A"], X["B"]])
    assert_allclose((cells.mean().unstack() - mean) / sd, 0, atol=Z / np.sqrt(4000))
    assert_allclose(cells.std().unstack() / sd, 1, atol=Z / np.sqrt(8000))


@pytest.mark.parametrize(
    "params", [{"n": [1, 2, 3]}, {"n": 2.5}, {"sd": -1}, {"levels": 0}]
)
def test_make_heteroscedastic_names_a_bad_argument(params):
    with pytest.raises(ValueError, match=rf"\b{next(iter(params))}\b"):
        make_heteroscedastic(**params)

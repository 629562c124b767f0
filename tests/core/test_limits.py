"""Large inputs work, or are refused before the work begins."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmulti import Anova, MMLAnova, PBAnova
from skmulti._fit.unequal.wald import null_in_blocks
from skmulti._model.linear.spaces import DesignColumns, ModelSpace
from skmulti._model.linear.weighted import WeightedFit
from skmulti._numerics.bootstrap import draw_cells
from skmulti.datasets import make_heteroscedastic
from tests.helpers import indicators


@pytest.mark.parametrize("filler", ["1", " ", "1."])
def test_very_long_labels(filler):
    """Time that grew with the square of this length would run for hours."""
    long = filler * 1_000_000 + "x"
    model = Anova().fit([long, long, "z", "z"], [1, 2, 4, 6])
    assert model.cells_.index.tolist() == [long.strip(), "z"]
    with pytest.raises(ValueError, match="must hold numbers") as caught:
        Anova().fit(list("aabb"), [long, "2", "4", "6"])
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize("model", [Anova, PBAnova, MMLAnova])
def test_a_term_of_many_factors_is_not_expanded(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 2, (50, 40))).add_prefix("f")
    with pytest.raises(ValueError, match=r"100,000.*limit"):
        model(terms=[tuple(X)]).fit(X, rng.normal(size=50))


@pytest.mark.parametrize("hypothesis", ["hierarchical", "marginal"])
def test_a_bootstrap_that_is_too_large_factorises_nothing(hypothesis, monkeypatch):
    monkeypatch.delattr(ModelSpace, "rank")
    with pytest.raises(ValueError, match="limit on cells × equations"):
        PBAnova(hypothesis=hypothesis).fit(*make_heteroscedastic((20, 20, 20), n=2))


def test_one_factor_may_have_many_levels():
    X, y = make_heteroscedastic((2, 2, 600), n=4, random_state=0)
    table = PBAnova(n_resamples=19, random_state=0).fit(X, y).table_
    assert table.loc["A:B:C", "df"] == 599
    assert table.loc["A:B:C", "pvalue"] > 0


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "terms",
    [[(2,)], [(0,), (2,)], [(0, 2), (1, 2)], [(0, 1), (0, 2), (1, 2)], [(0, 2), (1,)]],
)
def test_blocks_equal_the_dense_formula(terms, seed):
    rng = np.random.default_rng(seed)
    codes = np.array(list(np.ndindex(2, 3, 40)))
    codes = codes[rng.random(len(codes)) > 0.08 * seed]
    codes[:, 2] = np.unique(codes[:, 2], return_inverse=True)[1]
    mean, weights = rng.normal(size=len(codes)), rng.lognormal(0, 1, len(codes))
    z, ratio = draw_cells(np.full(len(codes), 2), rng, 4)
    fit = WeightedFit(ModelSpace(DesignColumns(codes), terms), mean, weights)
    dense = indicators(pd.DataFrame(codes), terms) * np.sqrt(weights)[:, None]

    def residuals(columns, values):
        return values - columns @ np.linalg.lstsq(columns, values, rcond=1e-10)[0]

    scaled = mean * np.sqrt(weights)
    assert fit.space.block_space.rank == np.linalg.matrix_rank(dense)
    assert_allclose(
        fit.block_basis.residuals_of(scaled), residuals(dense, scaled), atol=1e-10
    )
    expected = [
        np.sum(residuals(dense / root[:, None], draw / root) ** 2)
        for draw, root in zip(z.T, np.sqrt(ratio.T), strict=True)
    ]
    assert_allclose(null_in_blocks(fit.block_basis, z, ratio), expected, 1e-8)

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from skmulti import PBAnova, PBTukey
from skmulti._numerics.resampling import Resampler, critical_value, lower_for_ties
from tests.helpers import random_design


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize("estimator", [PBAnova, PBTukey])
def test_workers_do_not_change_a_bit(estimator, backend):
    X, y = random_design(0, effect=0.3)
    alone = estimator(n_resamples=70_000, random_state=1).fit(X, y)
    with joblib.parallel_config(backend=backend):
        shared = estimator(n_resamples=70_000, random_state=1, n_jobs=2).fit(X, y)
    assert_frame_equal(shared.table_, alone.table_, check_exact=True)


def test_chunks_are_bounded_and_independent():
    chunks = list(Resampler(1000, 0).map(lambda rng, size: rng.random(size), 2**10))
    assert [len(chunk) for chunk in chunks] == [256, 256, 256, 232]
    assert len(np.unique(np.concatenate(chunks))) == 1000


def test_progress_bar(capsys):
    PBTukey(verbose=True).fit(*random_design(0))
    assert "9999/9999" in capsys.readouterr().err


def test_the_critical_value_agrees_with_the_p_value():
    null = np.arange(1.0, 100)
    assert critical_value(null, 0.05) == 95
    pvalues, errors = Resampler(99, 0).pvalue(
        [np.sum(null >= 95), np.sum(null >= 95.1)]
    )
    assert pvalues.tolist() == [0.06, 0.05]
    assert errors[1] == pytest.approx(np.sqrt(0.05 * 0.95 / 99))
    assert critical_value(null, 0.001) == np.inf


def test_rounding_does_not_break_a_tie():
    assert lower_for_ties(0.1 + 0.2) <= 0.3
    assert lower_for_ties(-0.3) <= -0.1 - 0.2

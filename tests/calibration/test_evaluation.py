import numpy as np
import pytest

from tests.calibration import evaluation
from tests.helpers import assert_level, rate_tolerance, shortfall

N = 1000
BOUND = 0.075  # the correction for overlap is an approximation


def _case(splitter, learner, n_models):
    is_short = learner == "neighbour" and splitter not in ("5 folds", "10 folds")
    marks = [shortfall("neighbours err together, which no split shows")] * is_short
    return pytest.param(splitter, learner, n_models, marks=marks)


@pytest.mark.parametrize(
    ("splitter", "learner", "n_models"), [_case(*c) for c in evaluation.FOLD_CASES]
)
def test_equal_models_are_seldom_found_to_differ(splitter, learner, n_models):
    level, plain = evaluation.fold_levels(splitter, learner, n_models, N)
    print(level, plain)
    assert level <= BOUND


@pytest.mark.parametrize("case", evaluation.RANK_CASES, ids=str)
def test_the_ranks_are_covered_together_and_the_best_is_kept(case):
    ranks, best = evaluation.rank_coverage(*case, N)
    print(ranks, best)
    assert ranks >= 0.95
    assert best >= 0.95 - rate_tolerance(0.05, N)


def test_audits_hold_their_level_and_cover_small_slices():
    rates = {
        metric: evaluation.audit_rates(metric, 300) for metric in evaluation.METRICS
    }
    print(rates)
    flagged, covered = np.transpose(list(rates.values()))
    assert_level(flagged, 300, may_be_cautious=True)
    assert covered.min() >= 0.925

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn import metrics

from skmulti import FABInterval, InferenceWarning
from skmulti.evaluation import audit_slices
from skmulti.plot import IntervalDisplay
from tests.calibration.evaluation import METRICS, predictions
from tests.helpers import assert_rate, quietly, refusal

N = 600
_rng = np.random.default_rng(0)
SLICES = pd.DataFrame(
    {"site": _rng.choice(list("abcde"), N), "sex": _rng.choice(["F", "M"], N)}
)
Y, PROBABILITY = predictions("probabilities", N, _rng)
LABELS = (PROBABILITY > 0.5) * 1
QUICK = {"n_resamples": 19, "random_state": 0}
PEERS = {
    "error": metrics.zero_one_loss,
    "false_positive_rate": lambda y, p: 1 - metrics.recall_score(y, p, pos_label=0),
    "false_negative_rate": lambda y, p: 1 - metrics.recall_score(y, p),
    "precision": metrics.precision_score,
    "recall": metrics.recall_score,
    "selection_rate": lambda y, p: p.mean(),
    "log_loss": metrics.log_loss,
    "brier": metrics.brier_score_loss,
    "roc_auc": metrics.roc_auc_score,
    "absolute_error": metrics.mean_absolute_error,
    "squared_error": metrics.mean_squared_error,
}


@pytest.mark.parametrize("metric", METRICS)
def test_every_slice_has_scikit_learns_metric(metric):
    predicted = (
        LABELS if METRICS[metric] == "labels" else PROBABILITY.round(2).clip(0.01, 0.99)
    )
    audit = audit_slices(Y, predicted, SLICES, metric=metric, max_order=2, **QUICK)
    assert len(audit.table_) == 5 + 2 + 10
    assert_allclose(audit.overall_, PEERS[metric](Y, predicted))
    for (columns, levels), row in audit.table_.iterrows():
        inside = SLICES[columns.split(" × ")].eq(levels.split(", ")).all(axis=1)
        own, rest = (PEERS[metric](Y[at], predicted[at]) for at in (inside, ~inside))
        assert_allclose([row["estimate"], row["difference"]], [own, own - rest])
        assert row["lower"] <= row["estimate"] <= row["upper"]


@pytest.mark.parametrize(
    ("metric", "predicted", "losses", "family"),
    [
        ("error", LABELS, (Y != LABELS) * 1, "binomial"),
        ("brier", PROBABILITY, (Y - PROBABILITY) ** 2, "normal"),
    ],
)
def test_each_column_has_its_own_fab_intervals(metric, predicted, losses, family):
    table = audit_slices(Y, predicted, SLICES, metric=metric, **QUICK).table_
    expected = (
        FABInterval(family=family, prior="heavy").fit(SLICES["site"], losses).table_
    )
    columns = ["n", "lower", "upper", "shrunken"]
    assert_allclose(table.loc["site", columns], expected[columns], rtol=1e-6)


def test_the_interval_of_an_area_is_delongs_from_all_pairs():
    scores, inside = PROBABILITY.round(1), (SLICES["site"] == "c").to_numpy()
    table = audit_slices(Y, scores, SLICES, metric="roc_auc", **QUICK).table_
    positive, negative = scores[inside & (Y == 1)], scores[inside & (Y == 0)]
    wins = (np.sign(positive[:, None] - negative) + 1) / 2
    variance = sum(stats.sem(wins.mean(axis=axis)) ** 2 for axis in (0, 1))
    area, critical = wins.mean(), stats.t.isf(0.025, min(wins.shape) - 1)
    margin = critical * np.sqrt(variance) / (area * (1 - area))
    expected = special.expit(special.logit(area) + np.array([-margin, margin]))
    assert_allclose(table.loc[("site", "c"), ["lower", "upper"]].tolist(), expected)


@pytest.mark.parametrize("scale", [1, 2.5])
def test_the_pvalue_is_that_of_the_largest_g_test_over_shuffles(scale):
    """A scaled error takes the path of any loss, and a plain one that of a rate."""
    rng, errors = np.random.default_rng(1), (Y != LABELS) * 1.0
    members = pd.get_dummies(SLICES).to_numpy(float)

    def g_tests(events):
        k, n = events @ members, members.sum(axis=0)
        counts = np.array([k, n - k, events.sum() - k, N - n - events.sum() + k])
        rates = np.array([1, -1, 1, -1])[:, None] * events.mean() + [[0], [1], [0], [1]]
        expected = rates * [n, n, N - n, N - n]
        size = np.sqrt(2 * special.rel_entr(counts, expected).sum(axis=0).clip(0))
        return np.sign(k - expected[0]) * size

    null = np.array([g_tests(rng.permutation(errors)).max() for _ in range(4000)])
    expected = (null[:, None] >= g_tests(errors) - 1e-9).mean(axis=0).clip(0.01, 0.99)
    options = {"metric": "absolute_error", "n_resamples": 4000, "random_state": 0}
    table = audit_slices(scale * errors, np.zeros(N), SLICES, **options).table_
    assert_rate(table["pvalue"].clip(0.01, 0.99), expected, 4000, 4000)


@pytest.mark.parametrize("metric", ["error", "recall", "log_loss", "roc_auc"])
def test_a_slice_whose_predictions_are_reversed_is_the_one_that_is_worse(metric):
    scores = np.where(SLICES["site"] == "b", 1 - PROBABILITY, PROBABILITY)
    if metric == "recall":
        scores = np.where(SLICES["site"] == "b", 0, PROBABILITY)
    predicted = (scores > 0.5) * 1 if METRICS[metric] == "labels" else scores
    audit = audit_slices(
        Y, predicted, SLICES, metric=metric, n_resamples=199, random_state=0
    )
    assert audit.table_.index[audit.table_["worse"]].tolist() == [("site", "b")]
    assert audit.summary().table.index[0] == ("site", "b")


def test_tiny_slices_with_rare_errors_do_not_hide_a_real_finding():
    site = np.append(np.repeat([0, 1], [5000, 1000]), np.arange(2, 202))
    errors = np.zeros(len(site), dtype=int)
    errors[:50] = errors[5000:5030] = errors[-2:] = 1
    table = audit_slices(errors, 0 * errors, site, random_state=0).table_
    assert table["worse"].tolist() == [False, True] + [False] * 200


def test_labels_as_text_and_a_function_give_the_same_results():
    plain = audit_slices(Y, LABELS, SLICES, metric="recall", **QUICK).table_
    for names, options in (["no", "yes"], {}), (["well", "ill"], {"pos_label": "ill"}):
        truth, predicted = np.take(names, Y), pd.Categorical(np.take(names, LABELS))
        table = audit_slices(
            truth, predicted, SLICES, metric="recall", **options, **QUICK
        )
        pd.testing.assert_frame_equal(table.table_, plain)
    named = audit_slices(Y, PROBABILITY, SLICES, metric="squared_error", **QUICK)
    own = audit_slices(
        Y, PROBABILITY, SLICES, metric=lambda y, p: (y - p) ** 2, **QUICK
    )
    pd.testing.assert_frame_equal(own.table_, named.table_)


def test_the_workers_and_omitted_rows_change_nothing():
    options = {"metric": "brier", "n_resamples": 999, "random_state": 0}
    plain = audit_slices(Y[1:], PROBABILITY[1:], SLICES[1:], **options)
    gappy = np.append(np.nan, PROBABILITY[1:])
    other = audit_slices(Y, gappy, SLICES, nan_policy="omit", n_jobs=2, **options)
    pd.testing.assert_frame_equal(other.table_, plain.table_)
    assert other.summary().facts["Rows omitted"].startswith("1,")


@pytest.mark.parametrize(
    ("metric", "reason"), [("recall", "positive cases"), ("roc_auc", "both classes")]
)
def test_a_slice_without_the_rows_of_its_metric_is_nan(metric, reason):
    truth = np.where(SLICES["site"] == "a", 0, Y)
    predicted = LABELS if metric == "recall" else PROBABILITY
    with pytest.warns(InferenceWarning, match=f"{reason}.*'site=a'"):
        table = audit_slices(truth, predicted, SLICES, metric=metric, **QUICK).table_
    results = table[["estimate", "lower", "upper", "shrunken", "difference", "pvalue"]]
    assert results.iloc[0].isna().all()
    assert results.iloc[1:].notna().all(axis=None)


@pytest.mark.parametrize("metric", ["error", "absolute_error", "roc_auc"])
def test_a_perfect_model_has_no_worse_slice_and_no_interval_of_no_width(metric):
    predicted = Y + PROBABILITY if metric == "roc_auc" else Y
    table = audit_slices(Y, predicted, SLICES, metric=metric, **QUICK).table_
    assert table["pvalue"].eq(1).all()
    assert (table["upper"] > table["lower"]).all()


def test_the_result_is_stored_without_rows_and_is_drawn():
    with quietly():
        audit = audit_slices(Y, PROBABILITY, SLICES, metric="log_loss", **QUICK)
    stored = pickle.dumps(audit)
    assert len(stored) < 8 * N
    display = IntervalDisplay.from_estimator(pickle.loads(stored))
    assert display.reference == audit.overall_
    assert display.ax_.get_yticklabels()[0].get_text() == "site=a"
    assert "Log loss" in audit._repr_mimebundle_()["text/html"]


BOTH = np.column_stack([1 - PROBABILITY, PROBABILITY])
WORDS = np.take(["case", "control"], Y)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((Y, PROBABILITY, SLICES), {}, "predict(X)"),
        ((Y, LABELS, SLICES), {"metric": "log_loss"}, "predict_proba"),
        ((WORDS, WORDS, SLICES), {"metric": "roc_auc"}, "holds labels"),
        ((Y, BOTH, SLICES), {"metric": "brier"}, "[:, 1]"),
        ((Y, 3 * PROBABILITY, SLICES), {"metric": "brier"}, "from 0 to 1"),
        ((WORDS, WORDS, SLICES), {"metric": "recall"}, "pos_label='case'"),
        ((Y + 1, LABELS + 1, SLICES), {"metric": "recall"}, "pos_label=2"),
        ((Y, LABELS, SLICES), {"metric": "recall", "pos_label": 7}, "one of"),
        ((Y, LABELS, SLICES), {"pos_label": 1}, "no positive class"),
        ((WORDS, LABELS, SLICES), {}, "same labels"),
        ((0 * Y, LABELS, SLICES), {"metric": "recall"}, "no positive cases"),
        ((Y, LABELS[1:], SLICES), {}, "y_pred has 599"),
        ((pd.Series(Y)[::-1], LABELS, SLICES), {}, "different orders"),
        ((Y, LABELS, SLICES.assign(age=PROBABILITY)), {}, "pandas.qcut"),
        ((Y, LABELS, SLICES.assign(sex=None)), {}, 'nan_policy="omit"'),
        ((Y, LABELS, SLICES), {"metric": "f1"}, "'recall'"),
        ((Y, LABELS, SLICES), {"metric": metrics.f1_score}, "one loss for each"),
        ((Y, LABELS, SLICES), {"n_resamples": 5}, "at least 19"),
        ((np.ones(10_001), np.ones(10_001), range(10_001)), {}, "10,000 slices"),
    ],
)
def test_refusals(arguments, options, words):
    assert words in refusal(audit_slices, *arguments, **options)

"""LogCPM."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmulti import InferenceWarning, LogCPM
from tests.helpers import read_expression

RNG = np.random.default_rng(0)
MEANS = RNG.lognormal(2.5, 1.5, 200) * RNG.uniform(0.5, 2, (7, 1))
COUNTS = RNG.poisson(MEANS * RNG.gamma(10, 0.1, MEANS.shape)).astype(float)


def brain_counts():
    return np.rint(read_expression("brawand_brain_counts")[0] / 76)


def test_humans_and_chimpanzees_against_edger():
    """From calcNormFactors and cpm(log=TRUE) in edgeR 3.40."""
    model = LogCPM(method="tmm")
    values = model.fit_transform(brain_counts().iloc[[0, 1, 2, 6, 7, 8]])
    factors = [1.101935, 1.088018, 1.063251, 1.025977, 0.830858, 0.920254]
    first_gene = [5.291039, 5.208433, 5.660187, 5.150251, 5.941578, 6.141318]
    assert_allclose(model.norm_factors_, factors, rtol=0, atol=5e-7)
    assert_allclose(values[:, 0], first_gene, rtol=0, atol=5e-7)


def test_totals_against_edger():
    """From cpm(log=TRUE, prior.count=0.5) in edgeR 3.40."""
    model = LogCPM(method="total", prior_count=0.5)
    values = model.fit_transform([[0, 10, 90], [5, 45, 250]])
    expected = [
        [11.280517, 16.638069, 19.776372],
        [14.219116, 17.211254, 19.665660],
    ]
    assert_allclose(values, expected, rtol=0, atol=5e-7)
    assert_array_equal(model.norm_factors_, 1)
    assert_array_equal(model.library_sizes_, [100, 300])


def slow_factor(sample, reference):
    """The formula of Robinson and Oshlack (2010), with a rank for every gene."""
    genes = pd.DataFrame({"y": sample, "r": reference})
    n, m = genes.sum()
    y, r = genes.query("y > 0 and r > 0").to_numpy().T
    m_values = np.log2((y / n) / (r / m))
    a_values = (np.log2(y / n) + np.log2(r / m)) / 2
    kept = np.ones(len(y), dtype=bool)
    for values, trim in (m_values, 0.3), (a_values, 0.05):
        for ranks in stats.rankdata(values), stats.rankdata(-values):
            kept &= ranks >= np.floor(trim * len(y)) + 1
    weights = kept / ((n - y) / (n * y) + (m - r) / (m * r))
    return 2 ** (weights @ m_values / weights.sum())


@pytest.mark.parametrize("depth", [1, 0.2], ids=["deep", "many ties"])
def test_new_samples_against_the_slow_twin(depth):
    counts = np.floor(depth * COUNTS)
    train = counts[:4, counts[:4].any(axis=0)]
    quartiles = np.quantile(train, 0.75, axis=1) / train.sum(axis=1)
    reference = counts[np.abs(quartiles - quartiles.mean()).argmin()]
    factors = np.array([slow_factor(sample, reference) for sample in counts])
    factors /= stats.gmean(factors[:4])
    sizes = (counts.sum(axis=1) * factors)[:, None]
    prior = 2 * sizes / sizes[:4].mean()

    model = LogCPM(method="tmm").fit(counts[:4])
    assert_array_equal(model.reference_, reference)
    assert_allclose(model.norm_factors_, factors[:4])
    expected = np.log2(1e6 * (counts + prior) / (sizes + 2 * prior))
    assert_allclose(model.transform(counts), expected)


def test_genes_without_reads_change_nothing():
    padded = LogCPM().fit_transform(np.hstack([COUNTS, np.zeros((7, 900))]))
    assert_allclose(padded[:, :200], LogCPM().fit_transform(COUNTS))
    assert np.ptp(padded[:, 200:]) == 0


def test_depth_alone_changes_nothing():
    values = LogCPM().fit_transform(np.outer([1, 3, 10], COUNTS[0]))
    assert_allclose(values, values[[0, 0, 0]])


def test_missing_counts_do_not_raise_the_other_genes():
    counts = np.outer([1, 2, 3], COUNTS[0])
    counts[0, counts[0] > 50] = np.nan
    values = LogCPM(nan_policy="omit").fit_transform(counts)
    assert_allclose(values[0], np.where(np.isnan(counts[0]), np.nan, values[1]))
    with pytest.raises(ValueError, match="total too low"):
        LogCPM(method="total", nan_policy="omit").fit(counts)


@pytest.mark.parametrize("method", ["tmm", "total"])
def test_an_empty_library(method):
    counts = pd.DataFrame(np.vstack([COUNTS, np.zeros(200)]), index=list("abcdefgh"))
    model = LogCPM(method=method).fit(COUNTS)
    expected = model.transform(COUNTS)
    for call in model.fit, model.transform:
        with pytest.raises(ValueError, match=r"no reads in 1 sample \('h'\). Drop"):
            call(counts)
    model.set_params(nan_policy="omit")
    with pytest.warns(InferenceWarning, match="gets NaN"):
        values = model.fit_transform(counts)
    assert_allclose(values[:-1], expected)
    assert np.isnan([*values[-1], model.norm_factors_[-1]]).all()
    with pytest.raises(ValueError, match="no reads at all"):
        model.fit(0 * counts)


def test_undetected_genes_in_rows_suggest_transposing():
    with pytest.raises(ValueError, match=r"no reads.*transpose"):
        LogCPM().fit(np.vstack([COUNTS.T, np.zeros(7)]))


def test_negative_counts():
    counts = pd.DataFrame({"a": [1, 2], "b": [3, -1]})
    model = LogCPM().fit(counts.abs())
    for call in model.fit, model.transform:
        with pytest.raises(ValueError, match=r"1 negative value \(column 'b'\)"):
            call(counts)


def test_a_sample_that_shares_no_gene_with_the_reference():
    model = LogCPM().fit([[5, 7, 0]])
    with pytest.warns(InferenceWarning, match="Only the total count"):
        values = model.transform([[0, 0, 9]])
    assert_allclose(
        values, LogCPM(method="total").fit([[5, 7, 0]]).transform([[0, 0, 9]])
    )


def test_mostly_zero_counts():
    counts = np.random.default_rng(0).poisson(0.2, (20, 2000))
    with pytest.warns(InferenceWarning, match="three quarters"):
        model = LogCPM().fit(counts)
    assert_array_equal(model.reference_, counts[np.sqrt(counts).sum(axis=1).argmax()])


def test_logs_are_refused_and_estimated_counts_are_not():
    with pytest.raises(ValueError, match="logarithms or shares"):
        LogCPM().fit(np.log2(COUNTS + 1))
    quarters, whole = (LogCPM(method="tmm").fit(own) for own in (COUNTS / 4, COUNTS))
    assert_allclose(quarters.norm_factors_, whole.norm_factors_)


def test_ten_species_bring_no_warning():
    assert_allclose(LogCPM().fit(brain_counts()).norm_factors_.prod(), 1)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"method": "TMM"}, "'tmm', 'total'"),
        ({"prior_count": 0}, "prior_count"),
        ({"nan_policy": "drop"}, "'omit'"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        LogCPM(**params).fit(COUNTS)

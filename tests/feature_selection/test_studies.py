"""The steps around the test: the filter, donors, several factors and intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import optimize, sparse

from skmulti import (
    Anova,
    DifferentialExpression,
    InferenceWarning,
    LogCPM,
    LowCountFilter,
    SampleNormalizer,
)
from skmulti.datasets import make_expression
from skmulti.feature_selection._moderation import raw_factors
from skmulti.plot import ExpressionDisplay, SampleDisplay, VolcanoDisplay
from tests.helpers import assert_level, quietly, read_data


def read_study(matrix, samples):
    X, table = (read_data(f"expression/{name}") for name in (matrix, samples))
    return X.set_index(X.columns[0]).T, table.set_index(table.columns[0])


def log_counts(counts, y):
    kept = LowCountFilter().set_output(transform="pandas").fit_transform(counts, y)
    return LogCPM(method="tmm").set_output(transform="pandas").fit_transform(kept)


def donor_study(seed, n_genes=4, times=3, sites=1, replicates=1, sizes=(4, 5, 3, 6)):
    """Two crossed factors between donors, of unequal sizes, and two within."""
    rng = np.random.default_rng(seed)
    cell = np.repeat(np.arange(4), sizes)
    grid = np.indices((len(cell), times, sites, replicates)).reshape(4, -1)
    donor = grid[0]
    y = pd.DataFrame(
        {"A": cell[donor] // 2, "B": cell[donor] % 2, "time": grid[1], "site": grid[2]}
    )
    X = rng.normal(size=(len(cell), n_genes))[donor] + rng.normal(
        size=(len(y), n_genes)
    )
    return X, y.loc[:, y.nunique() > 1], donor


def test_the_filter_and_the_interval_are_those_of_edger_and_limma():
    """The values are from edgeR 3.40 and limma 3.54."""
    counts, samples = read_study("pickrell_counts.csv.gz", "pickrell_samples.csv")
    X = log_counts(counts, samples["gender"])
    assert X.shape[1] == 6246
    with quietly():
        model = DifferentialExpression(method="moderated_t").fit(X, samples["gender"])
    columns = ["estimate", "lower", "upper", "statistic", "mean"]
    found = model.table_.loc["ENSG00000129824", columns].astype(float)
    assert_allclose(found, [7.382838, 7.169897, 7.595779, 69.13966, 3.0359], atol=5e-5)


def test_the_interaction_in_the_flu_study_is_that_of_limma():
    X, samples = read_study("flu.csv.gz", "flu_samples.csv")
    model = DifferentialExpression(method="moderated_t", term="condition:hours")
    model.fit(X, samples[["condition", "hours"]], subject=samples["subject"])
    assert model.get_support().sum() == 367
    found = model.table_.loc["SPATS2L", ["estimate", "statistic"]].astype(float)
    assert_allclose(found, [2.866326, 13.68894], rtol=1e-6)
    assert "First 10 of 4,147" in str(model.summary())


@pytest.mark.parametrize("sizes", [(3, 5), (25, 30)])
def test_the_filter_is_its_rule_for_dense_and_sparse_counts(sizes):
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], sizes)
    counts = rng.poisson(rng.uniform(0.3, 3, (len(y), 1)) * rng.lognormal(1.5, 1, 300))
    libraries = counts.sum(axis=1, keepdims=True)
    needed = min(sizes[0], 10 + 0.7 * (sizes[0] - 10))
    n_expressed = np.sum(counts / libraries >= 10 / np.median(libraries), axis=0)
    expected = (n_expressed >= needed) & (counts.sum(axis=0) >= 15)
    assert 0 < expected.mean() < 1
    for X in counts, sparse.csr_array(counts):
        assert_array_equal(LowCountFilter().fit(X, y).get_support(), expected)
    assert sparse.issparse(LowCountFilter().fit_transform(X, y))
    by_age = LowCountFilter().fit(counts, rng.normal(size=len(y)))
    assert_array_equal(by_age.support_, LowCountFilter().fit(counts).support_)


def test_the_filter_explains_bad_counts():
    with pytest.warns(InferenceWarning, match="No gene is kept.*raw counts"):
        LowCountFilter().fit(np.ones((4, 5)))
    with pytest.raises(ValueError, match=r"Negative values.*raw counts"):
        LowCountFilter().fit(-np.ones((4, 5)))


@pytest.mark.parametrize(("sites", "replicates"), [(1, 1), (2, 1), (3, 2)])
@pytest.mark.parametrize("terms", [None, [("A", "time"), ("B", "time")]])
def test_every_term_is_tested_as_anova_does(sites, replicates, terms):
    X, y, donor = donor_study(0, 2, sites=sites, replicates=replicates)
    if terms:
        y = y[["A", "B", "time"]]
    stated = terms and ["A", "B", "time", *terms]
    with quietly():
        anova = Anova(subject="id", ss_type=3, terms=stated)
        tables = [anova.fit(y.assign(id=donor), gene).table_ for gene in X.T]
    names = tables[0].dropna(subset="pvalue").index
    assert len(names) >= 5
    for term in set(names) - {"Intercept"}:
        model = DifferentialExpression(method="t", omnibus="f", terms=terms, term=term)
        table = model.fit(X, y, subject=donor).table_
        found = table["statistic"] ** (1 if "df_error" in table else 2)
        expected = [own.loc[term, "statistic"] for own in tables]
        assert_allclose(found, expected, err_msg=term)


def test_several_factors_without_donors_are_tested_as_anova_does():
    X, y, _ = donor_study(1, 1)
    expected = Anova(ss_type=3).fit(y, X[:, 0]).table_["pvalue"]
    for term in "A", "time", "A:B", "B:time", "A:B:time":
        model = DifferentialExpression(method="t", omnibus="f", term=term).fit(X, y)
        assert_allclose(model.pvalues_, expected[term])


@pytest.mark.parametrize("method", ["moderated_t", "huber", "welch"])
def test_a_class_of_donors_is_tested_on_their_means(method):
    X, y, donor = donor_study(2, 50)
    kept = np.arange(len(X)) % 7 > 0
    X, y, donor = pd.DataFrame(X)[kept], y["A"][kept], donor[kept]
    model = DifferentialExpression(method=method)
    expected = model.fit(X.groupby(donor).mean(), y.groupby(donor).first()).table_
    assert_frame_equal(model.fit(X, y, subject=donor).table_, expected)


@pytest.mark.parametrize("target", ["classes", "continuous"])
def test_a_factor_within_donors_allows_for_gaps_and_covariates(target):
    X, y, donor = donor_study(3, 50)
    rng = np.random.default_rng(0)
    X[rng.random(X.shape) < 0.1] = np.nan
    covariates = pd.DataFrame({"quality": rng.normal(size=len(X)), "age": donor**1.5})
    kept = np.arange(len(X)) % 7 > 0
    X, y, donor, covariates = X[kept], y["time"][kept], donor[kept], covariates[kept]
    model = DifferentialExpression(method="t", nan_policy="omit", target=target)
    paired = covariates.assign(donor=pd.Categorical(donor))
    expected = model.fit(X, y, paired).table_
    assert_frame_equal(model.fit(X, y, covariates, donor).table_, expected)


def test_the_order_of_the_samples_does_not_matter():
    X, y, donor = donor_study(4, 30, sites=2, replicates=2)
    order = np.random.default_rng(0).permutation(len(X))
    for term in "A", "B:time", "time:site":
        model = DifferentialExpression(term=term)
        expected = model.fit(X, y, subject=donor).table_
        model.fit(X[order], y.iloc[order], subject=100 - donor[order])
        assert_frame_equal(model.table_, expected)


def test_doubtful_donors_are_named():
    X, y, donor = donor_study(5)
    mislabelled = y["A"].where(y.index != 4, 1)
    with pytest.raises(
        ValueError, match=r"not within 1\. A subject can be in only one"
    ):
        DifferentialExpression().fit(X, mislabelled, subject=donor)
    with pytest.warns(InferenceWarning, match="only one subject: True"):
        DifferentialExpression().fit(X, donor == 0, subject=donor)
    data = X[1:], y[1:], None, donor[1:]
    with pytest.raises(ValueError, match=r"1 of 18 subjects lack.*omit"):
        DifferentialExpression(term="A").fit(*data)
    with pytest.warns(InferenceWarning, match="left out"):
        model = DifferentialExpression(term="A", nan_policy="omit").fit(*data)
    complete = DifferentialExpression(term="A").fit(X[3:], y[3:], subject=donor[3:])
    assert_frame_equal(model.table_, complete.table_)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"term": "C"}, "not a column of y"),
        ({"term": "A:B", "terms": ["A", "B"]}, "not in the model"),
        ({"term": "A:B", "control": 0}, "neither control nor contrasts"),
        ({"term": "time", "contrasts": "means"}, "must sum to zero"),
        ({"term": "A", "method": "welch"}, "cannot take several factors"),
    ],
)
def test_bad_terms(params, message):
    X, y, donor = donor_study(6)
    with pytest.raises(ValueError, match=message):
        DifferentialExpression(**params).fit(X, y, subject=donor)


def test_an_empty_cell_is_named():
    X, y, donor = donor_study(6, sizes=(4, 4, 4, 0))
    with pytest.raises(ValueError, match="combinations of 'A', 'B' have no samples"):
        DifferentialExpression(term="A").fit(X, y, subject=donor)


@pytest.mark.parametrize("params", [{}, {"omnibus": "f"}, {"contrasts": "means"}])
@pytest.mark.parametrize("method", ["auto", "huber"])
def test_absorbing_the_patients_changes_nothing(params, method, monkeypatch):
    X, y, donor = donor_study(7, 60)
    rng = np.random.default_rng(0)
    X *= 1 + y[["time"]].to_numpy()
    X[rng.random(X.shape) < 0.25] = np.nan
    X[y["time"] == 0, 0] = np.nan
    covariates = {"donor": pd.Categorical(donor), "x": rng.normal(size=len(X))}

    def tables():
        model = DifferentialExpression(method=method, nan_policy="omit", **params)
        with quietly():
            model.fit(X, y["time"], covariates)
        return model.table_, pickle.loads(pickle.dumps(model)).contrasts_

    absorbed = tables()
    monkeypatch.setattr("skmulti._model.wide.model._LEAST_BLOCKS", 1000)
    for found, expected in zip(absorbed, tables(), strict=True):
        assert_frame_equal(found, expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "welch", "huber", "w24"])
@pytest.mark.parametrize("params", [{}, {"contrasts": "control"}])
def test_an_interval_leaves_out_zero_if_its_test_rejects(method, params):
    X, y, _ = make_expression((6, 7, 8), 600, random_state=0)
    with quietly():
        model = DifferentialExpression(method=method, alpha=0.2, **params).fit(X, y)
    for table in model.table_, model.contrasts_, model.pairs_:
        clear = table[(table["pvalue"] - 0.2).abs() > 1e-4]
        assert_array_equal(clear["lower"] * clear["upper"] > 0, clear["pvalue"] < 0.2)
    assert_allclose(model.table_["mean"], X.mean())


def test_familywise_selection_is_holms():
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    X, y, _ = make_expression(n_genes=400, random_state=0)
    table = DifferentialExpression(selection="fwer").fit(X, y).table_
    selected, adjusted, *_ = multitest.multipletests(table["pvalue"], method="holm")
    assert selected.any()
    assert_array_equal(table["selected"], selected)
    assert_allclose(table["adjusted_pvalue"], adjusted)


def null_donor_studies(term, selection, seeds):
    """The share of studies that select anything, and the intervals' coverage."""
    n_studies, n_wrong, coverage = len(seeds), 0, 0
    model = DifferentialExpression(term=term, selection=selection)
    for seed in seeds:
        X, y, donor = donor_study(seed, 300, sizes=(2, 2, 3, 3))
        sd = np.sqrt(4 / np.random.default_rng([1, seed]).chisquare(4, 300))
        with quietly():
            table = model.fit(X * sd, y[["A", "time"]], subject=donor).table_
        n_wrong += table["selected"].any()
        coverage += np.mean(table["lower"] * table["upper"] < 0) / n_studies
    return n_wrong / n_studies, coverage


@pytest.mark.simulation
def test_three_samples_from_each_donor_keep_the_error_rate():
    """Without any true effect, the FDR is the chance of selecting anything."""
    cases = [("A", "fdr"), ("A", "fwer"), ("time", "fdr"), ("A:time", "fdr")]
    seeds = np.arange(2000).reshape(4, 500).tolist()
    levels, coverage = np.transpose(
        [null_donor_studies(*case, own) for case, own in zip(cases, seeds, strict=True)]
    )
    assert_level(levels, 500, may_be_cautious=True)
    assert min(coverage) > 0.945


@pytest.mark.parametrize("has_trend", [True, False])
def test_the_default_follows_a_trend_in_the_variance(has_trend):
    rng = np.random.default_rng(0)
    counts, y = rng.poisson(rng.lognormal(4, 1.5, 1000), (8, 1000)), [0, 1] * 4
    X = LogCPM().fit_transform(counts) if has_trend else rng.normal(size=(8, 1000))
    default = DifferentialExpression().fit(X, y)
    stated = DifferentialExpression(trend=has_trend).fit(X, y)
    assert_allclose(default.pvalues_, stated.pvalues_)
    assert ("with a trend" in default.summary().facts["Method"]) == has_trend
    assert (
        np.ndim(DifferentialExpression(method="moderated_t").fit(X, y).prior_var_) == 0
    )


def test_the_median_ratio_is_not_misled_by_missing_proteins():
    table = read_data("expression/ubilength_proteins.csv.gz")
    X = np.log2(table.set_index(table.columns[0]).T.replace(0, np.nan))

    def largest_shift(values):
        means = pd.DataFrame(values).dropna(axis=1).groupby(X.index.str[:4]).mean()
        return np.ptp((means - means.iloc[0]).median(axis=1))

    def shift_by(method):
        normalizer = SampleNormalizer(method=method, nan_policy="omit")
        return largest_shift(normalizer.fit_transform(X))

    with pytest.warns(InferenceWarning, match='method="stable"'):
        assert shift_by("median") > 0.5
    assert max(shift_by("median_ratio"), shift_by("stable")) < 0.1


def test_the_median_ratio_recovers_shifts_when_faint_values_are_lost():
    rng = np.random.default_rng(0)
    profile, shifts = rng.normal(size=300), rng.normal(size=(6, 1))
    X = np.where(profile + shifts < -1, np.nan, profile + shifts)
    model = SampleNormalizer(method="median_ratio", nan_policy="omit")
    values = model.fit_transform(X)
    assert np.nanstd(values - profile) < 1e-3
    assert_allclose(model.transform(X[:1] + 5), values[:1])


def test_the_map_names_the_bad_yeast_replicates():
    counts, samples = read_study("yeast_counts.csv.gz", "yeast_samples.csv")
    X = log_counts(counts, samples["strain"])
    display = SampleDisplay.from_data(X, samples["strain"])
    named = {text.get_text() for text in display.labels_}
    assert named == set(samples.index[samples["bad"]])


@pytest.mark.parametrize("kind", ["map", "distribution"])
def test_the_samples_are_drawn_by_their_components(kind):
    X, y, _ = make_expression((8, 8), 500, random_state=0)
    assert not SampleDisplay.from_data(X, y, kind=kind).labels_
    X.iloc[3] += 3 * (X.iloc[3] - X.mean())
    display = SampleDisplay.from_data(X, y, kind=kind)
    assert [text.get_text() for text in display.labels_] == [str(X.index[3])]
    left, sizes, _ = np.linalg.svd(X - X.mean(), full_matrices=False)
    found = display.table[["pc1", "pc2"]].abs()
    assert_allclose(found, np.abs(left * sizes)[:, :2], atol=1e-6)
    assert_allclose(display.table["median"], X.median(axis=1))


def test_the_best_genes_are_drawn_by_class():
    X, y, _ = make_expression((4, 6), 200, random_state=0)
    model = DifferentialExpression().fit(X, y)
    display = ExpressionDisplay.from_estimator(model, X, y, n_genes=3)
    best = model.table_["pvalue"].nsmallest(3).index
    drawn = display.points_[1].get_offsets()[:, 1]
    assert_allclose(drawn, X[best].to_numpy()[4:].ravel())
    with pytest.raises(ValueError, match="lacks the genes 'TP53'"):
        ExpressionDisplay.from_data(X, y, "TP53")


@pytest.mark.parametrize("seed", range(3))
def test_the_names_on_a_volcano_cover_no_point(seed):
    X, y, _ = make_expression(n_genes=3000, random_state=seed)
    display = VolcanoDisplay.from_estimator(DifferentialExpression().fit(X, y))
    display.figure_.canvas.draw()
    points = display.ax_.transData.transform(display.points_.get_offsets())
    assert len(display.labels_) >= 6
    for text in display.labels_:
        assert not text.get_window_extent().count_contains(points)


def test_the_variance_factors_maximise_the_restricted_likelihood():
    """Each gene has its best variance, and the prior is worth ten genes."""
    rng, df = np.random.default_rng(0), np.array([2.0, 5.0, 9.0])
    sum_sq = rng.chisquare(df, (400, 3)) * [4, 0.5, 1] * rng.lognormal(size=(400, 1))
    with_prior = np.vstack([sum_sq, np.tile(df, (10, 1))])

    def deviance(free):
        logs = np.append(free, 0)
        return np.mean(df.sum() * np.log(with_prior @ np.exp(-logs)) + df @ logs)

    best = optimize.minimize(deviance, [0, 0], method="Powell", tol=1e-12).x
    found = raw_factors(sum_sq.T, np.tile(df[:, None], 400))
    assert_allclose(found, np.exp(np.append(best, 0)), rtol=1e-4)


def selects_anything(n, seed):
    X, y, _ = make_expression(n, 1000, changed=0, spread_ratio=2, random_state=seed)
    with quietly():
        return DifferentialExpression().fit(X, y).get_support().any()


@pytest.mark.simulation
def test_a_small_noisy_class_keeps_the_error_rate():
    sizes, seeds = [(20, 4), (12, 3), (6, 6, 3)], np.arange(2100).reshape(3, 700)
    levels = [
        np.mean([selects_anything(n, int(seed)) for seed in own])
        for n, own in zip(sizes, seeds, strict=True)
    ]
    assert_level(levels, 700, may_be_cautious=True)

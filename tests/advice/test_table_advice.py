"""Follow each way out that a message about a table gives, and check the answer."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, permutation_test_score

import skmulti
from skmulti import (
    Anova,
    CrossFitEncoder,
    FABEncoder,
    FABInterval,
    GLMAnova,
    MeanComparisons,
    MixedAnova,
    PBAnova,
    anova,
)
from tests.helpers import refusal

RNG = np.random.default_rng(0)
ARM = pd.Series(np.repeat(["drug", "placebo"], 30), name="arm")
Y = pd.Series(RNG.normal(size=60) + (ARM == "drug"))
DRUG, PLACEBO = Y[:30], Y[30:]
PVALUE = stats.ttest_ind(DRUG, PLACEBO).pvalue


def pvalue(model, term="arm"):
    return model.table_.loc[term, "pvalue"]


def suggested(message, pattern, **names):
    """The value of the code in a message that a pattern matches."""
    return eval(re.search(pattern, message)[0], {**vars(skmulti), "numpy": np, **names})


def test_rows_in_another_order():
    shuffled = Y.sample(frac=1, random_state=0)
    message = refusal(Anova().fit, ARM, shuffled)
    by_name = suggested(message, r"y\.loc\S+\]", X=ARM, y=shuffled)
    assert_allclose(pvalue(Anova().fit(ARM, by_name)), PVALUE)
    relabelled = Y.set_axis(shuffled.index)
    by_position = suggested(message, r"y\.to_numpy\(\)", y=relabelled)
    assert_allclose(pvalue(Anova().fit(ARM, by_position)), PVALUE)


@pytest.mark.parametrize("rename", [str.upper, lambda name: name.replace("-", ".")])
def test_names_that_a_program_has_changed(rename):
    names = pd.Index([f"s-{i}" for i in range(60)])
    X, y = ARM.set_axis(names), Y.set_axis(names.map(rename))
    assert_allclose(pvalue(Anova().fit(X, y)), PVALUE)
    assert "different orders" in refusal(Anova().fit, X, y[::-1])


def test_the_permutation_test_of_scikit_learn_takes_an_array():
    clear, folds = Y + 5 * (ARM == "drug"), KFold(3, shuffle=True, random_state=0)
    found = permutation_test_score(
        Anova(), ARM.to_frame(), clear.to_numpy(), cv=folds, n_permutations=19
    )
    assert found[-1] == 0.05


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("drug", "drug "),
        ("drug", "\ufeffdrug"),
        ("drug", "ｄｒｕｇ"),
        ("café", "cafe\u0301"),
        ("5 μg", "5\u00a0\u00b5g"),
        ("a b", "a  b"),
    ],
)
def test_one_label_that_is_stored_in_two_ways(clean, typed, dtype):
    arm = ARM.replace("drug", clean)
    mixed = arm.mask(arm.index < 9, typed).astype(dtype)
    model = Anova().fit(mixed, Y)
    assert set(model.cells_.index) == {clean, "placebo"}
    assert_allclose(pvalue(model), PVALUE)
    for fitted in Anova().fit(arm, Y), Anova().fit(arm.replace(clean, typed), Y):
        assert_allclose(fitted.predict(mixed)[:30], DRUG.mean())


@pytest.mark.parametrize("slip", ["Drug", "drug.", "dr ug"])
def test_labels_that_differ_in_case(slip):
    typed = ARM.mask(ARM.index < 9, slip)
    message = refusal(Anova().fit, typed, Y)
    merged = eval("typed" + re.search(r"\.replace\(.*?\)", message)[0])
    assert_allclose(pvalue(Anova().fit(merged, Y)), PVALUE)
    apart = stats.f_oneway(Y[:9], Y[9:30], PLACEBO).pvalue
    assert_allclose(pvalue(Anova().fit(typed.astype("category"), Y)), apart)
    assert "differ only in case" in refusal(Anova().fit(ARM, Y).predict, typed)


def test_a_space_between_digits_counts():
    assert_allclose(
        pvalue(Anova().fit(ARM.map({"drug": "1 11", "placebo": "11 1"}), Y)), PVALUE
    )


def test_a_label_that_may_be_missing():
    typed = ARM.mask(ARM.index < 9, "NA")
    message = refusal(Anova().fit, typed, Y)
    call = "typed" + re.search(r"\.replace\(.*?\)", message)[0]
    model = Anova(nan_policy="omit").fit(eval(call, {"numpy": np, "typed": typed}), Y)
    assert_allclose(pvalue(model), stats.ttest_ind(Y[9:30], PLACEBO).pvalue)
    assert "NA" in Anova().fit(typed.astype("category"), Y).cells_.index
    assert "missing value" in refusal(Anova().fit(ARM, Y).predict, typed)
    outcome = pd.Series(["yes", "no", "NA"] * 20)
    assert "missing value" in refusal(GLMAnova(family="binomial").fit, ARM, outcome)


@pytest.mark.parametrize("encoder", [FABEncoder(), CrossFitEncoder(Anova())])
def test_an_encoder_takes_its_columns_as_they_are(encoder):
    X = pd.DataFrame({"g": np.repeat(["AA", "aa", "NA", "", "Aa", "b"], 10)})
    encoded = encoder.fit(X, np.arange(60.0) + Y).transform(X)
    assert len(np.unique(encoded[:, 0])) == 6


def test_numbers_that_nearly_tie():
    dose = pd.Series(np.repeat([0, 0.1 + 0.2 - 0.3, 1, 1], 15), name="arm")
    assert ".round(9)" in refusal(Anova().fit, dose, Y)
    assert_allclose(pvalue(Anova().fit(dose.round(9), Y)), PVALUE)


def test_ages():
    X = pd.DataFrame({"arm": ARM, "age": RNG.integers(30, 71, 60)})
    message = refusal(Anova().fit, X, Y)
    covariates = suggested(message, r"(?<=covariates=)\[.*?\]")
    slope = LinearRegression().fit(X.assign(arm=ARM == "drug"), Y).coef_[1]
    model = Anova(covariates=covariates).fit(X, Y)
    assert_allclose(model.slopes_.loc["age", "estimate"], slope)
    model = Anova(max_order=1).fit(X.astype("category"), Y)
    assert model.table_.loc["age", "df"] == X["age"].nunique() - 1


@pytest.mark.parametrize(
    "levels",
    [
        np.tile([0.5, 1, 2, 4], 15),
        np.tile(np.arange(30) * 7 + 40, 2),
        np.tile(np.linspace(0.1, 3, 12), 5),
        np.random.default_rng(0).integers(0, 15, 60),
        np.random.default_rng(0).integers(1995, 2010, 60),
    ],
)
def test_doses_blocks_codes_and_years_stay_factors(levels):
    model = Anova(max_order=1).fit(pd.DataFrame({"arm": ARM, "f": levels}), Y)
    assert model.table_.loc["f", "df"] == len(set(levels)) - 1


@pytest.mark.parametrize(
    "options", [{"alternative": "greater"}, {"contrasts": "control"}]
)
def test_a_direction_needs_its_control(options):
    message = refusal(MeanComparisons(**options).fit, ARM, Y)
    control = suggested(message, r"(?<=control=)'\w+'")
    options = options | {"alternative": "greater", "control": control}
    table = MeanComparisons(**options).fit(ARM, Y).table_
    assert_allclose(table["estimate"], DRUG.mean() - PLACEBO.mean())
    assert_allclose(table["pvalue"], PVALUE / 2)
    assert_allclose(MeanComparisons().fit(ARM, Y).table_["pvalue"], PVALUE)


def test_cases_and_controls():
    is_case = np.r_[np.arange(30) < 20, np.arange(30) < 10]
    outcome = pd.Series(np.where(is_case, "case", "control"))
    for kind in GLMAnova, FABInterval:
        assert "pos_label='case'" in refusal(kind(family="binomial").fit, ARM, outcome)
    for y, pos_label in [
        (outcome, "case"),
        (pd.Series(2 - is_case), 1),
        (pd.Categorical(outcome, ["control", "case"]), None),
        (np.where(is_case, "Yes", "No"), None),
    ]:
        model = GLMAnova(family="binomial", pos_label=pos_label).fit(ARM, y)
        assert_allclose(model.compare(control="placebo").table_["ratio"], 4)
        assert_allclose(model.score(ARM, y), 1 - stats.entropy([1, 2], base=2))
    assert "one of y's" in refusal(model.set_params(pos_label="ill").fit, ARM, outcome)
    assert "binomial" in refusal(GLMAnova(pos_label=1).fit, ARM, is_case)


UNORDERED = [
    ["low", "medium", "high"],
    ["Baseline", "Week 2", "Month 3"],
    ["Jan", "Feb", "Mar"],
    ["11/15/2023", "1/10/2024", "3/1/2024"],
]
ORDERED = [["Week 1", "Week 2", "Week 12"], ["2023-11-15", "2024-01-10", "2024-03-01"]]
REAL_TIMES = {"Day -7": [-7, -1, 3], "Week 1": [1, 2, 12], "2023-11-15": [0, 56, 107]}
VISIT = np.tile(np.arange(3), 20)


def steps(visits):
    model = MeanComparisons(contrasts="consecutive").fit(visits, Y)
    return model.table_["estimate"].to_numpy(), " ".join(model.summary().notes)


def serial(visits):
    X = pd.DataFrame({"id": np.arange(60) // 3, "visit": visits})
    model = MixedAnova(subject="id", time="visit", correlation="ar1").fit(X, Y)
    return model.log_likelihood_, model.summary().facts["Order of times"]


@pytest.mark.parametrize("analyse", [steps, serial])
@pytest.mark.parametrize(
    "labels", [*UNORDERED, ["Day -7", "Day -1", "Day 3"], *ORDERED]
)
def test_text_where_the_order_matters(analyse, labels):
    visits = pd.Series(np.array(labels)[VISIT])
    if labels not in ORDERED:
        assert "pandas.Categorical" in refusal(analyse, visits)
        assert "pandas.Categorical" in refusal(analyse, visits.astype("category"))
        visits = pd.Categorical(visits, categories=labels, ordered=True)
    found, shown = analyse(visits)
    times = np.array(REAL_TIMES.get(labels[0], [0, 1, 2]))[VISIT]
    assert_allclose(found, analyse(pd.Series(times))[0])
    assert ", ".join(map(repr, labels)) in shown


PERSON = np.arange(60) // 3
TRIAL = pd.DataFrame({"arm": ARM, "t": VISIT, "id": PERSON})
REPEATED = Y + RNG.normal(size=20)[PERSON]
MEANS = REPEATED.groupby(PERSON).mean()
BETWEEN = stats.ttest_ind(MEANS[:10], MEANS[10:]).pvalue


@pytest.mark.parametrize("name", ["id", "chick"])
@pytest.mark.parametrize("kind", [Anova, MixedAnova])
def test_subjects_as_a_factor(kind, name):
    X = TRIAL.rename(columns={"id": name})
    message = refusal(kind().fit, X, REPEATED)
    subject = suggested(message, r"(?<=subject=)'\w+'")
    assert_allclose(pvalue(kind(subject=subject).fit(X, REPEATED)), BETWEEN, 1e-5)
    fixed = kind(terms=["t", name]).fit(X.drop(columns="arm"), REPEATED)
    assert fixed.table_.loc[name, "df"] == 19


def test_counts_within_subjects():
    counts = np.rint(np.exp(REPEATED))
    assert "cluster='id'" in refusal(GLMAnova().fit, TRIAL, counts)
    found = GLMAnova(cluster="id", max_order=1).fit(TRIAL, counts).compare("arm")
    totals = counts.groupby(PERSON).sum().to_numpy()
    of_totals = GLMAnova(dispersion="sandwich").fit(ARM[::3].to_frame(), totals)
    assert_allclose(found.table_["pvalue"], of_totals.compare().table_["pvalue"], 1e-3)
    yes_or_no = MixedAnova(subject="id").fit(TRIAL, 1.0 * (REPEATED > 0.5))
    assert "cluster" in " ".join(yes_or_no.summary().notes)


@pytest.mark.parametrize(
    "model",
    [
        Anova(subject="id"),
        MixedAnova(subject="id"),
        MixedAnova(random="id"),
        MixedAnova(subject="id", time="t", correlation="compound"),
    ],
)
def test_numbers_that_restart_in_each_arm(model):
    restarting = TRIAL.assign(id=PERSON % 10 + 1)
    assert "between" in refusal(model.fit, restarting, REPEATED)
    options = {"random": None} if isinstance(model, MixedAnova) else {}
    model = type(model)(**model.get_params() | options)
    model.set_params(subject="id", between="arm").fit(restarting, REPEATED)
    assert_allclose(pvalue(model), BETWEEN, 1e-5)


@pytest.mark.parametrize("kind", [MeanComparisons, skmulti.PBTukey])
def test_comparisons_of_numbers_that_restart(kind):
    restarting = TRIAL.assign(id=PERSON % 10 + 1)
    model = kind(subject="id", factors="arm", random_state=0)
    assert "between='arm'" in refusal(model.fit, restarting, REPEATED)
    expected = model.fit(TRIAL, REPEATED).table_
    assert_frame_equal(
        model.set_params(between="arm").fit(restarting, REPEATED).table_, expected
    )


def test_a_crossover_says_that_nothing_is_between():
    crossover = TRIAL.assign(id=PERSON % 10 + 1)
    model = Anova(subject="id", between=[]).fit(crossover, REPEATED)
    assert_allclose(pvalue(model), stats.ttest_rel(MEANS[:10], MEANS[10:]).pvalue)


@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_the_call_that_keeps_incomplete_subjects(nan_policy):
    kept = (VISIT < 2) | (PERSON % 2 == 0)
    X, y = TRIAL.assign(id=PERSON % 10)[kept], REPEATED[kept]
    model = Anova(subject="id", between="arm", nan_policy=nan_policy)
    mixed = suggested(refusal(model.fit, X, y), r"MixedAnova\(.*?\)").fit(X, y)
    expected = MixedAnova(subject="id", time="t").fit(TRIAL[kept], y)
    assert "arm" in mixed.table_.index
    assert_allclose(mixed.table_["pvalue"], expected.table_["pvalue"], 1e-6)


def test_people_crossed_with_items():
    item = np.arange(60) % 6
    X = pd.DataFrame({"id": np.arange(60) // 6, "item": item, "kind": item // 3})
    y = Y + 2 * RNG.normal(size=6)[item] + 2 * RNG.normal(size=10)[X["id"]]
    message = refusal(Anova(subject=["id", "item"]).fit, X, y)
    model = suggested(message, r"MixedAnova\(.*?\)")
    model.set_params(random_slopes={}).fit(X, y)
    means = y.groupby(item).mean()
    expected = stats.ttest_ind(means[:3], means[3:]).pvalue
    assert_allclose(pvalue(model, "kind"), expected, 1e-4)


def test_weights_that_are_precisions():
    weight = RNG.uniform(0.5, 20, 60)
    assert "precision" in refusal(Anova().fit, ARM, Y, weight)
    model = Anova(precision="w").fit(ARM.to_frame().assign(w=weight), Y)
    wls = pytest.importorskip("statsmodels.api").WLS
    expected = wls(Y, np.c_[np.ones(60), ARM == "drug"], weight).fit(cov_type="HC2")
    found = model.compare().table_
    assert_allclose(abs(found["statistic"]), abs(expected.tvalues.iloc[1]))


def test_weights_that_are_no_contrast():
    total = {"total": {"drug": 1, "placebo": 1}}
    assert "null=0" in refusal(MeanComparisons(contrasts=total).fit, ARM, Y)
    table = MeanComparisons(contrasts=total, null=0).fit(ARM, Y).table_
    assert_allclose(table["pvalue"], stats.ttest_ind(DRUG, -PLACEBO).pvalue)


def test_levels_and_resamples():
    message = refusal(MeanComparisons(alpha=0.95).fit, ARM, Y)
    alpha = suggested(message, r"(?<=alpha=)0\.\d+")
    table = MeanComparisons(alpha=alpha).fit(ARM, Y).table_
    expected = stats.ttest_ind(PLACEBO, DRUG).confidence_interval(0.95)
    assert_allclose(table[["lower", "upper"]].iloc[0], expected)
    assert "at least 1e-50" in refusal(Anova().fit(ARM, Y).compare, alpha=1e-300)
    assert Anova().fit(VISIT[:, None], Y).compare(alpha=1e-50).table_["upper"].min() > 9
    message = refusal(PBAnova(n_resamples=9).fit, ARM, Y)
    fewest = PBAnova(n_resamples=suggested(message, r"(?<=least )\d+"), random_state=0)
    assert fewest.fit(ARM, Y + 9 * (ARM == "drug")).table_["reject"].item()


def test_a_rank_test_of_two_columns():
    X = TRIAL[["arm", "t"]]
    message = refusal(anova.kruskal_test, X, Y)
    joined = suggested(message, r"X\.astype.*axis=1\)", X=X)
    expected = stats.kruskal(*(own for _, own in Y.groupby([ARM, VISIT])))
    assert_allclose(anova.kruskal_test(joined, Y).pvalue, expected.pvalue)


def test_groups_of_one_play_no_part_in_levenes_test():
    with pytest.warns(skmulti.InferenceWarning, match="left out"):
        found = anova.levene_test(ARM.mask(ARM.index == 0, "lone"), Y)
    assert_allclose(found.pvalue, stats.levene(DRUG[1:], PLACEBO).pvalue)


def test_other_folds_for_an_encoding():
    X = pd.DataFrame({"g": ["a"] * 59 + ["b"], "block": [0] * 59 + [1]})
    model = MixedAnova(random="block", terms=[])
    with pytest.raises(ValueError, match="one level") as caught:
        model.fit_transform(X, Y)
    assert "CrossFitEncoder" in caught.value.__notes__[0]
    assert not hasattr(model, "table_")
    assert_frame_equal(model.fit(X, Y).cells_, Anova().fit(X[["g"]], Y).cells_)

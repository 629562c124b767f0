import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

from skmulti import (
    Anova,
    InferenceWarning,
    MeanComparisons,
    MixedAnova,
    PhyloAnova,
    PhyloTreeNJ,
)
from skmulti.datasets import make_brownian, make_tree
from skmulti.phylo import Tree, ancestral_states, phylogenetic_signal, write_trees
from skmulti.plot import MeansDisplay, ResidualDisplay
from tests.helpers import data_path, read_data
from tests.phylo import dense

TREE = dense.rough_tree(30, 0)
SIX = "(((a:1,b:1):1,c:2):1,((d:1,e:1):1,f:2):1);"
SIX_X = pd.DataFrame({"g": list("uvuvuv")}, index=list("abcdef"))
SIX_Y = np.array([1.0, 1.4, 2.1, 3.0, 3.3, 2.6])


def traits(tree, seed, n_each=1, pagel=1.0, within_sd=0.0):
    rng = np.random.default_rng(seed)
    names = list(tree.leaf_names)
    covariance = dense.with_lambda(dense.leaf_covariance(tree), pagel)
    effects = np.linalg.cholesky(covariance) @ rng.normal(size=len(names))
    leaf = np.repeat(range(len(names)), n_each)
    X = pd.DataFrame(
        {"g": np.array(list("abc"))[leaf % 3], "x": rng.normal(size=len(leaf))},
        index=np.array(names)[leaf],
    )
    return X, effects[leaf] + X["x"] + within_sd * rng.normal(size=len(leaf))


def design_of(X):
    return np.column_stack([np.ones(len(X)), X["g"] == "b", X["g"] == "c", X["x"]])


def fit(X, y, tree=TREE, correlation="brownian", **params):
    model = PhyloAnova(tree=tree, covariates="x", correlation=correlation, **params)
    return model.fit(X, y)


def test_anoles():
    """From nlme 3.1's gls, with ape 5.7's corBrownian."""
    lizards = read_data("comparative/anole_traits.csv", index_col=0)
    model = PhyloAnova(
        tree=data_path("comparative/anole_tree.nwk"), correlation="brownian"
    )
    model.fit(lizards[["ecomorph"]], lizards["SVL"])
    row = model.table_.loc["ecomorph", ["statistic", "df", "df_error"]]
    assert_allclose(row.astype(float), [29.693641, 5, 76], atol=1e-6)
    pair = model.compare().table_.loc["GB - CG", ["estimate", "std_error"]]
    assert_allclose(pair.astype(float), [-1.149911, 0.101544], atol=1e-6)


@pytest.mark.parametrize(
    ("correlation", "expected"),
    [("brownian", [1.261576, 0.176772]), ("pagel", [1.225195, 0.173587])],
)
def test_mammals(correlation, expected):
    """From nlme 3.1's gls, with ape 5.7's corBrownian and corPagel."""
    logs = np.log(read_data("comparative/garland_mammal_traits.csv", index_col=0))
    tree = data_path("comparative/garland_mammal_tree.nwk")
    model = PhyloAnova(tree=tree, covariates="bodyMass", correlation=correlation)
    model.fit(logs[["bodyMass"]], logs["homeRange"])
    assert_allclose(model.slopes_[["estimate", "std_error"]], [expected], atol=1e-6)
    if correlation == "pagel":
        assert model.lambda_ == pytest.approx(0.929462, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_brownian_against_dense_algebra(seed):
    tree = dense.rough_tree(25, seed)
    X, y = traits(tree, seed)
    estimate, errors, rate, _, _ = dense.gls(
        design_of(X), y, dense.leaf_covariance(tree)
    )
    model = fit(X, y, tree)
    f = estimate[1:3] @ np.linalg.solve(errors[1:3, 1:3], estimate[1:3]) / 2
    assert_allclose(model.table_["statistic"], [estimate[3] ** 2 / errors[3, 3], f])
    assert_allclose(model.table_.loc["g", "pvalue"], stats.f.sf(f, 2, 21))
    assert_allclose(model.variance_components_["estimate"], rate)
    pairs = model.compare(contrasts="control").table_
    assert_allclose(pairs["estimate"], estimate[1:3])
    assert_allclose(pairs["std_error"], np.sqrt(np.diag(errors)[1:3]))


def test_lambda_its_interval_and_the_df_against_dense_algebra():
    tree = dense.rough_tree(60, 1)
    X, y = traits(tree, 1, pagel=0.6)
    design, shared = design_of(X), dense.leaf_covariance(tree)

    def deviance(pagel):
        return dense.gls(design, y, dense.with_lambda(shared, pagel))[-1]

    model, pagel = fit(X, y, tree, correlation="pagel"), dense.least(deviance)
    assert 0.1 < pagel < 0.9
    assert model.lambda_ == pytest.approx(pagel, abs=1e-6)
    for end in model.lambda_interval_:
        excess = deviance(end) - deviance(pagel) - stats.chi2.isf(0.05, 1)
        assert excess < 0 if end in (0, 1) else abs(excess) < 1e-5
    parts = shared, np.diag(np.diag(shared))
    df = dense.satterthwaite(design, parts, [pagel, 1 - pagel], np.eye(4)[1])
    assert model.compare().table_["df"].iloc[0] == pytest.approx(df, rel=1e-3)


def test_replicates_and_their_predictions_against_dense_algebra():
    X, y = traits(TREE, 2, n_each=1 + np.arange(30) % 4, within_sd=0.7)
    means = X["x"].groupby(level=0).transform("mean")
    design = np.column_stack([design_of(X.assign(x=means)), X["x"] - means])
    shared = dense.leaf_covariance(TREE, list(X.index))
    identity = np.eye(len(X))
    ratio = dense.least(lambda r: dense.gls(design, y, shared + r * identity)[-1], 0, 9)
    estimate, errors, rate, _, _ = dense.gls(design, y, shared + ratio * identity)
    model = fit(X, y)
    assert_allclose(model.variance_components_["estimate"], [rate, ratio * rate], 1e-5)
    for k, label in (3, "x (between species)"), (4, "x (within species)"):
        slope = model.slopes_.loc[label]
        assert_allclose(slope.iloc[:2], [estimate[k], np.sqrt(errors[k, k])], 1e-5)
        df = dense.satterthwaite(design, [shared, identity], [1, ratio], np.eye(5)[k])
        assert slope["df"] == pytest.approx(df, rel=1e-3)
        assert model.table_.loc[label, "pvalue"] == pytest.approx(slope["pvalue"])
    residuals = y - design @ estimate
    assert_allclose(model.residuals_, residuals, atol=1e-5)
    others = dense.from_the_others(shared + ratio * identity, residuals, X.index)
    for each in model, pickle.loads(pickle.dumps(model)):
        assert_allclose(each.predict(X), design @ estimate + others, atol=1e-5)
        assert_allclose(each.predict(X[3:4]), each.predict(X)[3])
    ratio = dense.least(lambda r: dense.gls(design, y, shared + r * identity)[-2], 0, 9)
    expected = dense.log_likelihood(design, y, shared + ratio * identity)
    assert_allclose([model.log_likelihood_, model.aic_], [expected, 14 - 2 * expected])


def test_the_primates():
    """From phylolm 2.6."""
    logs = np.log(
        read_data("comparative/primate_traits.csv", index_col=0).iloc[:, [1, 3]]
    )
    tree = data_path("comparative/primate_tree.nwk")
    model = fit(
        logs[["Skull_length"]].set_axis(["x"], axis=1), logs["Orbit_area"], tree
    )
    found = [model.slopes_["estimate"].item(), model.log_likelihood_, model.aic_]
    assert_allclose(found, [1.378674, 45.53163, -85.06327], rtol=1e-6)
    assert_allclose(model.residuals_["Allenopithecus_nigroviridis"], -0.426898, 1e-6)


@pytest.mark.parametrize(
    ("correlation", "effect", "aic", "parameters"),
    [
        ("brownian", 0.344420, 133.1347, {}),
        ("pagel", 0.186537, 115.3173, {"lambda_": 0.709607}),
        ("ou", 0.175984, 119.1597, {"pull_": 0.0473289}),
    ],
)
def test_the_eels(correlation, effect, aic, parameters):
    """From phylolm 2.6, whose model for "ou" is "OUfixedRoot"."""
    eels = read_data("comparative/eel_traits.csv", index_col=0)
    X, y = eels[["feed_mode"]], np.log(eels["Max_TL_cm"])
    model = PhyloAnova(
        tree=data_path("comparative/eel_tree.nwk"), correlation=correlation
    )
    assert_allclose(model.fit(X, y).aic_, aic, rtol=1e-6)
    model.set_params(method="ml").fit(X, y)
    found = [
        model.compare().table_["estimate"].item(),
        *map(vars(model).get, parameters),
    ]
    assert_allclose(found, [effect, *parameters.values()], rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_pull_against_dense_algebra(seed):
    tree, rng = (
        make_tree(60, clock=True, random_state=seed),
        np.random.default_rng(seed),
    )
    shared = dense.leaf_covariance(tree)
    height = shared.max()
    X = traits(tree, seed)[0]
    y = np.linalg.cholesky(dense.with_pull(shared, 2 / height)) @ rng.normal(size=60)
    design, model = design_of(X), fit(X, y, tree, "ou")
    pull = dense.least(
        lambda a: dense.gls(design, y, dense.with_pull(shared, a))[-1],
        1e-3 / height,
        30 / height,
    )
    covariance = dense.with_pull(shared, pull)
    estimate, errors, rate, _, _ = dense.gls(design, y, covariance)
    assert_allclose(
        [model.pull_, *model.variance_components_["estimate"]], [pull, rate], 1e-4
    )
    slope = (dense.with_pull(shared, 1.0001 * pull) - covariance) / (1e-4 * pull)
    df = dense.satterthwaite(design, [covariance, slope], [1, 0], np.eye(4)[3])
    expected = [estimate[3], np.sqrt(errors[3, 3]), df]
    assert_allclose(
        model.slopes_.loc["x", ["estimate", "std_error", "df"]], expected, 1e-3
    )
    others = dense.from_the_others(covariance, y - design @ estimate, X.index)
    assert_allclose(model.predict(X), design @ estimate + others, atol=1e-4)


def test_noise_is_not_predicted():
    X, _ = traits(TREE, 9)
    y = np.random.default_rng(9).normal(size=30)
    assert fit(X, y, correlation="pagel").score(X, y) < 0.4


@pytest.mark.parametrize("correlation", ["brownian", "pagel"])
def test_a_new_species_is_predicted_from_its_relatives(correlation):
    X, y = traits(TREE, 3, pagel=0.7)
    seen = np.arange(30) % 4 > 0
    model = fit(X[seen], y[seen], correlation=correlation)
    assert "no data at 8 of its 30 leaves" in str(model.summary())
    shared = dense.leaf_covariance(TREE)
    assert shared[seen][:, seen].min() == 0  # so pruning leaves the root in place
    covariance = dense.with_lambda(shared, getattr(model, "lambda_", 1))
    design, among_seen = design_of(X), covariance[seen][:, seen]
    fixed = design @ dense.gls(design[seen], y[seen], among_seen)[0]
    weights = np.linalg.solve(among_seen, (y - fixed)[seen])
    expected = fixed + covariance[:, seen] @ weights
    others = dense.from_the_others(among_seen, (y - fixed)[seen], X.index[seen])
    expected[seen] = fixed[seen] + others
    for each in model, model.compare(), pickle.loads(pickle.dumps(model)):
        assert_allclose(each.predict(X), expected, atol=1e-9)
    with pytest.raises(ValueError, match="no leaf for 'dodo'"):
        model.predict(X[:1].set_axis(["dodo"]))
    assert_allclose(ResidualDisplay.from_estimator(model, X, y).residuals, y - fixed)


@pytest.mark.parametrize("correlation", ["brownian", "pagel"])
def test_order_names_units_and_unused_leaves_do_not_matter(correlation):
    X, y = traits(TREE, 4, pagel=0.7)
    X, y = X[:20], y[:20]
    expected = fit(X, y, TREE.prune(TREE.leaf_names[20:]), correlation=correlation)
    renamed = [label.replace("t", "Anolis_é") for label in TREE.labels]
    tree = Tree.from_newick(f"[&R] {Tree(TREE.parent, renamed, 1e6 * TREE.lengths)}")
    rows = X.assign(name=X.index.str.replace("t", "Anolis e\u0301"))[::-1]
    rows = rows.reset_index(drop=True)
    shifted = 1e3 * y[::-1].to_numpy() + 1e6
    model = fit(rows, shifted, tree, species="name", correlation=correlation)
    pd.testing.assert_frame_equal(model.table_, expected.table_, rtol=1e-5)


def test_brownian_tests_do_not_depend_on_the_root():
    X, y = traits(TREE, 5)
    rerooted = fit(X, y, TREE.reroot("t7"))
    pd.testing.assert_frame_equal(rerooted.table_, fit(X, y).table_)


def test_without_a_tree_the_species_are_independent():
    X, y = traits(TREE, 6)
    columns = ["statistic", "df", "pvalue"]
    plain = Anova(covariates="x").fit(X, y)
    assert_allclose(fit(X, y, None).table_[columns], plain.table_[columns][:2])
    X, y = traits(TREE, 6, n_each=3, within_sd=0.5)
    X["x"] = np.tile([0.0, 1, 3], 30)
    mixed = MixedAnova(random="name", random_slopes={}, covariates="x")
    mixed.fit(X.assign(name=X.index), y)
    assert_allclose(
        fit(X, y, None).variance_components_["estimate"],
        mixed.variance_components_["estimate"],
        1e-4,
    )


def test_a_tree_in_any_form_works_in_a_search(tmp_path):
    characters, _ = make_brownian(20, 300, random_state=0)
    estimator = PhyloTreeNJ().fit(characters)
    X, y = traits(estimator.tree_, 7)
    write_trees(estimator.tree_, path := tmp_path / "tree.nwk")
    folds = KFold(4, shuffle=True, random_state=0)
    scores = [
        cross_val_score(PhyloAnova(tree=tree, covariates="x"), X, y, cv=folds)
        for tree in (estimator, estimator.tree_, str(estimator.tree_), path, str(path))
    ]
    assert_allclose(scores, [scores[0]] * 5)
    inner = PhyloAnova(tree=estimator, covariates="x")
    comparisons = clone(MeanComparisons(estimator=inner)).fit(X, y)
    assert_allclose(
        comparisons.table_["pvalue"], inner.fit(X, y).compare().table_["pvalue"]
    )
    assert MeansDisplay.from_estimator(comparisons).ax_.has_data()


def test_a_ladder_of_many_species_needs_no_recursion():
    n = 3000
    parent = np.column_stack([2 * np.arange(n - 1)] * 2).ravel()
    labels = [
        f"s{node}" if node % 2 or node == 2 * n - 2 else "" for node in range(2 * n - 1)
    ]
    tree = Tree(np.append(-1, parent), labels, np.ones(2 * n - 1))
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n)}, index=tree.leaf_names)
    slope = fit(X, 2 * X["x"] + rng.normal(size=n).cumsum(), tree).slopes_.iloc[0]
    assert abs(slope["estimate"] - 2) < 4 * slope["std_error"] < 0.1


def test_weights_repeat_rows_and_copies_count_once():
    expected = PhyloAnova(tree=SIX).fit(SIX_X, SIX_Y).table_
    with pytest.warns(InferenceWarning, match="copies of each other"):
        model = PhyloAnova(tree=SIX).fit(SIX_X, SIX_Y, [3, 1, 2, 1, 1, 1])
    pd.testing.assert_frame_equal(model.table_, expected)
    fewer = PhyloAnova(tree=SIX).fit(SIX_X[1:], SIX_Y[1:]).table_
    zeroed = PhyloAnova(tree=SIX).fit(SIX_X, SIX_Y, [0, 1, 1, 1, 1, 1]).table_
    omitted = PhyloAnova(tree=SIX, nan_policy="omit").fit(SIX_X, [np.nan, *SIX_Y[1:]])
    pd.testing.assert_frame_equal(zeroed, fewer)
    pd.testing.assert_frame_equal(omitted.table_, fewer)


def test_a_transformed_response():
    model = PhyloAnova(tree=SIX, response_transform="log").fit(SIX_X, np.exp(SIX_Y))
    expected = PhyloAnova(tree=SIX).fit(SIX_X, SIX_Y)
    pd.testing.assert_frame_equal(model.table_, expected.table_)
    assert_allclose(model.predict(SIX_X), np.exp(expected.predict(SIX_X)))


@pytest.mark.parametrize(
    ("params", "X", "message"),
    [
        ({"tree": "(((a,b),c),((d,e),f));"}, SIX_X, "10 edges have no length.*dated"),
        ({"tree": SIX.replace("a:1", "a:-1")}, SIX_X, "negative length.*clip"),
        (
            {"tree": SIX.replace("a:1,b:1", "a:0,b:0")},
            SIX_X,
            r"zero.*\('a', 'b'\).*Keep",
        ),
        ({"tree": "(a:0,(b:1,c:1,d:1,e:1,f:1):1);"}, SIX_X, "'a' is at.*from the root"),
        ({}, SIX_X.rename({"a": "aa"}), "no leaf for 'aa'.*meant to be 'a'"),
        ({}, SIX_X.reset_index(drop=True), "row numbers.*set_index"),
        ({}, SIX_X.to_numpy(), "does not say which species"),
        ({}, SIX_X.set_axis([None, *"bcdef"]), "lacks the species"),
        ({}, SIX_X.set_axis(list("aaaaaa")), "at least 2 species"),
        ({}, SIX_X.set_axis(list("ababab")), "each species its own mean"),
        ({}, SIX_X.set_axis(list("aacdef")), "every difference within species"),
        ({"species": list("abcdef")}, SIX_X, "not its values"),
        ({"correlation": "OU"}, SIX_X, "correlation"),
        (
            {"correlation": "ou", "tree": SIX.replace("a:1", "a:2")},
            SIX_X,
            "clock.*pagel",
        ),
    ],
)
def test_bad_input_names_its_cause_and_keeps_the_earlier_fit(params, X, message):
    model = PhyloAnova(tree=SIX).fit(SIX_X, SIX_Y)
    before = model.table_
    with pytest.raises(ValueError, match=message):
        model.set_params(**params).fit(X, SIX_Y)
    assert model.table_ is before


def test_a_species_mean_on_rows_that_differ_is_refused():
    X = pd.concat([SIX_X.assign(g="u"), SIX_X.assign(g="v")])
    with pytest.raises(ValueError, match="no error within any species"):
        PhyloAnova(tree=SIX).fit(X, np.tile(SIX_Y, 2))


def test_lambda_needs_a_shared_history():
    with pytest.warns(InferenceWarning, match="lambda_ fits equally well"):
        model = PhyloAnova(tree="(a:1,b:1,c:1,d:1,e:1,f:1);").fit(SIX_X, SIX_Y)
    assert model.table_["pvalue"].notna().all()


@pytest.mark.parametrize(
    "tree", [f"[&U] {SIX}", "((a:1,b:2):1,(c:1,d:3):1,(e:1,f:1):3);"]
)
def test_lambda_needs_a_root(tree):
    with pytest.raises(ValueError, match=r"unrooted.*brownian.*reroot"):
        PhyloAnova(tree=tree, correlation="pagel").fit(SIX_X, SIX_Y)


def test_two_close_leaves_do_not_decide_the_variance():
    X, y = traits(TREE, 8)
    text = "[&R] " + TREE.to_newick().replace(
        "t7:", "(t7:1e-6,twin:1e-6):"
    ).removeprefix("[&R] ")
    twins = pd.concat([X, X.loc[["t7"]].set_axis(["twin"])])
    values = pd.Series([*y, y["t7"] + 0.3], twins.index)
    with pytest.raises(ValueError, match=r"distance zero.*'t7', 'twin'.*pagel"):
        fit(twins, values, text)
    with pytest.raises(ValueError, match=r"distance zero.*Keep one"):
        ancestral_states(text, values)
    with pytest.warns(InferenceWarning, match="K is NaN"):
        assert phylogenetic_signal(text, values)["estimate"].isna().tolist() == [
            True,
            False,
        ]
    found, clean = fit(twins, values, text, "pagel"), fit(X, y, correlation="pagel")
    assert_allclose(found.slopes_["std_error"], clean.slopes_["std_error"], rtol=0.25)

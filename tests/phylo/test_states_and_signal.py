import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import InferenceWarning
from skmulti.phylo import Tree, ancestral_states, phylogenetic_signal
from tests.helpers import data_path, read_data
from tests.phylo import dense

FOUR = "((a:1,b:1):1,(c:1,d:1):1);"
VALUES = {"a": 1, "b": 2, "c": 3, "d": 5}
FUNCTIONS = [ancestral_states, phylogenetic_signal]


def mammals():
    table = read_data("comparative/garland_mammal_traits.csv", index_col=0)
    return data_path("comparative/garland_mammal_tree.nwk"), np.log(table["bodyMass"])


def trait(tree, seed, pagel=1.0):
    covariance = dense.with_lambda(dense.leaf_covariance(tree), pagel)
    noise = np.random.default_rng(seed).normal(size=len(covariance))
    return pd.Series(np.linalg.cholesky(covariance) @ noise, tree.leaf_names)


def test_the_mammals_root():
    """From fastAnc in phytools, whose interval uses 1.96 in place of t."""
    root = ancestral_states(*mammals()).iloc[0]
    assert root["estimate"] == pytest.approx(4.616864, abs=1e-6)
    assert root["std_error"] == pytest.approx(0.954945, abs=1e-6)
    normal = root["estimate"] + np.array([-1.96, 1.96]) * root["std_error"]
    assert_allclose(normal, [2.745172, 6.488555], atol=2e-6)
    margin = stats.t.isf(0.025, 48) * root["std_error"]
    assert root["upper"] - root["estimate"] == pytest.approx(margin)


def test_the_mammals_signal():
    """From phylosig in phytools, whose search for λ stops within 1.2e-4."""
    table = phylogenetic_signal(*mammals(), n_resamples=999, random_state=0)
    assert table.loc["K", "estimate"] == pytest.approx(0.573233, abs=1e-6)
    assert table.loc["lambda", "estimate"] == pytest.approx(0.981514, abs=1.2e-4)
    assert table["reject"].all()


@pytest.mark.parametrize(
    "tree",
    [
        *(dense.rough_tree(15, seed) for seed in range(4)),
        Tree.from_newick("((((a:1):2,b:0):1,(c:1,(d:2,e:1):0):1,f:3):2);"),
    ],
)
@pytest.mark.parametrize("n_left_out", [0, 3])
def test_states_against_dense_algebra(tree, n_left_out):
    values = trait(tree, 0)[n_left_out:]
    seen = [tree.labels.index(name) for name in values.index]
    shared = dense.node_covariance(tree)
    among_seen, ones = shared[np.ix_(seen, seen)], np.ones((len(seen), 1))
    (root,), ((root_var,),), rate, _, _ = dense.gls(ones, values, among_seen)
    weights = np.linalg.solve(among_seen, shared[seen]).T
    given_root = np.diag(shared - weights @ shared[seen])
    variances = rate * given_root + (1 - weights.sum(axis=1)) ** 2 * root_var
    table = ancestral_states(tree, values)
    assert list(table.index) == sorted(set(tree.parent[1:]))
    assert_allclose(table["estimate"], (root + weights @ (values - root))[table.index])
    assert_allclose(table["std_error"] ** 2, variances[table.index], atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_signal_against_dense_algebra(seed):
    tree = dense.rough_tree(40, seed)
    values, shared = trait(tree, seed, 0.7), dense.leaf_covariance(tree)
    ones = np.ones((40, 1))
    (root,), ((root_var,),), rate, _, _ = dense.gls(ones, values, shared)
    expected_ratio = (np.trace(shared) - 40 * root_var / rate) / 39
    k = np.sum((values - root) ** 2) / 39 / rate / expected_ratio

    def deviance(pagel):
        return dense.gls(ones, values, dense.with_lambda(shared, pagel))[3]

    pagel = dense.least(deviance)
    table = phylogenetic_signal(tree, values, n_resamples=99, random_state=0)
    assert_allclose(table["estimate"], [k, pagel], atol=1e-6)
    ratio = table.loc["lambda", "statistic"]
    assert ratio == pytest.approx(deviance(0) - deviance(pagel), abs=1e-6)


def test_the_permutations_count_ties():
    # Of the 24 orders, the 8 that keep the pairs together give the largest K.
    row = phylogenetic_signal(FOUR, VALUES, random_state=0).loc["K"]
    assert abs(row["pvalue"] - 1 / 3) < 4 * row["mc_error"]


def test_order_shift_and_scale():
    tree = dense.rough_tree(20, 0)
    values = trait(tree, 0, 0.8)
    stretched = Tree.from_newick(
        f"[&R] {Tree(tree.parent, tree.labels, tree.lengths / 1e5)}"
    )
    moved = 1e9 + 1e3 * values[::-1]
    before, after = ancestral_states(tree, values), ancestral_states(stretched, moved)
    assert_allclose(after["upper"] - 1e9, 1e3 * before["upper"], atol=1e-4)
    options = {"n_resamples": 99, "random_state": 0}
    pd.testing.assert_frame_equal(
        phylogenetic_signal(tree, values, **options),
        phylogenetic_signal(stretched, moved, **options),
    )


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("tree", "values", "message"),
    [
        ("((a,b),(c,d));", VALUES, "no length"),
        ("((a:0,b:0):1,(c:1,d:1):1);", VALUES, "distance zero"),
        (FOUR, VALUES | {"e": 1}, "no leaf for 'e'"),
        (FOUR, [1, 2, 3, 5], "Series or a dict"),
        (FOUR, pd.Series([1, 2, 3, 5]), "row numbers"),
        (FOUR, pd.Series([1, 2, 3, 5], list("aabc")), "several values: 'a'"),
        (FOUR, {"a": 1}, "at least"),
        (FOUR, VALUES | {"a": np.inf}, "values"),
    ],
)
def test_bad_input(function, tree, values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(tree, values)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("tree", "values", "message"),
    [
        (FOUR, VALUES | {"a": np.nan}, "missing value.*'a'"),
        (FOUR, dict.fromkeys("abcd", 2), "values are equal"),
    ],
)
def test_doubtful_input(function, tree, values, message):
    with pytest.warns(InferenceWarning, match=message):
        function(tree, values)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_unrooted_tree_is_refused(function):
    with pytest.raises(ValueError, match=r"looks unrooted.*reroot"):
        function("((a:1,b:1):1,c:1,d:1);", VALUES)

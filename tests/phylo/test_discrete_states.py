from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from skmulti import InferenceWarning
from skmulti.datasets import make_tree
from skmulti.phylo import ancestral_states
from skmulti.plot import TreeDisplay
from tests.helpers import assert_rate, data_path, read_data, refusal
from tests.phylo import dense

FOUR = "((a:1,b:1):1,(c:1,d:1):1);"


def test_the_eels():
    """From ape 5.8's ace, whose likelihood lacks the prior's factor of a half."""
    eels = read_data("comparative/eel_traits.csv", index_col=0)
    table = ancestral_states(data_path("comparative/eel_tree.nwk"), eels["feed_mode"])
    found = [table.attrs["rate"], table.attrs["log_likelihood"], table.loc[0, "bite"]]
    assert_allclose(found, [0.0158278, -37.03307, 0.548004], rtol=1e-5)
    assert table.loc[0, "estimate"] == "bite"


def changes(rate, length):
    return linalg.expm(rate * length * (1 - 3 * np.eye(3)))


def listed(tree, known, rate):
    """The chance of the data and of each node's states, from every history."""
    choices = [[known[label]] if label in known else range(3) for label in tree.labels]
    histories = np.array(list(product(*choices)))
    chance = np.full(len(histories), 1 / 3)
    for node, above in list(enumerate(tree.parent))[1:]:
        chance *= changes(rate, tree.lengths[node])[
            histories[:, above], histories[:, node]
        ]
    by_node = np.array([np.bincount(own, chance, 3) for own in histories.T])
    return np.log(chance.sum()), by_node / chance.sum()


@pytest.mark.parametrize("seed", range(4))
def test_against_every_history(seed):
    tree = dense.rough_tree(8, seed)
    known = dict(zip(tree.leaf_names[1:], [0, 0, 0, 1, 1, 2, 2], strict=True))
    table = ancestral_states(tree, pd.Series(known, dtype="category"))
    rate = table.attrs["rate"]
    log_likelihood, chances = listed(tree, known, rate)
    assert_allclose(table.attrs["log_likelihood"], log_likelihood, rtol=1e-7)
    assert_allclose(table[[0, 1, 2]], chances[table.index], atol=1e-7)
    assert (
        max(listed(tree, known, rate * k)[0] for k in (0.98, 1.02))
        < log_likelihood + 1e-6
    )


def test_the_probabilities_are_those_of_being_right():
    rng, outcomes = np.random.default_rng(0), []
    for seed in range(60):
        tree = make_tree(100, clock=True, random_state=seed)
        states, rate = [rng.integers(3)], 0.7 / tree.ages()[0]
        for above, length in zip(tree.parent[1:], tree.lengths[1:], strict=True):
            is_redrawn = rng.random() > np.exp(-3 * rate * length)
            states.append(rng.integers(3) if is_redrawn else states[above])
        values = pd.Series(np.take(list("xyz"), states), tree.labels)
        table = ancestral_states(tree, values[list(tree.leaf_names)])
        row = table.iloc[rng.choice(len(table), 10, replace=False)]
        is_right = row["estimate"].to_numpy() == values.iloc[row.index].to_numpy()
        outcomes += zip(is_right, row.iloc[:, 3:].max(axis=1), strict=True)
    right, claimed = np.mean(outcomes, axis=0)
    assert_rate(right, claimed, len(outcomes))


@pytest.mark.parametrize("states", [[False, True], [0, 1], [0.0, 1.0], ["no", "yes"]])
def test_two_states_in_any_form(states):
    values = pd.Series([states[k] for k in (0, 0, 0, 1)], list("abcd"))
    table = ancestral_states(FOUR, values)
    expected = ancestral_states(FOUR, dict(zip("abcd", "uuuv", strict=True)))
    assert table.columns[3:].tolist() == states
    assert_allclose(table.iloc[:, 3:], expected[["u", "v"]])


def test_a_missing_state_is_unknown():
    with pytest.warns(InferenceWarning, match="missing value.*'d'"):
        table = ancestral_states(FOUR, {"a": "u", "b": "u", "c": "v", "d": None})
    assert len(table) == 3


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["u"] * 4, "another state"),
        (["u", "U", "v", "v"], "'U'"),
        (["1,5", "2,5", "3", "4"], "decimal comma"),
        (["clade", "u", "u", "u"], "Rename that state"),
    ],
)
def test_refusals(values, words):
    assert words in refusal(ancestral_states, FOUR, pd.Series(values, list("abcd")))


@pytest.mark.parametrize("fan", [False, True])
def test_each_ancestor_gets_a_pie(fan):
    diet = pd.Series(["$u$", "$u$", "v", "v"], list("abcd"), name="diet")
    display = TreeDisplay(FOUR, trait=diet, fan=fan).plot()
    display.figure_.draw_without_rendering()
    assert len(np.unique(display.pies_.get_offsets(), axis=0)) == 3
    assert [text.get_text() for text in display.legend_.get_texts()] == ["$u$", "v"]

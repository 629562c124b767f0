"""What the tree estimators read, keep and leave alone."""

import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from skmulti import PhyloTreeEM, PhyloTreeNJ, SpeciesTree
from skmulti.datasets import make_brownian, make_gene_trees
from skmulti.phylo import Tree, consensus_tree
from skmulti.plot import TreeDisplay
from tests.catalogue import assert_same, results

LOCI = make_gene_trees(5, 20, theta=0.01, random_state=0)[0]
TEXT = "\n".join(map(str, LOCI))
CHARACTERS = make_brownian(5, 60, random_state=0)[0]
STREAMS = [
    lambda: io.StringIO(TEXT),
    lambda: gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(TEXT.encode()))),
    lambda: iter(LOCI),
    lambda: (line for line in TEXT.splitlines()),
]
DETERMINISTIC = [
    (SpeciesTree(), LOCI),
    (SpeciesTree(method="bayes_tau", theta=0.01), LOCI),
    (PhyloTreeEM(), CHARACTERS),
    (PhyloTreeEM(n_init=3, topology="(t1,(t2,(t3,(t4,t5))));"), CHARACTERS),
]
RANDOM = [
    (SpeciesTree(n_bootstrap=9), LOCI),
    (SpeciesTree(method="genx", theta=0.01), LOCI),
    (PhyloTreeEM(n_bootstrap=3), CHARACTERS),
    (PhyloTreeEM(n_init=2), CHARACTERS),
]


@pytest.mark.parametrize("stream", STREAMS)
def test_a_stream_is_read_once(stream):
    expected = SpeciesTree().fit(LOCI)
    model = SpeciesTree().set_output(transform="pandas")
    table = model.fit_transform(stream())
    assert_array_equal(table, expected.transform(LOCI))
    assert_array_equal(table.columns, expected.get_feature_names_out())
    assert model.tree_ == expected.tree_
    assert model.score(stream()) == expected.score(LOCI)
    assert consensus_tree(stream()) == consensus_tree(LOCI)


def test_fit_transform_keeps_the_index_as_transform_does():
    loci = pd.DataFrame({"tree": LOCI}, index=[f"gene{i}" for i in range(len(LOCI))])
    table = SpeciesTree().set_output(transform="pandas").fit_transform(loci)
    assert table.index.equals(loci.index)


def test_an_outgroup_that_can_be_read_only_once():
    model = SpeciesTree(outgroup=iter(["t3"]))
    model.fit_transform(LOCI)
    assert model.tree_ == SpeciesTree(outgroup="t3").fit(LOCI).tree_
    with pytest.raises(ValueError, match="no names left"):
        model.fit(LOCI)
    assert model.summary().facts["Root"] == "by the outgroup"


def spoil(model):
    """Change every result that can be changed in place."""
    for name, value in vars(model).items():
        if not name.endswith("_") or name == "feature_names_in_":
            continue
        if isinstance(value, dict):
            value.clear()
        elif isinstance(value, list):
            value.reverse()
        elif isinstance(value, pd.DataFrame):
            numbers = value.select_dtypes("number").columns
            value.loc[:, numbers] = 0.0
            for column in value.columns.difference(numbers):
                value.loc[:, column] = "spoilt"
            value.index = value.index[::-1]
        elif isinstance(value, np.ndarray):
            value[:] = 0


def texts(model):
    display = TreeDisplay.from_estimator(model)
    drawn = [text.get_text() for text in display.ax_.texts]
    return str(model.summary()), model.get_feature_names_out().tolist(), drawn


@pytest.mark.parametrize(
    ("model", "X"), [*DETERMINISTIC, *RANDOM, (PhyloTreeNJ(), CHARACTERS)]
)
def test_results_belong_to_the_user(model, X):
    model = clone(model).fit(X)
    numbers, before = results(model, X, None), texts(model)
    spoil(model)
    assert_same(results(model, X, None), numbers)
    assert texts(model) == before


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_so_do_the_results_of_release_0_1_0():
    with gzip.open(Path(__file__).parents[1] / "released/0.1.0.pickle.gz") as file:
        versions = pickle.load(file)
        if versions["pandas"].split(".")[0] != pd.__version__.split(".")[0]:
            pytest.skip(f"The pickle is from pandas {versions['pandas']}")
        stored = [case for case in pickle.load(file) if hasattr(case[0], "tree_")]
    assert len(stored) == 5
    for model, data, expected in stored:
        before = texts(model)
        spoil(model)
        assert_same(results(model, *data), expected)
        assert texts(model) == before


@pytest.mark.parametrize("model", [SpeciesTree(), PhyloTreeEM()])
def test_an_unfitted_estimator_of_format_1(model):
    loaded = type(model).__new__(type(model))
    loaded.__setstate__(dict(vars(model)))
    assert vars(loaded) == vars(model)


@pytest.fixture
def global_generator():
    """The generator behind numpy.random.seed, restored after the test."""
    generator = np.random.mtrand._rand
    state = generator.get_state()
    yield generator
    generator.set_state(state)


@pytest.mark.parametrize(("model", "X"), DETERMINISTIC)
def test_a_fit_without_random_numbers_draws_none(model, X, global_generator):
    global_generator.seed(0)
    clone(model).fit(X)
    assert global_generator.rand() == np.random.RandomState(0).rand()


@pytest.mark.parametrize(("model", "X"), RANDOM)
def test_no_random_state_follows_the_global_seed(model, X, global_generator):
    source = np.random.RandomState(0)
    expected = clone(model).set_params(random_state=source).fit(X)
    global_generator.seed(0)
    assert clone(model).fit(X).tree_ == expected.tree_
    assert global_generator.rand() == source.rand() != np.random.RandomState(0).rand()


@pytest.mark.parametrize(("model", "X"), DETERMINISTIC)
def test_every_parameter_is_checked_whether_used_or_not(model, X):
    for name in model.get_params():
        with pytest.raises(ValueError):  # noqa: PT011
            clone(model).set_params(**{name: "nonsense"}).fit(X)


def star(names):
    return Tree([-1] + [0] * len(names), ["", *names])


def test_pairs_of_species_whose_names_hold_colons():
    def columns(names):
        return SpeciesTree().fit([star(names)]).get_feature_names_out().tolist()

    assert columns(["chr1:5", "b", "c"]) == ["b:c", "b:chr1:5", "c:chr1:5"]
    names = columns(["a", "a:b", "b:c", "c"])
    assert len(set(names)) == 6
    assert {"a:`b:c`", "`a:b`:c"} <= set(names)


def test_clades_whose_names_hold_commas_and_quotes():
    names = ["a", "b', 'c", "a', 'b", "c", "d, e", "f' and 1 more"]
    tree = "((t1:1,t2:1):1,((t3:1,t4:1):1,(t5:1,t6:1):1):1);"
    X, _ = make_brownian(tree, 2000, random_state=0)
    table = PhyloTreeNJ().fit(X.set_axis(names, axis=1)).summary().table
    assert table.index.is_unique
    assert {"'a', \"b', 'c\"", "\"a', 'b\", 'c'"} <= set(table.index)

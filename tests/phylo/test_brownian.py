"""Trees from continuous characters."""

from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer

from skmulti import (
    InferenceWarning,
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
)
from skmulti.datasets import make_brownian
from skmulti.phylo import Tree, robinson_foulds
from skmulti.phylo.brownian import _dense, _regraft
from skmulti.phylo.brownian._characters import Characters, Moments, TaxonMeans
from skmulti.phylo.brownian._normal import Normal, log_density
from skmulti.phylo.brownian._pruning import TreeFit
from skmulti.phylo.brownian._search import PSEUDO_LENGTH, covariance_tree, em_steps
from tests.helpers import quietly, read_data, slow

MODELS = [
    PhyloTreeEM(),
    PhyloTreeEM(init="covariance", refine=False),
    PhyloTreeNJ(),
    PhyloTreeCovariance(),
    PhyloTreeIndependence(),
]
X, TRUTH = make_brownian(8, 60, root_state=5, random_state=0)


def node_covariance(tree, names, lengths=None):
    """Of all nodes in preorder, and the positions of the named leaves."""
    ancestors = np.eye(len(tree.parent))
    for node, above in list(enumerate(tree.parent))[1:]:
        ancestors[node] += ancestors[above]
    lengths = tree.lengths if lengths is None else lengths
    return ancestors * lengths @ ancestors.T, [
        tree.labels.index(name) for name in names
    ]


@pytest.mark.parametrize("model", [*MODELS, PhyloTreeNJ(metric="spearman")], ids=repr)
def test_against_a_dense_normal(model):
    full, leaves = node_covariance(model.fit(X).tree_, X.columns)
    covariance, deviations = (
        full[np.ix_(leaves, leaves)],
        X.to_numpy() - model.root_state_,
    )
    assert_allclose(model.covariance_, covariance, atol=1e-12)
    expected = stats.multivariate_normal(cov=covariance).logpdf(deviations)
    assert_allclose(model.score_samples(X), expected)
    assert_allclose([model.log_likelihood_, 60 * model.score(X)], expected.sum())
    states = deviations @ np.linalg.solve(
        covariance, np.delete(full[leaves], leaves, axis=1)
    )
    assert_allclose(model.transform(X), model.root_state_ + states)
    first = deviations[:, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    assert_allclose(model.predict(X)[:, 0], model.root_state_ + first)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_exact_covariance_gives_the_tree(model, seed):
    data, tree = make_brownian(12, 200, random_state=seed)
    full, leaves = node_covariance(tree, data.columns)
    covariance = full[np.ix_(leaves, leaves)]
    white = np.linalg.qr(data - data.mean())[0] * np.sqrt(200)
    model.fit(
        pd.DataFrame(white @ np.linalg.cholesky(covariance).T, columns=data.columns)
    )
    assert model.tree_.clades() == tree.clades()
    assert_allclose(
        model.covariance_, covariance, 1 / 198
    )  # one method divides by n - 1


@pytest.mark.parametrize("topology", [TRUTH, "((t1,t2,t3),((t4)),(t5,(t6,t7)),t8);"])
def test_lengths_against_a_general_minimiser(topology):
    model = PhyloTreeEM(topology=topology).fit(X.iloc[:, ::-1])
    assert robinson_foulds(model.tree_, topology, rooted=True) == 0

    def loss(x):
        full, leaves = node_covariance(model.tree_, X.columns, x[1:] ** 2)
        return (
            -stats.multivariate_normal(cov=full[np.ix_(leaves, leaves)])
            .logpdf(X - x[0])
            .sum()
        )

    best = optimize.minimize(loss, np.append(5, np.ones(len(model.tree_.parent))))
    assert_allclose(model.log_likelihood_, -best.fun, atol=1e-5)
    assert_allclose(model.tree_.lengths, best.x[1:] ** 2, atol=1e-3)


def all_topologies(names):
    trees = [[-1]]  # leaves are the even nodes
    for _ in names[1:]:
        trees = [
            [*t[:i], len(t), *t[i + 1 :], t[i], len(t)]
            for t in trees
            for i in range(len(t))
        ]
    labels = [text for name in names for text in (name, "")][:-1]
    return [Tree(parent, labels) for parent in trees]


@pytest.mark.parametrize(
    ("n_taxa", "seed"), [*((5, seed) for seed in range(8)), slow(6, 0), slow(6, 1)]
)
def test_against_an_exhaustive_search(n_taxa, seed):
    data, _ = make_brownian(n_taxa, 30, random_state=seed)
    best = max(
        PhyloTreeEM(topology=t).fit(data).log_likelihood_
        for t in all_topologies(data.columns)
    )
    assert PhyloTreeEM().fit(data).log_likelihood_ == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("share_missing", [0, 0.4])
def test_each_move_gains_what_its_messages_promise(share_missing):
    values = X.mask(np.random.default_rng(0).random(X.shape) < share_missing).to_numpy()
    start = covariance_tree(Moments.of(X.to_numpy()))
    fit = TreeFit(start, Characters.of(TaxonMeans.of(values)))
    messages = _regraft._Routes(fit)

    def log_likelihood(edges):
        whitener = Normal.of(edges, np.arange(8), 0.0).whitener
        return log_density(values - fit.root_state, whitener).mean()

    moves = _regraft._find_moves(messages, -np.inf)
    gains = [
        log_likelihood(_regraft._apply(messages, [m])) - log_likelihood(fit.edges)
        for m in moves
    ]
    assert len(moves) > 150
    assert_allclose([move.gain for move in moves], gains, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_structural_em_never_falls(seed):
    values = make_brownian(20, 50, random_state=seed)[0].to_numpy()
    start = TreeFit(
        covariance_tree(Moments.of(values)), Characters.of(TaxonMeans.of(values))
    )
    path = [fit.log_likelihood for fit in [start, *islice(em_steps(start), 30)]]
    assert min(b - a for a, b in pairwise(path)) > -50 * 20 * PSEUDO_LENGTH
    assert path[-1] > path[0] + 1


def test_the_accepted_clades_of_brawand():
    brain = read_data("brawand_brain_log2tpm.csv.gz", index_col=0)
    assert "Levels" in PhyloTreeEM().fit(brain).summary().facts
    pipeline = make_pipeline(
        QuantileTransformer(random_state=0), PhyloTreeEM()
    ).set_output(transform="pandas")
    clades = pipeline.fit(brain)[-1].tree_.clades()
    order = [
        "Chimpanzee",
        "Bonobo",
        "Human",
        "Gorilla",
        "Orangutan",
        "Macaque",
        "Mouse",
        "Opossum",
        "Platypus",
    ]
    for size in range(2, 10):
        assert frozenset(c for c in brain if c.split("_")[0] in order[:size]) in clades


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, -1e-100), (0, 1e100)])
def test_order_shift_and_scale(model, shift, factor):
    model.fit(X)
    clades, covariance = model.tree_.clades(), model.covariance_
    model.fit(X.iloc[::-1, ::-1] * factor + shift)
    assert model.tree_.clades() == clades
    assert_allclose(model.covariance_[::-1, ::-1] / factor**2, covariance, 1e-3)


def test_restarts_and_support_repeat_on_any_workers():
    fits = [
        PhyloTreeEM(n_init=3, n_bootstrap=8, random_state=0, n_jobs=j).fit(X)
        for j in (1, 2)
    ]
    assert fits[0].tree_ == fits[1].tree_
    assert set(fits[0].support_) == fits[0].tree_.clades()
    assert fits[0].log_likelihood_ >= PhyloTreeEM().fit(X).log_likelihood_
    clear, _ = make_brownian("((a:1,b:1):9,(c:1,d:1):9):1;", random_state=0)
    assert PhyloTreeEM(n_bootstrap=10).fit(clear).summary().table[
        "support"
    ].tolist() == [1, 1]


@pytest.mark.parametrize("n", [2, 3, 10])
def test_fewer_characters_than_taxa(n):
    data, tree = make_brownian(30, n, random_state=0)
    with quietly():
        assert (
            PhyloTreeEM().fit(data).log_likelihood_
            > PhyloTreeEM(topology=tree).fit(data).log_likelihood_
        )
    with pytest.raises(ValueError, match="more characters than taxa"):
        PhyloTreeIndependence().fit(data)


@pytest.mark.parametrize("model", MODELS[:4], ids=repr)
def test_degenerate_data(model):
    with pytest.warns(InferenceWarning, match=r"identical: \('t1', 'twin'\)"):
        assert np.isnan(model.fit(X.assign(twin=X["t1"])).log_likelihood_)
    with pytest.warns(InferenceWarning, match="one value for every character: 'flat'"):
        model.fit(X.assign(flat=5.0))
    with pytest.raises(ValueError, match="centred across the taxa"):
        model.fit(X.sub(X.mean(axis=1), axis=0))


def test_faulty_input():
    with pytest.raises(ValueError, match="singular"):
        PhyloTreeIndependence().fit(X.assign(twin=X["t1"]))
    with pytest.raises(ValueError, match=r"'t2'.*1 missing value"):
        PhyloTreeEM().fit(X.assign(t2=X["t2"].shift()))
    with pytest.raises(ValueError, match="no leaf for the columns 'x0'"):
        PhyloTreeEM(topology=TRUTH).fit(X.to_numpy())
    with pytest.raises(ValueError, match="transpose"):
        PhyloTreeEM().fit(np.ones((5, 3000)))


@pytest.mark.parametrize(("n_taxa", "n"), [(2, 9), (6, 100), (13, 8), (40, 60)])
@pytest.mark.parametrize("refine", [True, False])
def test_matrices_and_messages_take_the_same_steps(n_taxa, n, refine, monkeypatch):
    data, _ = make_brownian(n_taxa, n, random_state=n_taxa)
    with quietly():
        by_matrices = PhyloTreeEM(refine=refine).fit(data)
        monkeypatch.setattr(_dense, "MAX_TAXA", 0)
        by_messages = PhyloTreeEM(refine=refine).fit(data)
    assert_allclose(by_matrices.log_likelihood_, by_messages.log_likelihood_, 1e-10)
    assert_allclose(by_matrices.covariance_, by_messages.covariance_, atol=1e-7)

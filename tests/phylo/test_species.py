"""Species trees from gene trees."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skmulti import InferenceWarning, SpeciesTree
from skmulti.datasets import make_gene_trees
from skmulti.phylo import Tree, consensus_tree, read_trees, robinson_foulds
from skmulti.phylo.species import _divergence as _posterior
from skmulti.phylo.species import _quartets
from tests.helpers import Z, assert_rate, data_path, quietly, read_data

METHODS = ["quartet", "njst", "glass", "genx", "mean_time", "bayes_x", "bayes_tau"]
EXAMPLE = [
    "((1:0.003,3:0.003):0.02,(2:0.02,4:0.02):0.003);",
    "((4:0.004,1:0.004):0.01,(3:0.009,2:0.009):0.005);",
]
TRUTH = Tree.from_newick("(((a:2,b:2):1.5,c:3.5):1.5,(d:3,e:3):2);")
LOCI, _ = make_gene_trees(TRUTH, 150, n_sites=1000, random_state=0)
COLUMNS = ["tau", "beta", "min_x"]


def make(method="quartet", **params):
    return SpeciesTree(
        method=method, **{"theta": 0.01, "n_sites": 1000, "random_state": 0} | params
    )


def pair_posterior(w, **params):
    loci = [f"(a:{x / 2},b:{x / 2});" for x in w]
    return SpeciesTree(method="bayes_x", theta=1, **params).fit(loci).posterior_.iloc[0]


def test_the_worked_example_of_alver():
    model = make("glass").fit(EXAMPLE)
    assert_allclose(
        model.transform(EXAMPLE),
        [[4.6, 0.6, 4.6, 4.6, 4, 4.6], [2.8, 2.8, 0.8, 1.8, 2.8, 2.8]],
    )
    assert_allclose(
        model.tree_.distances().loc["1", ["3", "4", "2"]] / 2, [0.6, 0.8, 1.8]
    )
    tau = make("mean_time").fit(EXAMPLE).distances_.to_numpy()[np.triu_indices(4, 1)]
    assert_allclose(tau, [2.7, 0.7, 1.7, 2.2, 2.4, 2.7])
    draws = [
        make("genx", random_state=s).fit(EXAMPLE).distances_.iloc[0, 1]
        for s in range(200)
    ]
    assert stats.kstest(draws, stats.expon(2.7, 1 / 2).cdf).pvalue > 1e-4


def test_posterior_references():
    """From independent numerical integration of the model of Alver (2022)."""
    w = [1.2, 2.5, 3.1, 0.8, 4.0, 2.2, 1.7, 5.6, 2.9, 3.4]
    assert_allclose(pair_posterior(w)[COLUMNS], [1.75151, 3.01402, 2.06618], atol=1e-4)
    loci = [f"(a:{x / 200},b:{x / 200});" for x in (0, 0, 2, 2, 4, 0, 2, 6, 2, 4)]
    row = make("bayes_tau", n_sites=50).fit(loci).posterior_.iloc[0]
    assert_allclose(row[COLUMNS], [1.31596, 2.01590, 1.75202], atol=1e-4)


@pytest.mark.simulation
def test_quadrature_against_metropolis():
    w, rng = np.array([0.9, 2.5, 3.1, 1.6, 6.0, 2.2]), np.random.default_rng(0)

    def log_posterior(state):
        tau, beta, z = np.exp(state[0]), np.exp(state[1]), np.exp(state[2:])
        likelihood = (
            stats.gamma.logpdf(w[:, None], (tau + z) * beta, scale=1 / beta) - z
        )
        return (
            likelihood.sum(0)
            + state.sum(0)
            - ((tau - 2) ** 2 + ((beta - 1) / 3) ** 2) / 2
        )

    state = np.zeros((8, 3000))  # one draw from each of many chains
    current = log_posterior(state)
    for _ in range(1200):
        proposal = state + rng.normal(0, 0.7, state.shape) * (
            rng.random(state.shape) < 0.3
        )
        trial = log_posterior(proposal)
        accept = np.log(rng.random(3000)) < trial - current
        state[:, accept], current[accept] = proposal[:, accept], trial[accept]
    draws = np.exp(state[:3])
    draws[2] += draws[0]
    row = pair_posterior(w, tau_prior=(2, 1), beta_prior=(1, 3))
    assert np.all(
        np.abs(row[COLUMNS] - draws.mean(axis=1)) < Z * stats.sem(draws, axis=1)
    )
    assert_allclose(row[[f"{c}_sd" for c in COLUMNS]], draws.std(axis=1), Z * 0.02)


@pytest.mark.parametrize(
    ("tau", "beta", "n"), [(0.05, 0.5, 300), (3, 2, 3000), (40, 8, 1000)]
)
@pytest.mark.simulation
def test_binning_and_zooming_find_the_truth(tau, beta, n, monkeypatch):
    rng = np.random.default_rng(0)
    w = rng.gamma((tau + rng.exponential(size=n)) * beta, 1 / beta)
    row = pair_posterior(w, n_sites=50)
    assert np.all(
        np.abs(row[COLUMNS[:2]] - [tau, beta])
        < Z * row[["tau_sd", "beta_sd"]].to_numpy()
    )
    monkeypatch.setattr(_posterior, "_N_BINS", n)
    sd = row[[f"{c}_sd" for c in COLUMNS]].to_numpy()
    assert np.all(
        np.abs(row[COLUMNS] - pair_posterior(w, n_sites=50)[COLUMNS]) < 0.2 * sd
    )


@pytest.mark.simulation
def test_the_simulator_against_coalescent_theory():
    loci, _ = make_gene_trees("((a:1,b:1):0.7,c:1.7);", 10_000, random_state=0)
    assert_rate(
        np.mean([frozenset("ab") in t.clades() for t in loci]),
        1 - 2 * np.exp(-0.7) / 3,
        10_000,
    )
    w = make("glass").fit(loci).transform(loci)
    assert stats.kstest(w[:, 0], stats.expon(1).cdf).pvalue > 1e-4
    noisy, _ = make_gene_trees("(a:1,b:1);", 3000, n_sites=200, random_state=0)
    w = make("glass").fit(noisy).transform(noisy)
    assert abs(w.mean() - 2) < Z * stats.sem(w)


def listed_quartets(tree, species_of=lambda name: name):
    """The share of choices of individuals that give each resolution."""
    unit = Tree(tree.parent, tree.labels, 1.0 * (tree.lengths != 0)).distances()
    names, shares = list(unit.index), {}
    sizes = {s: [species_of(n) for n in names].count(s) for s in map(species_of, names)}
    for four in combinations(names, 4):
        if len(species := {species_of(n) for n in four}) == 4:
            a, b, c, d = four
            sums = sorted(
                (unit[w][x] + unit[y][z], [w, x], [y, z])
                for w, x, y, z in [(a, b, c, d), (a, c, b, d), (a, d, b, c)]
            )
            if sums[0][0] < sums[1][0]:
                key = frozenset(
                    frozenset(map(species_of, pair)) for pair in sums[0][1:]
                )
                shares[key] = shares.get(key, 0) + 1 / np.prod(
                    [sizes[s] for s in species]
                )
    return shares, len(list(combinations(sizes, 4)))


@pytest.mark.parametrize("n_individuals", [1, 2])
def test_counts_against_listing_every_quartet(n_individuals, monkeypatch):
    monkeypatch.setattr(_quartets, "_BLOCK_NODES", 40)
    loci, _ = make_gene_trees(
        6, 12, n_sites=300, n_individuals=n_individuals, random_state=1
    )
    species_map = {name: name[:2] for name in loci[0].leaf_names}
    loci = [tree.prune(tree.leaf_names[: i % 3]) for i, tree in enumerate(loci)]
    model = make(species_map=species_map).fit(loci)
    own, _ = listed_quartets(Tree(model.tree_.parent, model.tree_.labels))
    listed = [listed_quartets(tree, species_map.get) for tree in loci]
    expected = [sum(shares.get(q, 0) for q in own) / total for shares, total in listed]
    assert_allclose(model.score_samples(loci), expected, atol=1e-9)

    splits = model.tree_.splits()
    for split, support in model.quartet_support_.items():
        # The quartets around an edge are those that no other edge resolves.
        around = [
            q
            for q in own
            if [
                s
                for s in splits
                if any(p <= s and not (frozenset().union(*q) - p) & s for p in q)
            ]
            == [split]
        ]
        taxa = {frozenset().union(*q) for q in around}
        counts = [
            (q in around, n)
            for shares, _ in listed
            for q, n in shares.items()
            if frozenset().union(*q) in taxa
        ]
        assert_allclose(
            support,
            np.average(*np.transpose(counts)[:1], weights=np.transpose(counts)[1]),
            1e-6,
        )


def test_node_counts_ignore_the_root_and_resolve_polytomies_at_random():
    loci = [
        "((a,b),(c,d));",
        "(a,(b,(c,d)));",
        "(a,b,c,d);",
        "((a:1,b:1):0,c:1,d:1);",
        "(a,b,c);",
    ]
    expected = [[1, 2, 2], [1, 2, 2], [5 / 3] * 3, [5 / 3] * 3, [1, 1, np.nan]]
    with quietly():
        assert_allclose(make().fit(loci).transform(loci)[:, :3], expected)


def test_inner_lengths_are_in_coalescent_units():
    loci, _ = make_gene_trees("(((a:1,b:1):0.5,c:1.5):9,d:10.5);", 5000, random_state=0)
    length = np.nansum(make().fit(loci).tree_.lengths)
    assert_rate(1 - 2 * np.exp(-length) / 3, 1 - 2 * np.exp(-0.5) / 3, 5000)


@pytest.mark.parametrize(
    ("name", "method", "expected"),
    [
        (
            "yeast_rokas_106_topologies.nwk",
            "quartet",
            "(Calb,(Sklu,(Scas,(Sbay,(Skud,(Smik,(Scer,Spar)))))));",
        ),
        (
            "papionini_1730.nwk.gz",
            "quartet",
            "((nemestrina,(fascicularis,mulatta)),((Papio,Theropithecus),(Cercocebus,Mandrillus)));",
        ),
        ("finch_clock_30.nwk", "quartet", "(O,(B,(Q,W)));"),
        ("finch_clock_30.nwk", "mean_time", "(O,(B,(Q,W)));"),
    ],
)
def test_accepted_trees(name, method, expected):
    tree = make(method).fit(data_path(f"gene_trees/{name}")).tree_
    short = Tree.from_newick(expected).leaf_names
    labels = [next((s for s in short if s in label), "") for label in tree.labels]
    assert (
        robinson_foulds(Tree(tree.parent, labels), expected, rooted=method != "quartet")
        == 0
    )


def test_primates_give_the_greedy_consensus():
    path = data_path("gene_trees/song_primates_424.nwk")
    assert (
        robinson_foulds(make().fit(path).tree_, consensus_tree(path, threshold=0)) == 0
    )
    with pytest.raises(
        ValueError, match=r'clock-like.*method="quartet".*clock_tolerance'
    ):
        make("genx").fit(path)
    assert len(make("genx", clock_tolerance=1).fit(path).species_) == 14


@pytest.mark.parametrize("method", METHODS)
def test_gophers(method):
    species_map = dict(read_data("gene_trees/gopher_species_map.csv").values)
    model = make(method, species_map=species_map).fit(
        data_path("gene_trees/gopher_clock_3.nwk")
    )
    (published,) = read_trees(data_path("gene_trees/gopher_species_tree.nex"))
    assert set(model.tree_.leaf_names) == set(published.leaf_names)
    assert robinson_foulds(model.tree_, published, normalize=True) < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_gaps_individuals_outgroups_and_support(method):
    sites = None if method == "glass" else 1000
    loci, _ = make_gene_trees(
        TRUTH, 150, n_sites=sites, n_individuals=2, random_state=0
    )
    species_map, rng = (
        {name: name[0] for name in loci[0].leaf_names},
        np.random.default_rng(0),
    )
    loci = [tree.prune(rng.choice(list(species_map), 3)) for tree in loci]
    model = make(
        method, species_map=species_map, outgroup=["d", "e"], n_bootstrap=4
    ).fit(loci)
    assert model.support_ == dict.fromkeys(TRUTH.clades(), 1)
    assert (
        frozenset("bcde")
        in model.set_params(outgroup="a", n_bootstrap=0).fit(loci).tree_.clades()
    )


@pytest.mark.parametrize("method", METHODS)
def test_order_workers_clone_and_pickle(method):
    model = make(method, n_bootstrap=3).fit(LOCI)
    assert (
        clone(model).set_params(n_jobs=2).fit([str(t) for t in LOCI]).tree_
        == model.tree_
    )
    assert_allclose(make(method).fit(LOCI[::-1]).distances_, model.distances_)
    restored = pickle.loads(pickle.dumps(model))
    assert restored.score(LOCI) == model.score(LOCI) > 1 / 3
    assert model.score([model.tree_]) == pytest.approx(1)


def test_pipeline_and_grid_search():
    pipeline = make_pipeline(make(), SimpleImputer()).set_output(transform="pandas")
    table = pipeline.fit_transform([*LOCI, "(a,b,c);"])
    assert_allclose(table["d:e"].iloc[-1], pipeline[0].distances_.loc["d", "e"])
    grid = [{"method": ["quartet"]}, {"method": ["glass"], "skip_zeros": [False]}]
    noisy, _ = make_gene_trees(TRUTH, 150, theta=0.001, n_sites=300, random_state=0)
    assert GridSearchCV(make(), grid).fit(noisy).best_params_ == {"method": "quartet"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "text",
    ["(a:1,b:1);", "((a:0.333333,b:0.333333):0.666666,c:1);", "(a:0,b:0,c:0,d:0);"],
)
def test_tiny_inputs(method, text):
    if method not in ("quartet", "njst") and text.startswith("(a:0"):
        with pytest.raises(ValueError, match="theta is probably too large"):
            make(method, theta=0.1).fit(text)
        return
    with quietly():
        model = make(method, theta=0.1, n_bootstrap=2).fit(text)
    assert sorted(model.tree_.leaf_names) == sorted(Tree.from_newick(text).leaf_names)


@pytest.mark.parametrize(
    ("params", "loci", "message"),
    [
        (
            {},
            ["(a,b,c);", "(a,b,d);"],
            "share fewer than 3 species, so 'd' cannot be joined",
        ),
        (
            {"species_map": {"a": 1, "b": 2}},
            ["(a,b);", "(a,c);"],
            "'c' of tree 2 is not in species_map",
        ),
        (
            {"species_map": {"s": ["a", "b"]}},
            ["(a,b);"],
            "each leaf's name to one species",
        ),
        ({"outgroup": "z"}, ["(a,b);"], "'z'.*'a', 'b'"),
        ({"method": "glass"}, ["(a,b);"], "branch lengths.*quartet"),
        ({"method": "glass", "theta": None}, ["(a:1,b:1);"], "needs theta"),
        ({"method": "bayes_x", "n_sites": None}, ["(a:0,b:0);"], "n_sites"),
        ({}, ["(a,b);", "(a,b"], "tree 2.*unbalanced"),
        ({}, [], "no trees"),
    ],
)
def test_errors(params, loci, message):
    with pytest.raises(ValueError, match=message):
        make(**params).fit(loci)


@pytest.mark.parametrize("method", ["quartet", "glass"])
def test_an_edge_that_only_breaks_a_tie_has_no_support(method):
    with quietly():
        model = make(method, n_bootstrap=5).fit(["(a:1,b:1,c:1,d:1);"] * 9)
    assert set(model.support_.values()) == ({0} if method == "glass" else set())


def test_doubtful_input():
    for theta, message in (1, "too large"), (1e-5, "too small"):
        with pytest.raises(ValueError, match=message):
            make("bayes_tau", theta=theta).fit(EXAMPLE)
    with pytest.warns(InferenceWarning, match="No edge of the estimate parts"):
        make(outgroup=["a", "e"]).fit(LOCI)
    with pytest.warns(InferenceWarning, match="No gene tree resolves"):
        make(topology="((a,b),(c,d));").fit(["(a,b,c,d);"])

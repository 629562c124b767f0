"""Brownian trees with missing cells, outgroups, individuals and single characters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.base import clone

from skmulti import (
    InferenceWarning,
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    SampleNormalizer,
)
from skmulti.datasets import make_brownian
from skmulti.phylo import Tree, robinson_foulds
from tests.calibration.missing_cells import individuals, species_of, with_gaps
from tests.helpers import quietly, read_data
from tests.phylo.test_brownian import all_topologies, node_covariance

X, TRUTH = make_brownian(6, 40, root_state=5, random_state=0)
GAPPY = with_gaps(X, 0.25, seed=0)
POOLED = individuals(X, [3, 1, 2, 1, 2, 1], variance=0.8, seed=0)
TAKING_TURNS = X.assign(t1=X["t1"][:20], t1_2=X["t1"][20:])
OMIT = PhyloTreeEM(nan_policy="omit")
BY_SPECIES = PhyloTreeEM(nan_policy="omit", species_map=species_of)
CASES = {
    "gaps": (OMIT, GAPPY),
    "two patterns": (OMIT, X.assign(t2=X["t2"].shift(15))),
    "individuals": (BY_SPECIES, POOLED),
    "individuals with gaps": (BY_SPECIES, with_gaps(POOLED, 0.25, seed=1)),
}


def dense(tree, data, lengths, within_variance):
    """The covariance of the columns, and that of the inner nodes with them."""
    full, leaves = node_covariance(tree, map(species_of, data.columns), lengths)
    covariance = full[np.ix_(leaves, leaves)] + within_variance * np.eye(len(leaves))
    return covariance, np.delete(full[:, leaves], leaves, axis=0)


def log_densities(deviations, covariance):
    densities = []
    for row in np.asarray(deviations):
        seen = ~np.isnan(row)
        block = covariance[seen][:, seen]
        square = row[seen] @ np.linalg.solve(block, row[seen])
        densities.append(-(np.linalg.slogdet(2 * np.pi * block)[1] + square) / 2)
    return np.array(densities)


def regression(row, covariance, cross_covariance):
    seen = ~np.isnan(row)
    weights = np.linalg.solve(covariance[seen][:, seen], row[seen])
    return cross_covariance[..., seen] @ weights


def assert_matches_dense(model, data):
    covariance, inner = dense(model.tree_, data, None, model.within_variance_)
    deviations = data.to_numpy() - model.root_state_
    assert_allclose(model.covariance_, covariance, atol=1e-12)
    expected = log_densities(deviations, covariance)
    assert_allclose(model.score_samples(data), expected)
    assert_allclose(model.log_likelihood_, expected.sum())
    states = [regression(row, covariance, inner) for row in deviations]
    assert_allclose(model.transform(data), model.root_state_ + np.array(states))
    predicted = model.predict(data) - model.root_state_
    for j in range(data.shape[1]):
        others = np.where(np.arange(data.shape[1]) == j, np.nan, deviations)
        column = [regression(row, covariance, covariance[j]) for row in others]
        assert_allclose(predicted[:, j], column, atol=1e-8)


@pytest.mark.parametrize("init", ["nj", "covariance"])
@pytest.mark.parametrize("case", CASES)
def test_against_a_dense_normal(case, init):
    model, data = CASES[case]
    before = data.copy()
    model = pickle.loads(pickle.dumps(clone(model).set_params(init=init).fit(data)))
    assert_matches_dense(model, data)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("topology", [TRUTH, "[&R] ((t1,t2,t3,t4),t5,t6);"])
@pytest.mark.parametrize("case", ["gaps", "individuals", "individuals with gaps"])
def test_no_general_minimiser_improves_the_parameters(case, topology):
    """The wrong topology puts lengths at zero, where the variances compete."""
    model, data = CASES[case]
    model = clone(model).set_params(topology=topology).fit(data)
    assert robinson_foulds(model.tree_, topology, rooted=True) == 0

    def loss(x):
        within_variance = x[1] if model.species_map else 0.0
        covariance, _ = dense(model.tree_, data, x[2:], within_variance)
        return -log_densities(data - x[0], covariance).sum()

    ours = [model.root_state_, model.within_variance_, *model.tree_.lengths]
    bounds = [(1e-10, None)] * len(ours)
    best = optimize.minimize(loss, ours, bounds=bounds)
    assert_allclose(model.log_likelihood_, -best.fun, rtol=0, atol=1e-5)


def test_against_an_exhaustive_search():
    data = with_gaps(make_brownian(5, 40, random_state=0)[0], 0.2, seed=0)
    scores = {
        tree: clone(OMIT).set_params(topology=tree).fit(data).log_likelihood_
        for tree in all_topologies(data.columns)
    }
    assert OMIT.fit(data).log_likelihood_ == pytest.approx(
        max(scores.values()), abs=1e-4
    )
    for outgroup in *({name} for name in data), {"t1", "t2"}, {"t3", "t5"}:
        sides = [outgroup, set(data) - outgroup]
        sides = {frozenset(side) for side in sides if len(side) > 1}
        best = max(score for tree, score in scores.items() if sides <= tree.clades())
        with quietly():
            model = clone(OMIT).set_params(outgroup=sorted(outgroup)).fit(data)
        assert sides <= model.tree_.clades()
        assert model.log_likelihood_ == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, -1e-100)])
def test_order_shift_and_scale(case, shift, factor):
    model, data = CASES[case]
    first = clone(model).fit(data)
    second = clone(model).fit(data.iloc[::-1, ::-1] * factor + shift)
    assert second.tree_._resolved_clades() == first.tree_._resolved_clades()
    assert_allclose(second.covariance_[::-1, ::-1] / factor**2, first.covariance_, 1e-3)


def test_the_options_change_nothing_where_they_do_not_apply():
    plain = PhyloTreeEM().fit(X)
    assert clone(BY_SPECIES).fit(X).tree_ == plain.tree_
    assert plain.within_variance_ == 0
    assert np.isnan(plain.rate_)


def test_an_empty_row_is_counted_and_says_nothing():
    padded = GAPPY.reindex(range(41))
    model = clone(OMIT).fit(padded)
    assert model.tree_ == clone(OMIT).fit(GAPPY).tree_
    assert "1 row without any value" in model.summary().facts["Rows used"]
    assert model.score_samples(padded)[-1] == 0
    assert_allclose(model.transform(padded)[-1], model.root_state_)


def test_taxa_that_share_no_character():
    data, tree = make_brownian(
        "((a:1,b:1):3,((c:1,d:1):3,e:1):3):1;", 600, random_state=0
    )
    data.loc[:299, "a"] = data.loc[300:, "c"] = np.nan
    assert clone(OMIT).fit(data).tree_.splits() == tree.splits()


def test_the_bootstrap_keeps_the_gaps():
    tree = "(((a:1,b:1):9,(c:1,d:1):9):2,e:5):1;"
    data = individuals(make_brownian(tree, random_state=0)[0], [2] * 5, 0.5, seed=0)
    data = with_gaps(data, 0.4, seed=0)
    assert data.dropna().shape[0] < 3
    model = clone(BY_SPECIES).set_params(outgroup="e", n_bootstrap=6, random_state=0)
    support = model.fit(data).support_
    assert support[frozenset("ab")] == support[frozenset("cd")] == 1
    assert np.isnan(support[frozenset("abcd")])


def test_a_resample_may_lose_a_taxon_altogether():
    data = X[["t2", "t3", "t4"]].assign(t1=X["t1"].where(X.index < 2))
    model = clone(OMIT).set_params(n_bootstrap=20, random_state=0).fit(data)
    assert all(
        0 <= share <= 1 for clade, share in model.support_.items() if len(clade) == 2
    )


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"n_init": 3}])
def test_an_outgroup_is_one_side_of_the_root(options):
    data, _ = make_brownian(20, 100, random_state=1)
    model = PhyloTreeEM(outgroup="t7", random_state=0, **options).fit(data)
    assert frozenset(data) - {"t7"} in model.tree_.clades()
    assert model.summary().facts["Outgroup"] == "'t7'"


def test_an_outgroup_that_the_data_contradict():
    data, _ = make_brownian("((a:1,b:1):9,(c:1,d:1):9):1;", random_state=0)
    with pytest.warns(InferenceWarning, match="no edge that parts the outgroup"):
        model = PhyloTreeEM(outgroup=["a", "c"]).fit(data)
    assert model.tree_.clades() == {frozenset("ac"), frozenset("bd")}


def test_an_outgroup_roots_a_given_topology():
    model = PhyloTreeEM(topology="(t1,t2,(t3,(t4,(t5,t6))));", outgroup=["t5", "t6"])
    expected = "((t5,t6),(t4,(t3,(t1,t2))));"
    assert robinson_foulds(model.fit(X).tree_, expected, rooted=True) == 0


def test_a_species_map_in_every_form(tmp_path):
    mapping = {name: species_of(name) for name in POOLED}
    path = tmp_path / "map.csv"
    pd.Series(mapping).to_csv(path)
    expected = clone(BY_SPECIES).fit(POOLED).tree_
    assert set(expected.leaf_names) == set(X)
    for form in mapping, pd.Series(mapping), path:
        assert PhyloTreeEM(species_map=form).fit(POOLED).tree_ == expected


DATED = Tree.from_newick(
    "(((a:1,b:2):1.5,c:2.5):0.5,((d:0.7,e:1.1):2,(f:3,g:0.4):1):1.2);"
)
TRAIT = pd.DataFrame([[4.1, 5.3, 2.9, 7.7, 6.8, 9.4, 6.1]], columns=list("abcdefg"))


def test_one_character_against_r():
    """States from ape 5.7's ace(x, tree); the rest from nlme's gls(method = "ML")."""
    model = PhyloTreeEM(topology=DATED).fit(TRAIT.iloc[:, ::-1])
    states = [5.1105954, 4.7031044, 4.5624936, 6.0885741, 7.1277350, 6.3839759]
    assert_allclose(model.transform(TRAIT.iloc[:, ::-1])[0], states, 1e-6)
    assert_allclose(model.root_state_, 5.11059545409)
    assert_allclose(model.rate_, 1.05072292209)
    assert_allclose(model.log_likelihood_, -13.61311621734)
    distances = DATED.distances()
    assert_allclose(
        model.tree_.distances().reindex_like(distances), model.rate_ * distances
    )


@pytest.mark.parametrize("n_individuals", [1, 2])
def test_one_character_with_gaps_a_polytomy_and_a_stem(n_individuals):
    tree = Tree.from_newick("[&R] ((a:1,b:2,c:2):1,((d:1,e:1):2,f:3):1,g:4):7;")
    data = individuals(TRAIT, [n_individuals] * 7, 0.3, seed=0).assign(b_1=np.nan)
    model = clone(BY_SPECIES).set_params(topology=tree).fit(data)
    assert_matches_dense(model, data)

    def loss(x):
        lengths = np.exp(x[1]) * np.append(0, tree.lengths[1:])
        within_variance = np.exp(x[2]) if n_individuals > 1 else 0.0
        covariance, _ = dense(tree, data, lengths, within_variance)
        return -log_densities(data - x[0], covariance).sum()

    best = optimize.minimize(loss, [5, 0, 0])
    assert_allclose(
        [model.root_state_, model.rate_], [best.x[0], np.exp(best.x[1])], 1e-4
    )


@pytest.mark.parametrize(
    "model", [PhyloTreeNJ(), PhyloTreeCovariance(), PhyloTreeIndependence()]
)
def test_the_simpler_estimators_point_to_the_one_that_takes_gaps(model):
    remedy = r'missing value.*PhyloTreeEM\(nan_policy="omit"\)'
    with pytest.raises(ValueError, match=remedy):
        clone(model).fit(GAPPY)
    with pytest.raises(ValueError, match=remedy):
        clone(model).fit(X).transform(GAPPY)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"nan_policy": "raise"}, GAPPY, 'pass nan_policy="omit"'),
        ({}, X.assign(t3=np.nan), "no values: 't3'"),
        ({}, X * np.nan, "0 sample"),
        ({"refine": False}, GAPPY, "Use refine=True"),
        ({"outgroup": "T1"}, X, "got 'T1'. The taxa are 't1'"),
        ({"outgroup": list(X)}, X, "not all"),
        ({"outgroup": []}, X, "got none"),
        ({"species_map": {"t1": "a"}}, X, "no species for the columns 't2'"),
        ({"species_map": lambda _: "a"}, X, "every column in 'a'"),
        ({"species_map": species_of}, X.assign(t1_2=X["t1"]), "are identical"),
        ({"species_map": species_of}, TAKING_TURNS, "Merge each species' columns"),
        ({}, TRAIT, r"PhyloTreeEM\(topology=tree\)"),
        ({"topology": DATED}, TRAIT.iloc[0], r"to_frame\(\).T"),
        ({"topology": DATED, "n_bootstrap": 5}, TRAIT, "n_bootstrap=0"),
        ({"topology": "((a,b),c);"}, TRAIT.iloc[:, :3], "a length of 0 or more"),
        ({"topology": "((a:0,b:0):1,c:1);"}, TRAIT.iloc[:, :3], "zero.*'a', 'b'"),
    ],
)
def test_faulty_input_leaves_the_earlier_fit(options, data, message):
    model = clone(OMIT).fit(X)
    tree = model.tree_
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(data)
    assert model.tree_ == tree


def test_the_hgdp_matrix_fits_as_it_is():
    frequencies = read_data("hgdp_allele_frequencies.csv.gz", index_col=[0, 1])
    model = clone(OMIT).fit(frequencies)
    used = "4,792 characters on 52 taxa; 39 missing cells treated as unknown"
    assert model.summary().facts["Rows used"] == used
    assert_allclose(model.score_samples(frequencies).sum(), model.log_likelihood_)
    regions = read_data("hgdp_populations.csv").groupby("region")["population"]
    for region in "America", "Oceania":
        assert frozenset(regions.get_group(region)) in model.tree_.clades()


def test_the_guides_workflow_on_the_brawand_data():
    brain = read_data("brawand_brain_log2tpm.csv.gz", index_col=0)
    normalizer = SampleNormalizer(method="quantile").set_output(transform="pandas")
    normalized = normalizer.fit_transform(brain.T).T

    clades = PhyloTreeEM().fit(normalized).tree_.clades()
    for species in "Gorilla", "Orangutan", "Macaque", "Mouse", "Platypus", "Opossum":
        assert frozenset(c for c in brain if species_of(c) == species) in clades

    model = PhyloTreeEM(species_map=species_of, outgroup="Chicken").fit(normalized)
    order = [
        "Chimpanzee",
        "Bonobo",
        "Human",
        "Gorilla",
        "Orangutan",
        "Macaque",
        "Mouse",
    ]
    for size in 2, 4, 5, 6, 7:  # the data join human with gorilla, and not with these
        assert frozenset(order[:size]) in model.tree_.clades()
    by_species = normalized.T.groupby(species_of)
    squares = ((normalized.T - by_species.transform("mean")) ** 2).sum().mean()
    assert model.within_variance_ == pytest.approx(squares / (30 - 10), rel=0.01)


def test_a_noisy_individual_does_not_make_the_characters_look_correlated():
    species, _ = make_brownian(8, 2000, random_state=0)
    spreads = np.tile([0.1, 0.1, 1], 8)
    noise = np.random.default_rng(0).normal(size=(2000, 24)) * spreads
    names = [f"{name}:{number}" for name in species for number in range(3)]
    X = pd.DataFrame(np.repeat(species.to_numpy(), 3, axis=1) + noise, columns=names)
    model = PhyloTreeEM(species_map=lambda name: name.split(":")[0], n_bootstrap=2)
    facts = model.set_params(random_state=0).fit(X).summary().facts
    assert facts["Support"] == "2 resamples of 2,000 characters"

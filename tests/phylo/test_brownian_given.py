"""Brownian trees with a given topology, and the roots of new characters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmulti import (
    InferenceWarning,
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    SpeciesTree,
)
from skmulti.datasets import make_brownian
from skmulti.phylo import ancestral_states, write_trees
from tests.helpers import read_data

PAIRS = "((a:1,b:1):1,(c:1,d:1):1);"


def row(*values):
    return pd.DataFrame([values], columns=list("abcd"))


def test_a_new_character_gets_its_own_root():
    model = PhyloTreeEM(topology=PAIRS).fit(row(1, 2, 3, 5))
    for fitted in model, pickle.loads(pickle.dumps(model)):
        states = fitted.transform(row(101, 103, 102, 106))
        assert_allclose(states, [[103, 307 / 3, 311 / 3]])
    assert model.score(row(101, 102, 103, 105)) == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize("share_missing", [0, 0.3])
def test_own_roots_against_generalised_least_squares(share_missing):
    data, tree = make_brownian(9, 6, random_state=0)
    rng = np.random.default_rng(0)
    model = PhyloTreeEM(topology=tree, nan_policy="omit").fit(data[:1])
    new = data + rng.normal(0, 100, (6, 1))
    new = new.mask(rng.random(new.shape) < share_missing)
    covariance = model.covariance_

    def root(values, seen):
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], np.ones(seen.sum()))
        return weights @ values[seen] / weights.sum()

    results = model.transform(new), model.predict(new), model.score_samples(new)
    for values, states, predicted, score in zip(new.values, *results, strict=True):
        seen = ~np.isnan(values)
        trait = pd.Series(values, new.columns).dropna()
        assert_allclose(states, ancestral_states(model.tree_, trait)["estimate"])
        normal = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)])
        assert_allclose(score, normal.logpdf(values[seen] - root(values, seen)))
        for j in range(9):
            others = seen & (np.arange(9) != j)
            mean = root(values, seen)
            block = covariance[np.ix_(others, others)]
            slopes = np.linalg.solve(block, covariance[others, j])
            assert_allclose(predicted[j], mean + slopes @ (values[others] - mean))


def test_too_few_values_for_a_root():
    model = PhyloTreeEM(topology=PAIRS, nan_policy="omit").fit(row(1, 2, 3, 5))
    nan = np.nan
    sparse = pd.concat([row(nan, nan, nan, nan), row(7, nan, nan, nan)])
    with pytest.warns(InferenceWarning, match="1 row without any value"):
        assert_allclose(model.transform(sparse), [[nan] * 3, [7] * 3])
    with pytest.warns(InferenceWarning, match="1 row without any value"):
        assert_allclose(model.predict(sparse), [[nan] * 4, [7] * 4])
    assert model.score_samples(sparse)[0] == 0


@pytest.mark.parametrize(
    "model",
    [PhyloTreeEM(), PhyloTreeNJ(), PhyloTreeCovariance(), PhyloTreeIndependence()],
    ids=repr,
)
@pytest.mark.parametrize("method", ["transform", "predict"])
def test_a_character_of_another_kind_gets_its_own_root(model, method):
    data, _ = make_brownian(PAIRS, 100, random_state=0)
    apply = getattr(model.fit(data), method)
    outsider = row(101, 103, 102, 106)
    found = apply(pd.concat([data[:2], outsider]))
    assert_allclose(found[:2], apply(data[:2]))
    assert 100 < found[2].min() <= found[2].max() < 107
    assert_allclose(apply(outsider + 1000)[0], found[2] + 1000)


def test_real_characters_are_not_taken_for_another_kind():
    alleles = read_data("hgdp_allele_frequencies.csv.gz", index_col=[0, 1]).dropna()
    assert np.isfinite(PhyloTreeNJ().fit_transform(alleles)).all()  # with no warning


def test_a_topology_from_a_file_or_an_estimator(tmp_path):
    data, tree = make_brownian(PAIRS, 50, random_state=0)
    expected = PhyloTreeEM(topology=tree).fit(data).log_likelihood_
    write_trees([tree], path := tmp_path / "tree.nwk")
    species = SpeciesTree(outgroup=["a", "b"]).fit([PAIRS] * 5)
    for source in path, str(path), species:
        model = PhyloTreeEM(topology=source).fit(data)
        assert model.log_likelihood_ == pytest.approx(expected)
    with pytest.raises(ValueError, match="holds no fitted tree"):
        PhyloTreeEM(topology=SpeciesTree()).fit(data)


def test_names_match_however_they_are_written():
    data, _ = make_brownian(PAIRS, 50, random_state=0)
    expected = PhyloTreeEM(topology=PAIRS, outgroup="a").fit(data).log_likelihood_
    data.columns = ["cafe\u0301", "b b", "c", "d"]
    topology = "((caf\u00e9,b_b),(c,d));"
    model = PhyloTreeEM(topology=topology, outgroup="caf\u00e9").fit(data)
    assert model.log_likelihood_ == pytest.approx(expected)
    assert set(model.tree_.leaf_names) == set(data)
    with pytest.raises(ValueError, match="one leaf in several ways"):
        model.fit(data.assign(b_b=data["c"] - data["d"]))


@pytest.mark.parametrize(
    ("topology", "n_characters", "cause"),
    [
        ("(a,b,(c,d));", 50, "three edges meet"),
        ("(a:1,b:1,(c:1,d:1):2);", 1, "three edges meet"),
        ("[&U] " + PAIRS, 1, "marked as unrooted"),
    ],
)
def test_an_unrooted_topology(topology, n_characters, cause):
    data = make_brownian(PAIRS, 50, random_state=0)[0][:n_characters]
    with pytest.raises(ValueError, match=f"{cause}.*Pass an outgroup"):
        PhyloTreeEM(topology=topology).fit(data)
    marked = PhyloTreeEM(topology="[&R] " + topology.removeprefix("[&U] ")).fit(data)
    assert data.min(axis=None) < marked.root_state_ < data.max(axis=None)
    PhyloTreeEM(topology=topology, outgroup=["a", "b"]).fit(data)


def test_a_clock_like_topology_is_rooted():
    model = PhyloTreeEM(topology="(a:2,b:2,(c:1,d:1):1);").fit(row(1, 2, 3, 5))
    assert not model.summary().notes

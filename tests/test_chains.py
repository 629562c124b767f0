"""Chains of estimators that make sense work, and the others say so."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmulti import (
    Anova,
    DifferentialExpression,
    FABInterval,
    MeanComparisons,
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    SignErrorController,
)
from skmulti.datasets import make_brownian, make_effects, make_expression
from tests.helpers import random_design, read_data, read_expression

X, Y, _ = make_expression((15, 15), 300, changed=0.2, random_state=0)
CODES = pd.factorize(np.asarray(Y))[0]
LABELS = {"numbers": CODES, "text": np.array(["ill", "well"])[CODES]}
SIGN_CHAIN = r"DifferentialExpression\(\).fit\(X, y\).table_"
TREE_CHAIN = r"samples by genes.*fit\(X.T\)"
TREES = [PhyloTreeEM, PhyloTreeNJ, PhyloTreeCovariance, PhyloTreeIndependence]


def selector():
    return DifferentialExpression(selection="k_best", k=8)


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("method", ["fit", "fit_predict", "fit_transform"])
def test_selected_genes_are_not_z_scores(labels, output, method):
    chain = make_pipeline(selector(), StandardScaler(), SignErrorController())
    chain.set_output(transform=output)
    with pytest.raises(ValueError, match=SIGN_CHAIN):
        getattr(chain, method)(X, LABELS[labels])


@pytest.mark.parametrize(
    ("name", "cue"),
    [
        ("golub_3051", "standardised"),
        ("prostate_singh", "standardised"),
        ("golub_7129_raw", "beyond 20"),
        ("all_leukemia", "negative"),
        ("apoai_mouse", "vary much less"),
    ],
)
def test_real_expression_is_not_z_scores(name, cue):
    samples = read_expression(name)[0]
    with pytest.raises(ValueError, match=cue):
        SignErrorController().fit(samples.iloc[:6].T)


def test_a_wide_matrix_of_real_expression_is_not_z_scores():
    samples = read_expression("golub_3051")[0]
    with pytest.raises(ValueError, match="110 columns"):
        SignErrorController().fit(samples.iloc[:, :110])


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("first", [Anova, MeanComparisons, FABInterval])
def test_fitted_means_are_not_effects(first, output):
    means = first().fit(*random_design(0, (3, 2))).set_output(transform=output)
    encoded = means.transform(random_design(0, (3, 2))[0])
    with pytest.raises(ValueError, match=r"group means.*table_"):
        SignErrorController().fit(encoded)


@pytest.mark.parametrize("name", ["prostate_z", "hiv_z"])
@pytest.mark.parametrize("n_families", [2, 6, 30])
def test_real_z_scores_bring_no_warning(name, n_families):
    z = read_data(f"{name}.csv").iloc[:6000, -1].to_numpy()
    model = SignErrorController().fit(z.reshape(-1, n_families))
    assert len(model.summary().notes) == 2


def test_true_signs_as_y_bring_no_warning():
    z, truth = make_effects(200, random_state=0)
    assert len(SignErrorController().fit(z, np.sign(truth)).summary().notes) == 2


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("tree", TREES)
def test_selected_genes_are_not_taxa(tree, labels):
    with pytest.raises(ValueError, match=TREE_CHAIN):
        make_pipeline(selector(), tree()).fit(X, LABELS[labels])


@pytest.mark.parametrize("name", ["golub_3051", "all_leukemia"])
def test_real_genes_are_not_taxa(name):
    with pytest.raises(ValueError, match=TREE_CHAIN):
        PhyloTreeNJ().fit(read_expression(name)[0].iloc[:, :100])


@pytest.mark.parametrize("n_characters", [5, 20, 100])
def test_few_characters_on_many_taxa_bring_no_warning(n_characters):
    characters, _ = make_brownian(60, n_characters, random_state=0)
    assert PhyloTreeNJ().fit(characters).summary().notes == []


def test_fitted_means_are_not_taxa():
    factors, response = random_design(0, (3, 2))
    means = Anova().fit(factors, response).set_output(transform="pandas")
    with pytest.raises(ValueError, match="group estimator's output"):
        PhyloTreeNJ().fit(means.transform(factors))

"""One small, seeded fit of every estimator, and the results that identify it."""

import numpy as np
import pandas as pd
from matplotlib import pyplot

import skmulti
from skmulti import datasets, plot
from tests.helpers import random_design

SEEDED = {"n_resamples": 99, "random_state": 0}
_factors = random_design(0, (3, 2))
_genes = datasets.make_expression((5, 6), 40, changed=0.3, random_state=0)[:2]
_counts = np.rint(50 * 2 ** (_genes[0] - _genes[0].mean())), None
_characters = datasets.make_brownian(5, 40, random_state=0)[0], None
_z = pd.DataFrame({"z": datasets.make_effects(60, scale=0.6, random_state=0)[0]}), None

_ratings = pd.Series(np.digitize(_factors[1], [-0.5, 0.5]))

# By name: the parameters, and X and y.
CASES = {
    "Anova": ({}, _factors),
    "PBAnova": (SEEDED, _factors),
    "MMLAnova": (SEEDED, _factors),
    "MixedAnova": ({"variance_by": 0}, _factors),
    "GLMAnova": ({}, (_factors[0], np.rint(np.exp(_factors[1] / 2 + 1)))),
    "OrdinalAnova": ({}, (_factors[0], _ratings)),
    "MeanComparisons": ({}, _factors),
    "PBContrasts": (SEEDED, _factors),
    "MMLContrasts": (SEEDED, _factors),
    "PBTukey": (SEEDED, _factors),
    "PBDunnett": (SEEDED, _factors),
    "FABInterval": ({}, _factors),
    "FABEncoder": ({"outputs": ("mean", "upper"), "random_state": 0}, _factors),
    "CrossFitEncoder": ({"estimator": skmulti.Anova(max_order=1)}, _factors),
    "SignErrorController": ({"method": "tight"}, _z),
    "DifferentialExpression": ({}, _genes),
    "SampleNormalizer": ({}, _genes),
    "LowCountFilter": ({"min_count": 30}, _counts),
    "LogCPM": ({}, _counts),
    "VarianceStabilizer": ({}, (np.exp(_factors[1]).to_frame(), _factors[0]["A"])),
    "RobustLocationScale": ({}, _characters),
    "PhyloAnova": ({}, _factors),
    "PhyloTreeEM": ({"n_bootstrap": 3, "random_state": 0}, _characters),
    "PhyloTreeNJ": ({}, _characters),
    "PhyloTreeCovariance": ({}, _characters),
    "PhyloTreeIndependence": ({}, _characters),
    "SpeciesTree": ({}, (datasets.make_gene_trees(5, 10, random_state=0)[0], None)),
}

# Settings that store something different.
_one_factor = _factors[0][["A"]], _factors[1]
_with_covariate = _factors[0].assign(x=np.cos(np.arange(len(_factors[1])))), _factors[1]
_plants = datasets.make_heteroscedastic((2, 3), n=6, mean=[0, 1, 3], random_state=0)
_plant = _plants[0]["A"].astype(str) + (np.arange(36) % 6).astype(str)
_repeated = _plants[0].assign(plant=_plant), _plants[1]
_restarting = _plants[0].assign(plant=np.arange(36) % 6), _plants[1]
_precision = 1 + np.arange(len(_factors[1])) % 3
_blocks = datasets.make_heteroscedastic((4, 5), n=1, random_state=0)
_gappy = _characters[0].mask(np.eye(40, 5, dtype=bool)), None
_species = {"t1": "a", "t2": "a", "t3": "b", "t4": "c", "t5": "d"}
_dated = "((t1:1,t2:1):1,(t3:1,(t4:1,t5:1):1):1);"
_loci, _truth = datasets.make_gene_trees(6, 40, n_sites=500, random_state=0)
_rng = np.random.default_rng(0)
_yes_or_no = pd.Series(np.where(_rng.random(len(_precision)) < 0.4, "yes", "no"))
_rates = (
    _with_covariate[0].assign(w=_precision),
    pd.Series(_rng.poisson(2 * _precision)),
)
_errors = _rng.lognormal(0, 1, 200)
_lifts = pd.DataFrame(
    {
        "estimate": _rng.normal(np.repeat([0, 5, -5], [160, 20, 20]), _errors),
        "std_error": _errors,
    }
)
_two_factors = pd.DataFrame({"A": _genes[1], "B": np.arange(11) % 2})
VARIANTS = [
    (skmulti.SpeciesTree(support="posterior", topology=_truth), (_loci, None)),
    (skmulti.SpeciesTree(method="mean_time", theta="auto", n_sites=500), (_loci, None)),
    (skmulti.PhyloTreeEM(nan_policy="omit", outgroup="t1"), _gappy),
    (skmulti.PhyloTreeEM(species_map=_species), _characters),
    (skmulti.PhyloTreeEM(topology=_dated), (_characters[0][:1], None)),
    (skmulti.MMLAnova(max_order=1, **SEEDED), _blocks),
    (skmulti.MMLContrasts(method="amml", factors="A", max_order=1, **SEEDED), _blocks),
    (skmulti.Anova(method="welch"), _one_factor),
    (skmulti.Anova(method="permutation", max_order=1, **SEEDED), _factors),
    (skmulti.Anova(terms=["A", ("A", "B")], ss_type=3), _factors),
    (skmulti.PBAnova(hypothesis="marginal", **SEEDED), _factors),
    (skmulti.PBAnova(max_order=1, **SEEDED), _factors),
    (skmulti.MMLAnova(method="amml", calibration="asymptotic"), _factors),
    (skmulti.MeanComparisons(method="games_howell", by="B"), _factors),
    (skmulti.MeanComparisons(factors="A", max_order=1), _factors),
    (skmulti.PBContrasts(contrasts="polynomial", factors="A", **SEEDED), _factors),
    (skmulti.VarianceStabilizer(method="box_cox"), CASES["VarianceStabilizer"][1]),
    (skmulti.Anova(covariates="x", terms=["A", ("A", "x")]), _with_covariate),
    (skmulti.PBTukey(covariates="x", **SEEDED), _with_covariate),
    (skmulti.FABInterval(covariates="x"), _with_covariate),
    (skmulti.Anova(covariates="x", terms="B + A * poly(x, 2)"), _with_covariate),
    (skmulti.Anova(subject="plant"), _repeated),
    (skmulti.PBAnova(subject="plant", **SEEDED), _repeated),
    (skmulti.MeanComparisons(subject="plant", factors="B", by="A"), _repeated),
    (skmulti.FABInterval(variance="equal"), _factors),
    (skmulti.SignErrorController(method="posterior"), (_z[0].assign(w=-_z[0]), None)),
    (skmulti.SignErrorController(method="posterior", lean=False), _z),
    (skmulti.DifferentialExpression(selection="k_best", k=5), _genes),
    (
        skmulti.DifferentialExpression(method="huber", trend=True, min_effect=0.1),
        _genes,
    ),
    (skmulti.PBTukey(df_correction=True, resample="residuals", **SEEDED), _factors),
    (skmulti.SampleNormalizer(method="median_iqr"), _genes),
    (skmulti.SampleNormalizer(method="quantile"), _genes),
    (skmulti.LogCPM(method="total"), _counts),
    (skmulti.Anova(precision="w"), (_factors[0].assign(w=_precision), _factors[1])),
    (skmulti.Anova(subject="plant", between="A"), _restarting),
    (skmulti.MeanComparisons(estimator=skmulti.PBAnova(**SEEDED)), _factors),
    (skmulti.FABEncoder(categories=[["a3", "a1"]], random_state=0), _one_factor),
    (skmulti.MixedAnova(subject="plant", time="B", correlation="ar1"), _repeated),
    (
        skmulti.MixedAnova(random="A", random_slopes={"A": "x"}, covariates="x"),
        _with_covariate,
    ),
    (skmulti.GLMAnova(exposure="w", covariates="x", variance_by="A"), _rates),
    (
        skmulti.GLMAnova(family="binomial"),
        (_factors[0], _yes_or_no.where(_factors[0]["A"] != "a1", "no")),
    ),
    (skmulti.GLMAnova(exposure="w", covariates="x"), _rates),
    (
        skmulti.GLMAnova(family="negative_binomial", exposure="w", covariates="x"),
        _rates,
    ),
    (skmulti.GLMAnova(family="gamma"), (_factors[0], np.exp(_factors[1]))),
    (
        skmulti.GLMAnova(subject="plant"),
        (_repeated[0], np.rint(np.exp(_repeated[1] / 2))),
    ),
    (skmulti.Anova(cluster="plant"), _repeated),
    (skmulti.Anova(response_transform="log"), (_factors[0], np.exp(_factors[1]))),
    (
        skmulti.MeanComparisons(covariates="x", at={"x": [0, 1]}, factors="A"),
        _with_covariate,
    ),
    (skmulti.FABInterval(prior="heavy"), _factors),
    (skmulti.FABInterval(family="binomial"), (_factors[0], _yes_or_no)),
    (skmulti.FABInterval(family="poisson", exposure="w", covariates="x"), _rates),
    (skmulti.SignErrorController(method="posterior"), (_lifts, None)),
    (skmulti.SampleNormalizer(method="median_ratio"), _genes),
    (skmulti.DifferentialExpression(selection="fwer"), (_genes[0], _two_factors)),
    (
        skmulti.PhyloAnova(tree=_dated, covariates="x"),
        (pd.DataFrame({"x": [1, 3, 2, 5, 7]}, [*_species]), _characters[0].iloc[0]),
    ),
    (
        skmulti.PhyloAnova(tree=_dated, species="taxon", correlation="pagel"),
        (
            _factors[0].assign(taxon=np.resize([*_species], len(_precision))),
            _factors[1],
        ),
    ),
    (
        skmulti.PhyloAnova(
            tree=skmulti.phylo.Tree.from_newick(_dated).with_lengths("grafen"),
            species="taxon",
            covariates="x",
            correlation="ou",
        ),
        (
            _with_covariate[0].assign(taxon=np.resize([*_species], len(_precision))),
            _with_covariate[1],
        ),
    ),
    (
        skmulti.MixedAnova(known_variance="v"),
        (_factors[0].assign(v=0.2 / _precision), _factors[1]),
    ),
    (
        skmulti.MeanComparisons(
            covariates="x", terms="A * x + B", factors="A", slope="x"
        ),
        _with_covariate,
    ),
    (skmulti.MeanComparisons(standardize=True), _factors),
]


def fit(name, *data):
    params, default = CASES[name]
    return getattr(skmulti, name)(**params).fit(*(data or default))


def results(model, X, y):
    """Every number that a fitted estimator gives, by where it comes from."""
    found = {
        name: getattr(model, name)(X)
        for name in ("transform", "predict")
        if hasattr(model, name)
    }
    if hasattr(model, "score"):
        found["score"] = model.score(X, y)
    if hasattr(model, "summary"):
        found["summary"] = model.summary().table.select_dtypes(["number", "bool"])
    if hasattr(model, "tree_"):
        found["tree"] = [model.tree_.parent, model.tree_.lengths]
    return {name: np.asarray(value, dtype=float) for name, value in found.items()}


def displays(model, X, y):
    """Draw every plot that a fitted estimator has."""
    needs = {
        "critical_value_": plot.IntervalDisplay,
        "overall_prior_": plot.IntervalDisplay,
        "null_distribution_": plot.NullDistributionDisplay,
        "cells_": plot.InteractionDisplay,
        "mser_": plot.SignErrorDisplay,
        "pairs_": plot.VolcanoDisplay,
        "tree_": plot.TreeDisplay,
    }
    for attribute, display in needs.items():
        if hasattr(model, attribute):
            yield display.from_estimator(model)
            pyplot.close("all")
    if hasattr(model, "means_") and hasattr(model, "critical_value_"):
        yield plot.MeansDisplay.from_estimator(model)
    if hasattr(model, "cells_"):
        yield plot.ResidualDisplay.from_estimator(model, X, y)


def assert_same(actual, expected):
    assert set(expected) <= set(actual)
    for name, value in expected.items():
        np.testing.assert_allclose(actual[name], value, 1e-7, 1e-12, err_msg=name)

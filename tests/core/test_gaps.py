"""Every NaN in a table of results has its reason in the summary."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skmulti
from skmulti import InferenceWarning
from tests.catalogue import CASES, SEEDED, VARIANTS


def grid(n, **n_levels):
    levels = [*map(range, n_levels.values()), range(n)]
    X = pd.MultiIndex.from_product(levels, names=[*n_levels, "copy"]).to_frame(False)
    return X.drop(columns="copy"), np.random.default_rng(0).normal(size=len(X))


def degenerate_designs():
    X, y = grid(4, A=3, B=2)
    other = (X["A"] + X["B"] > 0).to_numpy()
    but_one = other | (X.index == 0)
    slope, subject = {"covariates": "x"}, {"subject": "id"}
    Z, z = grid(1, id=6, time=3)
    return {
        "an empty cell": (X[other], y[other], {}),
        "a cell of one": (X[but_one], y[but_one], {}),
        "a constant cell": (X, np.where(other, y, 1), {}),
        "constant cells": (X, X["A"] * (1.0 + 2 * X["B"]), {}),
        "a constant response": (X, 0 * y, {}),
        "no replicates": (*grid(1, A=3, B=2), {}),
        "one level": (*grid(4, A=1, B=3), {}),
        "one group": (*grid(4, A=1), {}),
        "three groups": (*grid(4, A=3), {}),
        "a copied factor": (X.assign(B=X["A"]), y, {}),
        "a constant covariate": (X.assign(x=1.0), y, slope),
        "a confounded covariate": (X.assign(x=X["A"]), y, slope),
        "the response as covariate": (X.assign(x=y), y, slope),
        "three subjects, five times": (*grid(1, id=3, time=5), subject),
        "two times": (*grid(1, id=5, time=2), subject),
        "one subject": (*grid(1, id=1, time=3), subject),
        "two groups of subjects": (Z.assign(g=Z["id"] % 2), z, subject),
        "a group of one subject": (Z.assign(g=Z["id"] > 0), z, subject),
        "a group for each subject": (Z.assign(g=Z["id"]), z, subject),
        "parallel subjects": (Z, Z["id"] + 2.0 * Z["time"], subject),
        "a copied time": (Z, np.where(Z["time"] == 2, np.roll(z, 1), z), subject),
    }


DESIGNS = degenerate_designs()
ENOUGH = SEEDED | {"n_resamples": 999}
ESTIMATORS = [
    skmulti.Anova(),
    skmulti.Anova(method="welch"),
    skmulti.Anova(method="permutation", **ENOUGH),
    skmulti.PBAnova(**ENOUGH),
    skmulti.PBAnova(max_order=1, **ENOUGH),
    skmulti.MMLAnova(**ENOUGH),
    skmulti.MMLAnova(calibration="asymptotic"),
    skmulti.MeanComparisons(),
    skmulti.MeanComparisons(pooled=False),
    skmulti.MeanComparisons(method="holm"),
    skmulti.PBTukey(**ENOUGH),
    skmulti.PBDunnett(step_down=True, **ENOUGH),
    skmulti.MMLContrasts(**ENOUGH),
    skmulti.FABInterval(),
]


def unexplained(estimator, X, y):
    """The columns with a NaN that no note accounts for.

    A NaN that the data cause needs a warning that speaks of NaN. One that belongs to
    the method needs a note that names its column, or the test that was not made.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InferenceWarning)
        model = estimator.fit(X, y)
    notes = [note for note in model.summary().notes if "NaN" in note]
    if any(note in str(warning.message) for note in notes for warning in caught):
        return []
    explained = " ".join(notes)
    if "its test is NaN" in explained:
        explained += " statistic df pvalue mc_error"
    if "its row is NaN" in explained:
        return []
    words = set(explained.replace(",", " ").split())
    found = []
    for name, table in vars(model).items():
        if name.endswith("_") and isinstance(table, pd.DataFrame):
            # The row of the residuals is no test, and has no such entries.
            numbers = table[table.index.to_flat_index() != "Residual"]
            gaps = numbers.select_dtypes("number").isna().any()
            found += [(name, c) for c in gaps.index[gaps] if c not in words]
    return found


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_degenerate_designs(estimator):
    n_fitted = 0
    for design, (X, y, options) in DESIGNS.items():
        try:
            found = unexplained(clone(estimator).set_params(**options), X, y)
        except ValueError:  # the estimator does not take such a design
            continue
        assert not found, design
        n_fitted += 1
    assert n_fitted >= 2


GENES, CLASSES = CASES["DifferentialExpression"][1]
OTHERS = [
    *(
        (getattr(skmulti, name)(**params), data)
        for name, (params, data) in CASES.items()
    ),
    *VARIANTS,
    (skmulti.DifferentialExpression(method="sam"), (GENES, CLASSES)),
    (skmulti.DifferentialExpression(method="mml"), (GENES, CLASSES)),
    (skmulti.DifferentialExpression(), (GENES.assign(flat=1.0), CLASSES)),
    (skmulti.SpeciesTree(outgroup="a"), (["((a,b),(c,d),e);"] * 30, None)),
    (skmulti.SpeciesTree(), (["(a,b,c,d,e);"] * 30, None)),
]


@pytest.mark.parametrize(
    ("estimator", "data"), [case for case in OTHERS if hasattr(case[0], "summary")]
)
def test_every_other_estimator(estimator, data):
    assert not unexplained(clone(estimator), *data)


def test_too_few_subjects_for_mauchlys_test():
    X, y, options = DESIGNS["three subjects, five times"]
    notes = skmulti.Anova(**options).fit(X, y).summary().notes
    assert "is NaN for 'time': Mauchly's test needs more subjects" in notes[-1]

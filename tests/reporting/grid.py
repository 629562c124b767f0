"""Every question, put to every model. The manual prints the outcome."""

import numpy as np
import pandas as pd

from skmulti import (
    Anova,
    GLMAnova,
    MixedAnova,
    MMLAnova,
    OrdinalAnova,
    PBAnova,
    PhyloAnova,
)
from skmulti.datasets import make_tree
from tests.helpers import quietly

_rng = np.random.default_rng(0)
X = pd.DataFrame(
    {"a": np.arange(72) % 3, "b": np.arange(72) // 36, "id": np.arange(72) // 3}
)
X["x"] = _rng.normal(size=24)[X["id"]]
y = 1.0 + _rng.poisson(_rng.gamma(20, 0.5, 24)[X["id"]])
X["taxon"] = "t" + (X["id"] + 1).astype(str)
X["v"] = 1.0 + np.arange(72) % 5
_TREE = make_tree(24, random_state=0)
_SEEDED = {"n_resamples": 99, "random_state": 0}

# By name: the model, and the columns that it takes.
MODELS = {
    "`Anova`": (Anova(covariates="x"), "a b x"),
    "With `subject`": (Anova(covariates="x", subject="id"), "a b x id"),
    "`PBAnova`": (PBAnova(covariates="x", **_SEEDED), "a b x"),
    "`MMLAnova`": (MMLAnova(**_SEEDED), "a b"),
    "`MixedAnova`": (MixedAnova(covariates="x", random="id"), "a b x id"),
    "`GLMAnova`": (GLMAnova(covariates="x"), "a b x"),
    "With `random`": (GLMAnova(covariates="x", random="id"), "a b x id"),
    "`OrdinalAnova`": (OrdinalAnova(covariates="x"), "a b x"),
    "`PhyloAnova`": (
        PhyloAnova(tree=_TREE, species="taxon", covariates="x"),
        "a b x taxon",
    ),
    "`known_variance`": (MixedAnova(covariates="x", known_variance="v"), "a b x v"),
}


def _compare(*factors, **options):
    return lambda model: model.compare(*factors, **options).table_["pvalue"]


QUESTIONS = {
    "Pairs, a control, trends": _compare("a", by="b"),
    "`at`": _compare("a", at={"x": [0, 1]}),
    "`null`": _compare("a", null=0.1, alternative="greater"),
    "Equivalence": _compare("a", alternative="equivalence", margin=2),
    '`"consecutive"`': _compare("a", contrasts="consecutive"),
    '`"interaction"`': _compare(["a", "b"], contrasts="interaction"),
    '`"best"`': _compare("a", contrasts="best", alternative="less"),
    '`"single_step"`': _compare("a", method="single_step"),
    '`"permutation"`': _compare("a", method="permutation"),
    "`simple_effects`": lambda model: model.simple_effects("a", by="b")["pvalue"],
    "`effect_sizes`": lambda model: model.effect_sizes()["upper"],
    "`standardize`": _compare("a", standardize=True),
    "`slope`": _compare("a", slope="x"),
    "`coefficients_`": lambda model: model.coefficients_["pvalue"],
    "`aic_`": lambda model: pd.Series([1 / model.aic_]),
}
# Each refusal must give one of these reasons.
REASONS = {
    "is not a covariate": "No covariates",
    "is not a column of X": "No covariates",
    "has no likelihood": "No likelihood",
    "standard deviation of a row": "No one variance",
    "robust statistics do not follow": "Not t or F",
    "not robust ones": "Not means",
    "could have changed places": "Not exchangeable",
    "each cell has its own variance": "No one variance",
    "variance of a count follows": "No one variance",
    "do not rest on one residual variance": "No one variance",
}


def fitted(name):
    model, columns = MODELS[name]
    if "x" in columns.split():
        model.set_params(terms="a * b + a * x")
    with quietly():
        return model.fit(X[columns.split()], y)


def outcome(model, question):
    try:
        with quietly():
            values = QUESTIONS[question](model)
    except (ValueError, AttributeError) as error:
        reasons = [short for text, short in REASONS.items() if text in str(error)]
        if not reasons:
            raise
        return reasons[0]
    assert len(values)
    assert values.between(0, 1).all()
    return "Yes"


def markdown():
    models = [fitted(name) for name in MODELS]
    alike = {}
    for question in QUESTIONS:
        answers = tuple(outcome(model, question) for model in models)
        alike.setdefault(answers, []).append(question)
    rows = [[", ".join(questions), *answers] for answers, questions in alike.items()]
    table = [["Question", *MODELS], ["---"] * (len(MODELS) + 1), *rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in table)


if __name__ == "__main__":
    print(markdown())

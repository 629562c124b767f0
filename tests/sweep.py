"""A wide sweep of estimators, options and designs, and all that each fit gives."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd

import skmulti
from skmulti import plot

SEEDED = {"n_resamples": 99, "random_state": 7}
N_KEPT = 16


def _layout(seed, levels, sizes, empty=()):
    rng = np.random.default_rng(seed)
    n = rng.integers(sizes[0], sizes[1] + 1, np.prod(levels))
    n[list(empty)] = 0
    cell = np.repeat(np.arange(len(n)), n)
    codes = np.unravel_index(cell, levels)
    X = pd.DataFrame(
        {
            name: [f"{name.lower()}{code}" for code in column]
            for name, column in zip("ABCDE", codes, strict=False)
        }
    )
    mean, sd = rng.normal(size=len(n)), rng.uniform(0.5, 2, len(n))
    return X, 50 + mean[cell] + sd[cell] * rng.standard_t(6, len(cell))


def _with_covariates(X, y):
    x, z = np.random.default_rng(0).normal(size=(2, len(y)))
    return X.assign(x=10 + x, z=z), y + 0.8 * x


def _subjects(seed, within, sizes=(5, 7, 6), covariate=False):
    rng = np.random.default_rng(seed)
    subject, *times = np.indices((sum(sizes), *within)).reshape(len(within) + 1, -1)
    group = np.repeat(np.arange(len(sizes)), sizes)[subject]
    X = pd.DataFrame({"A": [f"a{g}" for g in group], "id": subject})
    for name, codes in zip("BC", times, strict=False):
        X[name] = [f"{name.lower()}{code}" for code in codes]
    own = rng.normal(size=sum(sizes))[subject]
    if covariate:
        X["x"] = (own + rng.normal(size=sum(sizes))[subject]).round(3)
    return X, own + 0.5 * times[0] + (1 + group / 2) * rng.normal(size=len(X))


@cache
def designs():
    nested, y = _layout(8, (3, 3), (3, 5))
    flat, flat_y = _layout(9, (4,), (3, 5))
    gappy, gappy_y = _layout(10, (3, 2), (4, 7))
    gappy_y[[1, 9]] = np.nan
    return {
        "one": _layout(0, (4,), (4, 9)),
        "small_beside_large": _layout(21, (5,), (2, 20)),
        "flat_cell": (flat, np.where(flat["A"] == "a1", 50.0, flat_y)),
        "lone_row": _layout(11, (6,), (1, 4)),
        "two": _layout(1, (3, 2), (3, 9)),
        "missing": (gappy, gappy_y),
        "empty_cell": _layout(2, (3, 3), (3, 6), empty=[4]),
        "blocks": _layout(3, (4, 5), (1, 1)),
        "lost_plot": _layout(4, (4, 5), (1, 1), empty=[7]),
        "pairs": _layout(12, (3, 4), (2, 3)),
        "nested": (nested.assign(B=nested["A"] + nested["B"]), y),
        "three": _layout(5, (3, 2, 2), (3, 6)),
        "five": _layout(6, (2, 2, 2, 2, 2), (2, 3)),
        "wide": _layout(7, (40, 2), (3, 4)),
        "covariates": _with_covariates(*_layout(13, (3,), (8, 14))),
        "covariates_two": _with_covariates(*_layout(14, (3, 2), (6, 12))),
        "subjects": _subjects(15, (3,)),
        "subjects_two": _subjects(16, (2, 3)),
        "subjects_covariate": _subjects(17, (3,), (8, 9, 10), covariate=True),
    }


ONE_FACTOR = ["one", "small_beside_large", "flat_cell", "lone_row"]
FACTORIAL = ["two", "missing", "empty_cell", "blocks", "lost_plot", "pairs", "three"]
ADDITIVE = {"max_order": 1}
CUSTOM = {"ends": {"a0": -1, "a2": 1}, "mix": {"a0": 0.5, "a1": 0.5, "a2": -1}}


def _models():
    """Each design, with the parameters that state a model of it."""
    for design in ONE_FACTOR:
        yield design, {}
    for design in [*FACTORIAL, "five", "wide"]:
        policy = {"nan_policy": "omit"} if design == "missing" else {}
        yield design, policy
        yield design, policy | ADDITIVE
    yield "three", {"terms": ["A", "B", "C", ("A", "B")]}
    yield "two", {"terms": ["B"]}
    yield "nested", {}
    yield "nested", {"terms": ["A", ("A", "B")]}
    covariates = {"covariates": ["x", "z"]}
    yield "covariates", covariates
    yield "covariates", covariates | {"terms": ["A", ("A", "x"), ("A", "z")]}
    yield "covariates_two", covariates
    yield "covariates_two", covariates | ADDITIVE
    for design in "subjects", "subjects_two":
        yield design, {"subject": "id"}
        yield design, {"subject": "id"} | ADDITIVE
    yield "subjects_covariate", {"subject": "id", "covariates": "x"}


def _options(design, model):
    """The estimators to fit with one model, and their further parameters."""
    compared = {"factors": "B" if design == "wide" else "A"}
    for ss_type in 1, 2, 3:
        yield "Anova", {"ss_type": ss_type}
    yield "PBAnova", SEEDED
    yield "PBAnova", SEEDED | {"hypothesis": "marginal"}
    yield "MeanComparisons", compared
    yield "MeanComparisons", compared | {"method": "dunnett", "weights": "equal"}
    yield "MeanComparisons", compared | {"pooled": False}
    yield "PBTukey", SEEDED | compared
    yield "PBDunnett", SEEDED | compared | {"step_down": True, "alternative": "less"}
    if design not in [*ONE_FACTOR, "covariates", "wide", "five"]:
        yield "MeanComparisons", {"factors": "B", "by": "A", "method": "holm"}
        yield "PBContrasts", SEEDED | {"factors": "A", "by": "B", "contrasts": CUSTOM}
    if "subject" in model:
        yield "Anova", {"sphericity": "huynh_feldt"}
        return
    yield "Anova", SEEDED | {"method": "permutation"}
    if design not in ("blocks", "lost_plot"):  # their cells have no residuals
        residuals = SEEDED | {"df_correction": True, "resample": "residuals"}
        yield "PBAnova", residuals
        yield "PBTukey", residuals | compared
    if not set(model) & {"terms", "max_order"}:
        yield "FABInterval", {}
    if "covariates" in model:
        return
    for method in "mml", "amml":
        yield "MMLAnova", SEEDED | {"method": method}
        yield "MMLContrasts", SEEDED | compared | {"method": method}
    if design in ONE_FACTOR:
        yield "Anova", {"method": "welch"}
        yield "MMLAnova", {"calibration": "asymptotic", "shape": 3}
    if design in ("one", "flat_cell", "empty_cell"):
        for method in "lsd", "scheffe", "sidak", "none":
            yield "MeanComparisons", {"method": method}
        for contrasts in "polynomial", "means":
            yield "MeanComparisons", compared | {"contrasts": contrasts}


def _cases():
    for design, model in _models():
        for name, options in _options(design, model):
            parameters = model | options
            if model.get("terms") == ["B"] and "factors" in options:
                continue  # comparing a factor that the model lacks is refused
            shown = [f"{k}={v}" for k, v in parameters.items() if k != "n_resamples"]
            yield " ".join([name, design, *shown]), (name, design, parameters)


CASES = dict(_cases())


def _numbers(values):
    """A few of the values, and the sum of their sizes."""
    values = np.asarray(values, dtype=float).ravel()
    values = np.where(np.isnan(values), np.nan, values) + 0.0
    kept = np.linspace(0, len(values) - 1, min(len(values), N_KEPT)).astype(int)
    total = np.abs(values[np.isfinite(values)]).sum()
    return {"values": [*values[kept].tolist(), float(total)]}


def _flatten(name, value):
    if isinstance(value, pd.Series):
        value = value.to_frame("values")
    if isinstance(value, pd.DataFrame):
        yield f"{name}.index", [str(label) for label in value.index[:N_KEPT]]
        value = {column: value[column].to_numpy() for column in value}
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _flatten(f"{name}.{key}", part)
    elif not isinstance(value, list) and np.asarray(value).dtype.kind in "biuf":
        yield name, _numbers(value)
    else:
        parts = [value] if isinstance(value, str) else list(value)
        yield name, [str(part) for part in parts[:N_KEPT]]


def _drawn(display, model):
    """What a display would draw."""
    with mock.patch.object(display, "plot", lambda self, ax: self):
        return vars(display.from_estimator(model))


def results(model, X):
    """Every number and sentence that a fitted estimator gives, by its source."""
    found = {name: v for name, v in vars(model).items() if name.endswith("_")}
    summary = model.summary()
    found["summary"] = {"title": summary.title, **summary.facts}
    found["notes"] = summary.notes
    shuffled = X.assign(A=np.roll(X["A"].to_numpy(), len(X) // 3))
    shuffled.iloc[0, 0] = "unseen"
    found["transform"] = model.transform(pd.concat([X, shuffled]))
    if hasattr(model, "test_model") and not hasattr(model, "within_"):
        found["test_model"] = model.test_model(["A"]).astype(float)
    found["interaction"] = _drawn(plot.InteractionDisplay, model)
    if hasattr(model, "means_"):
        found["means_plot"] = _drawn(plot.MeansDisplay, model)
    if len(getattr(model, "null_distribution_", ())):
        found["null_plot"] = _drawn(plot.NullDistributionDisplay, model)
    return dict(pair for item in found.items() for pair in _flatten(*item))


def fit(case):
    name, design, parameters = CASES[case]
    X, y = designs()[design]
    return getattr(skmulti, name)(**parameters).fit(X, y), X

"""What a release promises: its names and signatures, and that what it stored opens.

To list the public names again: python -m tests.test_compatibility
Add --store to pickle a new release's estimators too. Earlier pickles must stay.
"""

import copy
import gzip
import importlib
import inspect
import json
import pickle
import pickletools
import sys
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from packaging.version import Version
from sklearn.base import clone
from sklearn.metrics import r2_score

import skmulti
from skmulti._storage.state import FORMAT_VERSION
from tests import sweep
from tests.catalogue import CASES, VARIANTS, assert_same, displays, fit, results
from tests.helpers import quietly

RELEASED = Path(__file__).parent / "released"
CURRENT_API = Path(__file__).parent / "api.txt"
PICKLES = sorted(RELEASED.glob("*.pickle.gz"))
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)
PACKAGES = [
    "",
    *(
        f".{path.parent.name}"
        for path in sorted(Path(skmulti.__file__).parent.glob("[a-z]*/__init__.py"))
    ),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def public_api():
    """One line for each name, and for each method defined here."""
    seen = {}
    for package in PACKAGES:
        module = importlib.import_module(f"skmulti{package}")
        for name in sorted(set(module.__all__) - {"__version__"}):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if value in seen:
                yield f"{path} = {seen[value]}"
                continue
            seen[value] = path
            yield (
                path
                if value is skmulti.InferenceWarning
                else f"{path}{signature(value)}"
            )
            for attribute, member in (
                inspect.getmembers(value) if inspect.isclass(value) else ()
            ):
                source = (
                    getattr(getattr(member, "fget", member), "__module__", None) or ""
                )
                if source.startswith("skmulti") and attribute[0] != "_":
                    arguments = signature(member) if callable(member) else ""
                    yield f"{path}.{attribute}{arguments}"


def test_names_and_signatures():
    assert list(public_api()) == CURRENT_API.read_text("utf-8").splitlines()


@pytest.mark.parametrize("package", PACKAGES)
def test_nothing_private_leaks(package):
    module = importlib.import_module(f"skmulti{package}")
    names = {
        n for n, v in vars(module).items() if n[0] != "_" and not inspect.ismodule(v)
    }
    assert names == set(module.__all__) - {"__version__"}


@pytest.mark.parametrize("name", CASES)
def test_fitted_state_holds_public_classes_only(name):
    public = {line.split("(")[0].split(".")[-1] for line in public_api()}
    operations = pickletools.genops(pickle.dumps(fit(name), protocol=2))
    used = [text.split() for op, text, _ in operations if op.name == "GLOBAL"]
    assert {item for module, item in used if module.startswith("skmulti")} <= public


@cache
def read_release(path):
    with gzip.open(path) as file:
        for library, version in pickle.load(file).items():
            installed = importlib.import_module(library).__version__
            if Version(installed).release[:2] < Version(version).release[:2]:
                pytest.skip(f"The pickle is from {library} {version}")
        return file.read()


@pytest.fixture(params=PICKLES, ids=lambda path: path.name)
def stored(request):
    """Each estimator of one release, with its data and the results that it gave."""
    with quietly():
        yield pickle.loads(read_release(request.param))


def test_the_first_release_stored_every_estimator():
    stored = pickle.loads(read_release(RELEASED / "0.1.0.pickle.gz"))
    assert len({type(model) for model, _, _ in stored}) == 17


def test_stored_estimators_give_the_same_results(stored):
    for model, data, expected in stored:
        if getattr(model, "_is_robust", False):  # their score was R²
            r2 = r2_score(data[1], model.predict(data[0]))
            assert r2 == pytest.approx(expected.pop("score"))
        assert_same(results(model, *data), expected)
        assert_same(results(pickle.loads(pickle.dumps(model)), *data), expected)


def test_a_stored_sweep_gives_the_numbers_that_it_gave():
    """Release 0.2.0 pickled these fits, and wrote down their results."""
    models = pickle.loads(read_release(RELEASED / "sweep-0.2.0.pkl.gz"))
    with gzip.open(RELEASED / "results-0.2.0.json.gz") as file:
        recorded = json.load(file)
    assert len(models) > 100
    for case, model in models.items():
        X, _ = sweep.designs()[case.split()[1]]
        with quietly():
            actual = sweep.results(model, X)
        for key, value in recorded[case].items():
            source = key.split(".")[0]
            is_stored = source.endswith("_") or source == "transform"
            if is_stored and isinstance(value, dict):
                expected = value["values"]
                assert_allclose(actual[key]["values"], expected, 1e-9, err_msg=key)


def test_stored_evaluations_and_annotations_open_whole():
    stored = pickle.loads(read_release(RELEASED / "objects-0.4.0.pkl.gz"))
    for found, tables in stored:
        for name, table in tables.items():
            pd.testing.assert_frame_equal(getattr(found, name), table)


@pytest.mark.simulation
def test_stored_estimators_print_and_clone(stored):
    for model, data, _ in stored:
        name = type(model).__name__
        assert name in repr(model)
        assert name in model._repr_html_()
        assert set(model.get_params(deep=False)) == set(
            signature(type(model)).parameters
        )
        assert repr(clone(model)) == repr(model)
        if hasattr(model, "summary"):
            assert model.summary().facts["Rows used"] in str(model.summary())
        if getattr(model, "variance", None) != "known":  # that needs fit_summary
            fitted = {key for key in vars(clone(model).fit(*data)) if key[-1] == "_"}
            # Earlier releases made no such results, and kept no rows to make them from.
            is_linear = name in ("Anova", "GLMAnova", "PhyloAnova")
            newer = {"log_likelihood_", "residuals_"} if is_linear else set()
            assert fitted - newer <= set(vars(model)), name


@pytest.mark.simulation
def test_stored_estimators_plot(stored):
    for model, data, _ in stored:
        for display in displays(model, *data):
            assert display.ax_.has_data()


def test_stored_estimators_continue_with_partial_fit(stored):
    for model, (X, y), _ in stored:
        is_known = getattr(model, "variance", None) == "known"
        needs_rows = getattr(model, "resample", None) == "residuals"
        if hasattr(model, "partial_fit") and not (
            is_known or needs_rows or vars(model).get("subject")
        ):
            is_of_counts = vars(model).get("family", "normal") != "normal"
            more = y if is_of_counts else y + 0.3 * y[::-1].to_numpy()
            whole = pd.concat([X, X], ignore_index=True), [*y, *more]
            expected = results(clone(model).fit(*whole), X, y)
            assert_same(results(model.partial_fit(X, more), X, y), expected)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("is_fitted", [False, True])
def test_an_older_pickle_gains_the_parameters_that_it_lacks(name, is_fitted):
    """A release that adds a parameter needs no further code for it."""
    model = clone(fit(name))
    if is_fitted:
        first = pickle.loads(read_release(RELEASED / "0.1.0.pickle.gz"))
        model = next((m for m, _, _ in first if type(m) is type(model)), model)

    class Later(type(model)):
        def __init__(self, *, added="default"):
            self.added = added

    later = Later.__new__(Later)
    later.__setstate__(model.__getstate__())
    assert later.get_params() == {"added": "default"}


@pytest.mark.parametrize("name", CASES)
def test_a_newer_format_is_refused(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("skmulti._storage.state.FORMAT_VERSION", FORMAT_VERSION + 1)
        data = pickle.dumps(fit(name))
    with pytest.raises(ValueError, match=r"was stored by a newer.*Upgrade"):
        pickle.loads(data)


@pytest.mark.parametrize("name", CASES)
def test_the_stamp_stays_out_of_the_estimator(name):
    model = fit(name)
    before = set(vars(model))
    assert set(vars(copy.deepcopy(model))) == set(vars(model)) == before


def store_release():
    models = [(fit(name), data) for name, (_, data) in CASES.items()]
    models += [(clone(model).fit(*data), data) for model, data in VARIANTS]
    with gzip.open(RELEASED / f"{skmulti.__version__}.pickle.gz", "xb") as file:
        pickle.dump({"sklearn": sklearn.__version__, "pandas": pd.__version__}, file)
        pickle.dump([(m, data, results(m, *data)) for m, data in models], file)


if __name__ == "__main__":
    CURRENT_API.write_text("".join(f"{line}\n" for line in public_api()), "utf-8")
    if "--store" in sys.argv:
        store_release()


def test_stored_fits_with_the_older_variances_say_so():
    models = pickle.loads(read_release(RELEASED / "sweep-0.2.0.pkl.gz"))
    for case, model in models.items():
        name, parameters = type(model).__name__, model.get_params()
        is_separate = name.startswith("PB") or parameters.get("pooled") is False
        shares_slope = parameters.get("covariates") and not parameters.get("terms")
        is_doubted = any("Fit it again" in note for note in model.summary().notes)
        assert is_doubted == bool(is_separate and shares_slope), case

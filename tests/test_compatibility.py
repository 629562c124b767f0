"""What a release promises: its names and signatures, and that what it stored opens.

To record a new release: python -m tests.test_compatibility
That adds to the signatures and writes a new pickle; earlier pickles must stay.
"""

import gzip
import importlib
import inspect
import pickle
import pickletools
from pathlib import Path

import pandas as pd
import pytest
import sklearn
from packaging.version import Version

import skmulti
from tests.catalogue import CASES, assert_same, fit, results

RELEASED = Path(__file__).parent / "released"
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
    assert list(public_api()) == (RELEASED / "api.txt").read_text("utf-8").splitlines()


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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("*.pickle.gz")), ids=lambda p: p.name
)
def test_released_pickles(path):
    with gzip.open(path) as file:
        for library, version in pickle.load(file).items():
            if (
                Version(importlib.import_module(library).__version__).release[:2]
                < Version(version).release[:2]
            ):
                pytest.skip(f"The pickle is from {library} {version}")
        stored = pickle.load(file)
    assert len(stored) >= 17
    for model, data, expected in stored:
        assert_same(results(model, *data), expected)


if __name__ == "__main__":
    (RELEASED / "api.txt").write_text("".join(f"{x}\n" for x in public_api()), "utf-8")
    models = [(fit(name), data) for name, (_, data) in CASES.items()]
    with gzip.open(RELEASED / f"{skmulti.__version__}.pickle.gz", "xb") as file:
        pickle.dump({"sklearn": sklearn.__version__, "pandas": pd.__version__}, file)
        pickle.dump([(m, data, results(m, *data)) for m, data in models], file)

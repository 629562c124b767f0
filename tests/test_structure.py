"""Imports run one way, and the declared bounds are the tested ones."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

import skmulti
from tests.catalogue import CASES

ROOT = Path(__file__).parents[1]


def documented_imports():
    """What the architecture page says that each package imports."""
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    table = page[page.index("| Package |") :].split("\n\n")[0]
    rows = re.findall(r"^\| `(\w+)` \|[^|]*\|([^|]*)\|$", table, re.M)
    return {package: set(re.findall(r"`(\w+)`", uses)) for package, uses in rows}


def imported_modules(path):
    """The full name of everything that a file imports, wherever it does so."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def module_name(path):
    return tuple(
        part
        for part in path.relative_to(ROOT).with_suffix("").parts
        if part != "__init__"
    )


@cache
def module_imports():
    """The modules of the package that each of its modules imports."""
    paths = {module_name(path): path for path in (ROOT / "skmulti").glob("*/**/*.py")}
    uses = {}
    for module, path in paths.items():
        ours = [tuple(name) for name in imported_modules(path) if name[0] == "skmulti"]
        uses[module] = {name if name in paths else name[:-1] for name in ours}
        assert uses[module] <= set(paths), f"{path} imports the whole package"
    return uses


def package_imports():
    uses = {}
    for module, used in module_imports().items():
        uses.setdefault(module[1], set()).update({m[1] for m in used} - {module[1]})
    return uses


def test_the_architecture_page_lists_the_imports():
    uses = package_imports()
    # The page leaves out the two packages that any other may use.
    uses = {package: used - {"_core", "_numerics"} for package, used in uses.items()}
    assert documented_imports() == uses


def test_imports_run_one_way():
    uses = package_imports()
    layers = ["_core", "_numerics", "_model", "_data", "_inference", "_fit"]
    layers += ["_storage", "_base"]
    assert {package for package in uses if package[0] == "_"} == set(layers)
    for depth, package in enumerate(layers):
        assert uses[package] <= set(layers[:depth]), package
    for package in set(uses) - {"datasets", "plot"}:
        assert not uses[package] & {"datasets", "plot"}, package
    graphlib.TopologicalSorter(uses).prepare()  # raises on a cycle


def test_no_modules_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(module_imports()).static_order())
    assert len(order) == len(module_imports())


def test_no_package_has_more_than_15_files():
    folders = Counter(path.parent for path in (ROOT / "skmulti").rglob("*.py"))
    assert max(folders.values()) <= 15, folders.most_common(1)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in (ROOT / "skmulti").rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, n_classes in names.items() if n_classes > 1] == []


def test_one_fit_of_an_anova_runs_through_at_most_30_files():
    paths, (_, data) = set(), CASES["Anova"]
    sys.setprofile(lambda frame, *_: paths.add(Path(frame.f_code.co_filename)))
    try:
        skmulti.Anova().fit(*data)
    finally:
        sys.setprofile(None)
    package = Path(skmulti.__file__).parent
    assert 10 < sum(path.is_relative_to(package) for path in paths) <= 30


@pytest.mark.parametrize("name", CASES)
def test_at_most_three_of_our_classes_stand_above_an_estimator(name):
    bases = getattr(skmulti, name).__mro__[1:]
    assert sum(base.__module__.startswith("skmulti") for base in bases) <= 3


@pytest.mark.parametrize("name", CASES)
def test_help_describes_every_parameter(name):
    cls = getattr(skmulti, name)
    described = re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(cls), re.M)
    assert set(inspect.signature(cls).parameters) <= set(
        ", ".join(described).split(", ")
    )


def test_no_placeholder_is_left_in_a_docstring():
    for module in skmulti, skmulti.anova:
        for name in module.__all__:
            assert "%(" not in (getattr(module, name).__doc__ or ""), name


def test_subpackages_are_attributes_and_load_on_demand():
    script = """
import pkgutil, sys, skmulti
assert not {"skmulti.datasets", "skmulti.plot", "matplotlib"} & set(sys.modules)
for module in pkgutil.iter_modules(skmulti.__path__):
    if module.name[0] != "_":
        assert module.name in dir(skmulti)
        assert getattr(skmulti, module.name).__all__
assert not hasattr(skmulti, "plots")
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_the_lower_bounds_are_those_that_ci_installs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["plot"]
    pinned = re.findall(
        r"^(\S+)==(\d+\.\d+)\.0$", (ROOT / ".ci/oldest.txt").read_text(), re.M
    )
    assert declared == [f"{name}>={version}" for name, version in pinned]


def test_everything_but_plotting_works_without_matplotlib():
    script = """
import sys
sys.modules["matplotlib"] = None
from skmulti import MeanComparisons, datasets, plot
model = MeanComparisons().fit(*datasets.make_heteroscedastic(3, random_state=0))
print(model.summary())
plot.IntervalDisplay.from_estimator(model)
"""
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", script],
        capture_output=True,
        encoding="utf-8",
        cwd=ROOT,
    )
    assert "a2 - a1" in done.stdout
    assert "pip install matplotlib" in done.stderr

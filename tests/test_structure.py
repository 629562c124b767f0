"""Imports run one way, and the declared bounds are the tested ones."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


PRIVATE = ["_core", "_numerics", "_inputs", "_linear", "_base"]
MAY_IMPORT = {
    "_core": set(),
    "_numerics": {"_core"},
    "_inputs": {"_core", "_numerics"},
    "_linear": {"_core", "_numerics"},
    "_base": {"_core", "_numerics", "_inputs", "_linear"},
}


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


def test_imports_run_one_way():
    uses = {}
    for path in (ROOT / "skmulti").glob("*/**/*.py"):
        package = path.relative_to(ROOT / "skmulti").parts[0]
        ours = [name for name in imported_modules(path) if name[0] == "skmulti"]
        assert all(len(name) > 1 for name in ours), f"{path} imports the whole package"
        uses.setdefault(package, set()).update({name[1] for name in ours} - {package})
    assert {package for package in uses if package[0] == "_"} == set(PRIVATE)
    for package, used in uses.items():
        assert used <= MAY_IMPORT.get(package, set(uses)), package
        if package not in ("datasets", "plot"):
            assert not used & {"datasets", "plot"}, package
    graphlib.TopologicalSorter(uses).prepare()  # raises on a cycle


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
    assert "Tukey-Kramer" in done.stdout
    assert "pip install matplotlib" in done.stderr

"""Imports run one way, and the declared bounds are the tested ones."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_imports_run_one_way():
    uses = {}
    for path in (ROOT / "skmulti").glob("*/**/*.py"):
        package, *rest = path.relative_to(ROOT / "skmulti").parts
        imports = [
            n
            for n in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(n, ast.ImportFrom)
        ]
        outside = {n.module.split(".")[0] for n in imports if n.level == len(rest) + 1}
        uses.setdefault(package, set()).update(outside)
    assert (uses["_core"], uses["robust"]) == (set(), {"_core"})
    assert not any("plot" in used for used in uses.values())
    graphlib.TopologicalSorter(uses).prepare()  # raises on a cycle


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

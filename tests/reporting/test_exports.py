"""Tables for a manuscript, the grid of questions, and the plots' styles."""

import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

from skmulti import Anova
from skmulti.datasets import load_coagulation
from skmulti.plot import (
    InteractionDisplay,
    IntervalDisplay,
    MeansDisplay,
    ResidualDisplay,
)
from tests.catalogue import CASES, fit
from tests.helpers import random_design
from tests.reporting import grid

DIETS = load_coagulation()
AWKWARD = {"A": "a|b", "B": "5%_x", "C": "[R&D]", "D": r"\end{x}"}


def diets(labels=None):
    X = DIETS[["diet"]].astype(str).replace(labels or {})
    return Anova().fit(X, DIETS["time"])


def test_every_question_works_or_gives_its_reason_as_the_manual_says():
    page = Path(__file__).parents[2] / "docs" / "guide" / "reporting.md"
    assert grid.markdown() in page.read_text("utf-8")


def test_rounding_and_the_caption():
    caption, _, heading, _, *rows = (
        diets().compare().summary().to_markdown().splitlines()
    )
    assert caption.startswith(
        "Tukey-Kramer comparisons, pooled variance. Rows used: 24"
    )
    assert (
        heading == "| Contrast | Estimate | SE | Statistic | df | Lower | Upper | p |"
    )
    assert rows[0] == "| B - A | 5.0 | 1.5 | 3.27 | 20 | 0.7 | 9.3 | 0.018 |"
    assert rows[-1].endswith("| <0.001 |")


def test_awkward_labels_stay_text(tmp_path):
    summary = diets(AWKWARD).compare(contrasts="means").summary()
    rows = summary.to_markdown().splitlines()[4:]
    cells = [re.findall(r"((?:\\.|[^|\\])+)\|", row) for row in rows]
    assert {len(row) for row in cells} == {8}
    assert {re.sub(r"\\(.)", r"\1", row[0].strip()) for row in cells} == set(
        AWKWARD.values()
    )
    latex = summary.to_latex()
    for text in r"a\textbar{}b", r"5\%\_x", r"{[}R\&D{]}", r"\textbackslash{}end\{x\}":
        assert f"\n{text} & " in latex
    if shutil.which("pdflatex"):
        source = rf"\documentclass{{article}}\begin{{document}}{latex}\end{{document}}"
        (tmp_path / "table.tex").write_text(source, "utf-8")
        command = ["pdflatex", "-halt-on-error", "table.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize("name", CASES)
def test_every_summary_exports_every_row(name):
    if hasattr(model := fit(name), "summary"):
        summary = model.summary()
        _, table, *notes = summary.to_markdown().split("\n\n")
        assert len(table.splitlines()) == len(summary.table) + 2
        assert len(notes) == len(summary.notes) == summary.to_latex().count(r"\par")
        latex = summary.to_latex()
        n_headings = latex.count(r"\begin{table}")
        assert latex.count(" \\\\\n") == len(summary.table) + n_headings


def test_plots_name_the_response_sort_and_follow_the_style():
    tukey = diets().compare()
    with plt.style.context("dark_background"):
        display = MeansDisplay.from_estimator(tukey, sort=True)
        assert to_hex(display.points_.get_facecolor()[0]) == to_hex("C0")
    assert display.table["mean"].is_monotonic_decreasing
    assert display.ax_.get_xlabel().startswith("Mean of time")
    assert "time" in IntervalDisplay.from_estimator(tukey).ax_.get_xlabel()


def test_numeric_levels_and_covariates_on_the_axis():
    X, y = random_design(0, (3, 2))
    X = X.assign(
        A=X["A"].map({"a1": 1, "a2": 2, "a3": 10}).astype(int), x=np.cos(y.index)
    )
    model = Anova(covariates="x", response_transform="log").fit(X, np.exp(y))
    positions = (
        InteractionDisplay.from_estimator(model, x="A", trace=[])
        .lines_[0][0]
        .get_xdata()
    )
    assert_allclose(positions.astype(float), [1, 2, 10])
    x, line = (
        InteractionDisplay.from_estimator(model, x="x", trace=["A", "B"])
        .lines_[0]
        .get_data()
    )
    assert_allclose(line, model.predict(pd.DataFrame({"A": 1, "B": "b1", "x": x})))


@pytest.mark.parametrize("n", [40, 3000])
def test_the_envelope_holds_95_percent_of_normal_residuals(n):
    samples = np.sort(np.random.default_rng(1).normal(size=(200, n)))
    samples -= samples.mean(axis=1, keepdims=True)
    samples /= np.abs(samples).mean(axis=1, keepdims=True)
    display = ResidualDisplay(np.zeros(n), samples[0]).plot(kind="qq")
    band = (
        pd.DataFrame(display.envelope_.get_paths()[0].vertices)
        .groupby(0)[1]
        .agg(["min", "max"])
    )
    at = np.searchsorted(display.points_.get_offsets()[:, 0], band.index)
    inside = (samples[:, at] >= band["min"].to_numpy()) & (
        samples[:, at] <= band["max"].to_numpy()
    )
    assert 0.92 < inside.mean() < 0.995

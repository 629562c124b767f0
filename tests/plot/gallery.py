"""Every display, drawn from data with a given number of groups and length of labels."""

from functools import cache

import numpy as np
import pandas as pd

from skmulti import (
    Anova,
    DifferentialExpression,
    FABInterval,
    MeanComparisons,
    PBAnova,
    SignErrorController,
    plot,
)
from skmulti.datasets import make_effects, make_expression
from tests.helpers import quietly


def name(stem, length):
    return f"{stem} with nitrogen, irrigated twice in the week"[
        : max(length, len(stem))
    ]


def design(n_groups, length, n_second=3):
    """Two crossed factors with four replicates, and a response."""
    first = [name(f"V{i:02}", length) for i in range(n_groups)]
    second = [name(f"T{i}", length).replace(" ", "_") for i in range(n_second)]
    names = [name("variety", length), name("treatment", length)]
    cells = pd.MultiIndex.from_product([first, second], names=names).repeat(4)
    noise = np.random.default_rng(0).normal(size=len(cells))
    y = 20 + cells.codes[0] / n_groups * 6 + 0.5 * cells.codes[1] + noise
    return cells.to_frame(index=False), pd.Series(
        y.round(1), name=name("yield", length)
    )


@cache
def gallery(n_groups, length):
    """For each plot, a function that draws it in the given axes or in new ones."""
    X, y = design(n_groups, length)
    first, second = X.columns
    genes, classes, _ = make_expression(n_genes=300, random_state=0)
    genes = pd.DataFrame(np.asarray(genes)).rename(
        columns=lambda j: name(f"G{j}", length)
    )
    classes = [name(f"C{c}", length) for c in classes]
    with quietly():
        tukey = MeanComparisons(factors=first).fit(X, y)
        control = MeanComparisons(factors=first, contrasts="control").fit(X, y)
        anova = Anova().fit(X, y)
        bootstrap = PBAnova(n_resamples=199, random_state=0).fit(X, y)
        fab = FABInterval().fit(X[[first]], y)
        signs = SignErrorController(method="tight").fit(make_effects(random_state=0)[0])
        selector = DifferentialExpression().fit(genes, classes)

    def of(display, *arguments, **options):
        return lambda ax: display.from_estimator(*arguments, ax=ax, **options)

    def power(ax):
        for i, effect in enumerate(np.linspace(0.5, 1, min(n_groups, 9))):
            curve = plot.PowerDisplay(
                [2, round(25 / effect**2), 150], [0, 0.8, 1], target=0.8
            )
            ax = curve.plot(ax, label=name(f"Plan {i}", length)).ax_
        return curve

    return {
        "means": of(plot.MeansDisplay, tukey),
        "groups": lambda ax: plot.GroupDisplay.from_data(X[first], y, ax=ax),
        "contrasts": of(plot.IntervalDisplay, control),
        "fab": of(plot.IntervalDisplay, fab),
        "positions": of(plot.InteractionDisplay, anova, x=first),
        "lines": of(plot.InteractionDisplay, anova, x=second),
        "null": of(plot.NullDistributionDisplay, bootstrap),
        "spread": of(plot.ResidualDisplay, anova, X, y, kind="spread"),
        "threshold": of(plot.SignErrorDisplay, signs),
        "prior": of(plot.SignErrorDisplay, signs, kind="prior"),
        "volcano": of(plot.VolcanoDisplay, selector),
        "power": power,
    }

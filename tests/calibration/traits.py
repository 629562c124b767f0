"""The level of PhyloAnova and of the tests of signal, and the coverage of ancestors.

Run: python -m tests.calibration.traits
"""

import numpy as np
import pandas as pd
from scipy import stats

from skmulti import Anova, PhyloAnova
from skmulti.datasets import make_tree
from skmulti.phylo import ancestral_states, phylogenetic_signal
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly
from tests.phylo import dense

# By name: species, whether the tree is clock-like, the true λ, rows for each species,
# and the correlation that is fitted.
SETTINGS = {
    "40 species": (40, True, 1.0, 1, "brownian"),
    "12 species, polytomies, no clock": (12, False, 1.0, 1, "brownian"),
    "20 species with 1 to 4 rows each": (20, True, 1.0, 4, "brownian"),
    '40 species, `"pagel"`, λ = 1': (40, True, 1.0, 1, "pagel"),
    '40 species, `"pagel"`, λ = 0.5': (40, True, 0.5, 1, "pagel"),
    '150 species, `"pagel"`, λ = 0.5': (150, True, 0.5, 1, "pagel"),
}


def _tree(n_taxa, clock, seed):
    if clock:
        return make_tree(n_taxa, clock=True, random_state=seed)
    return dense.rough_tree(n_taxa, seed)


def levels(setting, n):
    """How often PhyloAnova, its F on the residual df, and Anova find a difference.

    The last rate is that at which the interval for λ covers.

    Each data set has a new tree. Three runs of its leaves are the groups, which so
    follow the clades.
    """
    n_taxa, clock, pagel, most_rows, correlation = SETTINGS[setting]
    rng, outcomes = np.random.default_rng(0), []
    for seed in range(n):
        tree = _tree(n_taxa, clock, seed)
        covariance = dense.with_lambda(dense.leaf_covariance(tree), pagel)
        effects = np.linalg.cholesky(covariance) @ rng.normal(size=n_taxa)
        leaf = np.repeat(range(n_taxa), 1 + np.arange(n_taxa) % most_rows)
        y = effects[leaf] + (most_rows > 1) * rng.normal(size=len(leaf))
        X = pd.DataFrame({"group": 3 * leaf // n_taxa}, np.array(tree.leaf_names)[leaf])
        with quietly():
            model = PhyloAnova(tree=tree, correlation=correlation).fit(X, y)
        lower, upper = getattr(model, "lambda_interval_", (0, 1))
        row, plain = model.table_.iloc[0], Anova(method="f").fit(X, y).table_.iloc[0]
        on_residual_df = stats.f.sf(row["statistic"], 2, len(y) - 3) <= 0.05
        covers = lower <= pagel <= upper
        outcomes.append([row["reject"], on_residual_df, plain["reject"], covers])
    return np.mean(outcomes, axis=0)


def ancestral_coverage(n_taxa, n):
    """That of the root and of any ancestor, and the root's by a normal quantile."""
    rng, outcomes = np.random.default_rng(0), []
    for seed in range(n):
        tree = dense.rough_tree(n_taxa, seed)
        states = np.sqrt(np.append(0, tree.lengths[1:])) * rng.normal(
            size=len(tree.parent)
        )
        for node, above in list(enumerate(tree.parent))[1:]:
            states[node] += states[above]
        values = {name: states[tree.labels.index(name)] for name in tree.leaf_names}
        with quietly():
            table = ancestral_states(tree, values)
        truth = states[table.index]
        covers = ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
        z = abs(table["estimate"].iloc[0] / table["std_error"].iloc[0])
        outcomes.append([covers[0], rng.choice(covers), z <= 1.96])
    return np.mean(outcomes, axis=0)


def signal_levels(n):
    """How often K and λ find a signal in 30 independent values."""
    rng, outcomes = np.random.default_rng(0), []
    for seed in range(n):
        tree = make_tree(30, clock=True, random_state=seed)
        values = pd.Series(rng.normal(size=30), tree.leaf_names)
        with quietly():
            table = phylogenetic_signal(tree, values, n_resamples=99, random_state=seed)
        outcomes.append(table["reject"])
    return np.mean(outcomes, axis=0)


if __name__ == "__main__":
    results = in_parallel(levels, [(setting, 3000) for setting in SETTINGS])
    rows = [[name, *row.round(3)] for name, row in zip(SETTINGS, results, strict=True)]
    print_table("Levels", ["Data", "`PhyloAnova`", "Residual df", "`Anova`", "λ"], rows)
    rows = [[size, *ancestral_coverage(size, 3000).round(3)] for size in (6, 50)]
    print_table("Ancestors", ["Species", "Root", "Any", "Root, normal"], rows)
    print_table("No signal", ["K", "λ"], [signal_levels(3000).round(3)])

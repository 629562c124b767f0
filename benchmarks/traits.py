"""Traits on a tree, against phylolm, ape and phytools, and at scale."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import compare, header, memory, r_seconds, seconds
from skmulti import PhyloAnova
from skmulti.datasets import make_tree
from skmulti.phylo import ancestral_states, write_trees

READ = """
library(ape)
tree <- read.tree("{folder}/tree.nwk")
data <- read.csv("{folder}/data.csv")
"""
PHYLOLM = """
rownames(data) <- data$species
run <- function() phylolm::phylolm(y ~ x + group, data, tree, model = "lambda")
"""
ACE = """
state <- setNames(factor(data$y > median(data$y)), data$species)
run <- function() ace(state, tree, type = "discrete")
"""
FAST_ANC = """
library(phytools)
run <- function() fastAnc(tree, setNames(data$y, data$species), CI = TRUE)
"""


def study(n_species):
    tree, rng = (
        make_tree(n_species, clock=True, random_state=0),
        np.random.default_rng(0),
    )
    states = np.sqrt(np.nan_to_num(tree.lengths)) * rng.normal(size=len(tree.parent))
    for node, above in list(enumerate(tree.parent))[1:]:
        states[node] += states[above]
    y = pd.Series(states, tree.labels).loc[list(tree.leaf_names)].rename_axis("species")
    y += rng.normal(0, y.std() / 3, n_species)
    columns = {
        "group": rng.choice(list("abcde"), n_species),
        "x": rng.normal(size=n_species),
    }
    return tree, pd.DataFrame(columns, y.index), y


def against_r():
    tree, X, y = study(2000)
    model = PhyloAnova(tree=tree, covariates="x")
    with tempfile.TemporaryDirectory() as folder:
        write_trees(tree, Path(folder) / "tree.nwk")
        X.assign(y=y).to_csv(Path(folder) / "data.csv")
        read = READ.format(folder=folder)
        ours = seconds(lambda: model.fit(X, y))
        compare(
            "`PhyloAnova`, 2,000 species",
            ours,
            "`phylolm`",
            r_seconds(read + PHYLOLM, 5),
        )
        ours = seconds(lambda: ancestral_states(tree, y > y.median()))
        case = "`ancestral_states`, two states, 2,000 species"
        compare(case, ours, "ape's `ace`", r_seconds(read + ACE, 3))
        ours = seconds(lambda: ancestral_states(tree, y))
        case = "`ancestral_states`, 2,000 species"
        compare(case, ours, "`fastAnc`", r_seconds(read + FAST_ANC))


def fit_large(n_species):
    tree, X, y = study(n_species)
    return seconds(lambda: PhyloAnova(tree=tree, covariates="x").fit(X, y), 1)


def discrete_large(n_species):
    tree, _, y = study(n_species)
    return seconds(lambda: ancestral_states(tree, y > y.median()), 1)


def main():
    header()
    against_r()
    for n in 10_000, 100_000:
        memory(f"`PhyloAnova`, {n:,} species", fit_large, n)
        memory(f"`ancestral_states`, two states, {n:,} species", discrete_large, n)


if __name__ == "__main__":
    main()

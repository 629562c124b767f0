"""How far estimated trees are from the true ones.

Run: python -m tests.calibration.trees
"""

import numpy as np
import pandas as pd
from scipy import stats

from skmulti import (
    PhyloTreeCovariance,
    PhyloTreeEM,
    PhyloTreeIndependence,
    PhyloTreeNJ,
    SpeciesTree,
)
from skmulti.datasets import make_brownian, make_gene_trees
from skmulti.phylo import robinson_foulds
from skmulti.phylo._nodes import side_of
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

BROWNIAN = {
    "Covariance": PhyloTreeCovariance(),
    "Independence": PhyloTreeIndependence(),
    "Structural EM": PhyloTreeEM(init="covariance", refine=False),
    "NJ": PhyloTreeNJ(),
    "Default": PhyloTreeEM(),
}
SPECIES = ["glass", "genx", "bayes_x", "bayes_tau", "mean_time", "njst", "quartet"]


def brownian_run(n_taxa, n_characters, seed):
    """Each method's error, then whether the default is as likely as the truth."""
    X, tree = make_brownian(n_taxa, n_characters, random_state=seed)
    errors = []
    with quietly():
        for name, model in BROWNIAN.items():
            skip = name == "Independence" and n_characters <= n_taxa
            errors.append(
                np.nan
                if skip
                else robinson_foulds(
                    model.fit(X).tree_, tree, rooted=True, normalize=True
                )
            )
        true = PhyloTreeEM(topology=tree).fit(X).log_likelihood_
    return [*errors, model.log_likelihood_ >= true - 1e-4]


def species_run(n_species, theta, n_loci, seed, methods=SPECIES):
    """Each method's error. The unrooted methods are given the true root's outgroup."""
    loci, tree = make_gene_trees(
        n_species, n_loci, theta=theta, n_sites=500, random_state=seed
    )
    ingroup, errors = max(tree.clades(), key=len), []
    for method in methods:
        outgroup = (
            set(tree.leaf_names) - ingroup if method in ("njst", "quartet") else None
        )
        model = SpeciesTree(
            method=method, theta=theta, n_sites=500, outgroup=outgroup, random_state=0
        )
        with quietly():
            errors.append(
                robinson_foulds(
                    model.fit(loci).tree_, tree, rooted=True, normalize=True
                )
            )
    return errors


def study(run, settings):
    for *setting, n_runs in settings:
        results = np.array(
            in_parallel(run, [(*setting, seed) for seed in range(n_runs)])
        )
        means = ["" if np.isnan(x) else f"{x:.2f}" for x in results.mean(axis=0)]
        yield [
            ", ".join(f"{x:,}" for x in setting),
            n_runs,
            *means,
            f"{np.nanmax(stats.sem(results)):.3f}",
        ]


def supported_clades(correlation, seed, by_groups=False):
    """The support of each split of 60 characters in six modules, and if it is true."""
    X, truth = make_brownian(10, 66, random_state=seed)
    module, values = np.arange(60) // 10, X.to_numpy()
    mixed = (
        np.sqrt(correlation) * values[module] + np.sqrt(1 - correlation) * values[6:]
    )
    with quietly():
        model = PhyloTreeEM(n_bootstrap=20, random_state=seed)
        model.fit(
            pd.DataFrame(mixed, columns=X.columns), groups=module if by_groups else None
        )
    found = {side_of(clade, list(X)): own for clade, own in model.support_.items()}
    splits = truth.splits()
    return [(own, side in splits) for side, own in found.items() if not np.isnan(own)]


if __name__ == "__main__":
    rows = study(
        brownian_run, [(10, 100, 200), (50, 100, 50), (50, 1000, 50), (200, 100, 8)]
    )
    print_table(
        "Brownian trees",
        ["Taxa, characters", "Runs", *BROWNIAN, "Reached", "Largest s.e."],
        rows,
    )
    rows = study(
        species_run,
        [
            (8, 0.001, 250, 100),
            (8, 0.01, 250, 100),
            (8, 0.01, 1000, 100),
            (20, 0.01, 250, 30),
        ],
    )
    print_table(
        "Species trees", ["Taxa, θ, loci", "Runs", *SPECIES, "Largest s.e."], rows
    )

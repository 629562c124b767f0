"""Brownian trees from matrices with missing cells, or with several individuals.

Run: python -m tests.calibration.missing_cells
"""

import numpy as np
import pandas as pd

from skmulti import PhyloTreeEM
from skmulti.datasets import make_brownian
from skmulti.phylo import robinson_foulds
from tests.calibration.report import print_table
from tests.calibration.trees import study
from tests.helpers import quietly


def with_gaps(X, share, seed):
    """Remove each cell with the same probability."""
    return X.mask(np.random.default_rng([1, seed]).random(X.shape) < share)


def individuals(X, sizes, variance, seed):
    """Replace each species' column by those of its individuals: t1_1, t1_2, ...."""
    rng = np.random.default_rng([2, seed])
    return pd.DataFrame(
        {
            f"{name}_{i + 1}": X[name] + rng.normal(0, np.sqrt(variance), len(X))
            for name, size in zip(X, sizes, strict=True)
            for i in range(size)
        }
    )


def species_of(name):
    return name.split("_")[0]


def error(model, X, tree):
    with quietly():
        return robinson_foulds(model.fit(X).tree_, tree, rooted=True, normalize=True)


def gaps_run(n_taxa, n_characters, share, seed):
    """Each treatment's error, then whether "omit" is as likely as the truth."""
    X, tree = make_brownian(n_taxa, n_characters, random_state=seed)
    gappy = with_gaps(X, share, seed)
    row_means = gappy.T.fillna(gappy.mean(axis=1)).T.dropna()
    model = PhyloTreeEM(nan_policy="omit")
    errors = [
        error(model, data, tree) for data in (X, gappy.dropna(), row_means, gappy)
    ]
    with quietly():
        true = PhyloTreeEM(nan_policy="omit", topology=tree).fit(gappy)
    return [*errors, model.log_likelihood_ >= true.log_likelihood_ - 1e-4]


def individuals_run(n_species, n_characters, variance, share, seed):
    """The error, then the fitted variance and terminal lengths over the true ones."""
    X, tree = make_brownian(n_species, n_characters, random_state=seed)
    sizes = 1 + np.arange(n_species) % 3
    data = with_gaps(individuals(X, sizes, variance, seed), share, seed)

    def terminal_ratio(model):
        ours, true = (t.lengths[t._leaves].sum() for t in (model.tree_, tree))
        return ours / true

    model = PhyloTreeEM(nan_policy="omit", species_map=species_of)
    averaged = PhyloTreeEM(nan_policy="omit")
    return [
        error(model, data, tree),
        error(averaged, data.T.groupby(species_of).mean().T, tree),
        model.within_variance_ / variance,
        terminal_ratio(model),
        terminal_ratio(averaged),
    ]


def rate_run(n_taxa, seed):
    """The rate of one character whose true rate is 1."""
    X, tree = make_brownian(n_taxa, 1, random_state=seed)
    return PhyloTreeEM(topology=tree).fit(X).rate_


if __name__ == "__main__":
    settings = [
        (10, 100, 0.1, 100),
        (20, 100, 0.1, 100),
        (30, 300, 0.1, 50),
        (10, 2000, 0.4, 50),
    ]
    treatments = ["No cell removed", "Rows dropped", "Row means", '`"omit"`']
    print_table(
        "Missing cells",
        ["Taxa, characters, share", "Runs", *treatments, "Reached", "Largest s.e."],
        study(gaps_run, settings),
    )
    results = ["Error", "Error, averaged", "Variance", "Tips", "Tips, averaged"]
    print_table(
        "Several individuals",
        ["Species, characters, variance, share", "Runs", *results, "Largest s.e."],
        study(individuals_run, [(15, 200, 0.2, 0, 50), (15, 200, 2, 0.2, 50)]),
    )

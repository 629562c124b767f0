"""The quartet search, the local posterior and theta="auto" of SpeciesTree.

Run: python -m tests.calibration.species_support
"""

from unittest import mock

import numpy as np
from scipy import stats

from skmulti import SpeciesTree
from skmulti.datasets import make_gene_trees
from skmulti.phylo import Tree, robinson_foulds
from skmulti.phylo.species._climbing import QuartetSearch
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly


def scaled(tree, factor):
    return Tree(tree.parent, tree.labels, tree.lengths * factor)


def simulate(n_species, n_loci, scale, seed, *, missing=0.0, **options):
    """Loci from a Yule tree whose edges are `scale` times as long as usual.

    Each locus loses a share of its species that is uniform between 0 and 2 x `missing`.
    """
    rng = np.random.default_rng(seed)
    truth = scaled(make_gene_trees(n_species, 1, random_state=rng)[1], scale)
    loci, _ = make_gene_trees(truth, n_loci, random_state=rng, **options)
    for i in range(1, n_loci if missing else 0):  # the first keeps every species
        n_lost = min(int(rng.uniform(0, 2 * missing) * n_species), n_species - 4)
        loci[i] = loci[i].prune(rng.permutation(truth.leaf_names)[:n_lost])
    return loci, truth


def swaps_only(loci):
    """The fit with nearest-neighbour interchanges alone, as in release 0.1.0."""
    with mock.patch.object(QuartetSearch, "run", QuartetSearch.swap_neighbours):
        return SpeciesTree().fit(loci)


def search_run(n_species, n_loci, scale, missing, seed):
    """The scores of the search, of swaps alone and of the truth; then two errors."""
    loci, truth = simulate(n_species, n_loci, scale, seed, missing=missing)
    with quietly():
        fits = SpeciesTree().fit(loci), swaps_only(loci)
        true = SpeciesTree(topology=truth).fit(loci)
    scores = [model.quartet_score_ for model in (*fits, true)]
    return scores + [robinson_foulds(m.tree_, truth, normalize=True) for m in fits]


def posterior_run(n_loci, scale, missing, n_sites, seed):
    """For each estimated edge of 15 species: its posterior, and whether it is true."""
    loci, truth = simulate(15, n_loci, scale, seed, missing=missing, n_sites=n_sites)
    with quietly():
        posteriors = SpeciesTree().fit(loci).local_posterior_
    splits = truth.splits()
    return np.array([(p, clade in splits) for clade, p in posteriors.items()])


def theta_run(theta, n_loci, rate_cv, seed):
    """The estimate over the truth, then genx's error with each of the two."""
    rng = np.random.default_rng(seed)
    truth = make_gene_trees(8, 1, random_state=rng)[1]
    rates = np.ones(n_loci)
    if rate_cv:
        rates = rng.gamma(rate_cv**-2, rate_cv**2, n_loci)
    loci = []
    for rate, n in zip(*np.unique(rates, return_counts=True), strict=True):
        options = {"theta": theta * rate, "n_sites": 500, "random_state": rng}
        loci += make_gene_trees(truth, n, **options)[0]
    with quietly():
        fits = [
            SpeciesTree(method="genx", theta=value, n_sites=500, random_state=0).fit(
                loci
            )
            for value in ("auto", theta)
        ]
    errors = [
        robinson_foulds(m.tree_, truth, rooted=True, normalize=True) for m in fits
    ]
    return [fits[0].theta_ / theta, *errors]


def runs(function, setting, n_runs):
    return in_parallel(function, [(*setting, seed) for seed in range(n_runs)])


def search_rows(n_runs=40):
    for setting in [
        (30, 20, 0.2, 0),
        (50, 25, 0.2, 0),
        (50, 50, 0.3, 0.4),
        (100, 25, 0.2, 0),
    ]:
        results = np.array(runs(search_run, setting, n_runs))
        ours, swaps, true = results[:, :3].T
        yield [
            ", ".join(map(str, setting)),
            n_runs,
            (ours >= true).sum(),
            (swaps >= true).sum(),
            (ours > swaps).sum(),
            (ours < swaps).sum(),
            *(f"{error:.2f}" for error in results[:, 3:].mean(axis=0)),
        ]


def posterior_rows(n_runs=100):
    for setting in [
        (5, 1, 0, None),
        (20, 1, 0, None),
        (200, 0.2, 0, None),
        (50, 1, 0.5, None),
        (50, 1, 0, 200),
        (200, 0.2, 0, 200),
    ]:
        posterior, is_true = np.vstack(runs(posterior_run, setting, n_runs)).T
        high, middle = posterior >= 0.95, (posterior >= 0.7) & (posterior < 0.95)
        yield [
            ", ".join(map(str, setting[:3])),
            f"{setting[3]} sites" if setting[3] else "true",
            f"{high.sum():,}",
            f"{is_true[high].mean():.3f}",
            f"{posterior[middle].mean():.2f}",
            f"{is_true[middle].mean():.2f}",
        ]


def theta_rows(n_runs=30):
    for setting in [
        (0.01, 500, 0),
        (0.01, 100, 0),
        (0.001, 500, 0),
        (0.01, 500, 0.25),
        (0.01, 500, 0.5),
    ]:
        ratio, auto, known = np.transpose(runs(theta_run, setting, n_runs))
        yield [
            ", ".join(map(str, setting)),
            f"{ratio.mean():.2f}",
            f"{ratio.min():.2f} to {ratio.max():.2f}",
            f"{auto.mean():.3f}",
            f"{known.mean():.3f}",
            f"{stats.sem(auto - known):.3f}",
        ]


if __name__ == "__main__":
    print_table(
        "The quartet search",
        [
            "Species, loci, scale, missing",
            "Runs",
            "Reaches the truth's score",
            "Swaps alone do",
            "Beats swaps",
            "Loses to swaps",
            "Error",
            "Error of swaps",
        ],
        search_rows(),
    )
    print_table(
        "The local posterior",
        [
            "Loci, scale, missing",
            "Gene trees",
            "Edges at 0.95 or more",
            "Share true",
            "Mean posterior, 0.7 to 0.95",
            "Share true",
        ],
        posterior_rows(),
    )
    print_table(
        "Estimating θ",
        [
            "θ, loci, CV of rates",
            "Estimate / θ",
            "Range",
            "genx's error",
            "With the true θ",
            "s.e. of the difference",
        ],
        theta_rows(),
    )

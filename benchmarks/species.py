"""Species trees: the cost of the whole quartet search, and of large inputs."""

import tempfile
import warnings
from pathlib import Path
from unittest import mock

from benchmarks.harness import compare, data_path, header, memory, seconds
from skmulti import InferenceWarning, SpeciesTree
from skmulti.datasets import make_gene_trees
from skmulti.phylo import Tree, write_trees
from skmulti.phylo.species._search import Search


def fit(loci, method="quartet"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        SpeciesTree(method=method, theta=0.01, n_sites=500).fit(loci)


def against_swaps(case, loci):
    """The baseline stops after the nearest-neighbour interchanges."""
    ours = seconds(lambda: fit(loci), 3)
    with mock.patch.object(Search, "run", Search.swap_neighbours):
        compare(case, ours, "swaps alone", seconds(lambda: fit(loci), 3))


def main():
    header()
    if plants := data_path("gene_trees/plants_1kp_424.nwk.gz"):
        against_swaps("`quartet`, 103 plants × 424 loci", plants)
        memory("The same, in a new process", fit, plants)

    _, tree = make_gene_trees(100, 1, random_state=0)
    short = Tree(tree.parent, tree.labels, tree.lengths / 5)
    loci, _ = make_gene_trees(short, 25, random_state=0)
    against_swaps("`quartet`, 100 species × 25 loci, short edges", loci)

    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "trees.nwk"
        for method, n_species, n_loci, n_sites in [
            ("quartet", 200, 1000, None),
            ("quartet", 50, 1000, None),
            ("quartet", 50, 10_000, None),
            ("bayes_x", 8, 10_000, 500),
        ]:
            loci, _ = make_gene_trees(
                n_species, n_loci, n_sites=n_sites, random_state=0
            )
            write_trees(loci, path)
            case = f"`{method}`, {n_species} species × {n_loci:,} loci"
            memory(case, fit, path, method)


if __name__ == "__main__":
    main()

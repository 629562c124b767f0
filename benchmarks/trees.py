"""Tree searches against PHYLIP's contml, and reading against DendroPy."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import dendropy
import numpy as np

from benchmarks.harness import compare, data_path, header, memory, row, seconds
from skmulti import PhyloTreeEM, SpeciesTree
from skmulti.datasets import make_brownian, make_gene_trees, make_tree
from skmulti.phylo import read_trees, robinson_foulds, write_trees


def contml(X, folder):
    """Seconds and the tree, with continuous characters and global rearrangement."""
    lines = [f"{name:<10}" + " ".join(f"{x:.6f}" for x in X[name]) for name in X]
    (folder / "infile").write_text(f"{X.shape[1]} {len(X)}\n" + "\n".join(lines) + "\n")
    for name in "outfile", "outtree":
        (folder / name).unlink(missing_ok=True)
    options = {
        "cwd": folder,
        "input": b"C\nG\nY\n",
        "capture_output": True,
        "check": True,
    }
    elapsed = seconds(lambda: subprocess.run(["phylip", "contml"], **options), 1)
    return elapsed, read_trees(folder / "outtree")[0]


def against_contml(folder):
    results, model = [], PhyloTreeEM()
    for seed in range(12):
        X, truth = make_brownian(50, 100, random_state=seed)
        ours = seconds(lambda X=X: model.fit(X), 1)
        theirs, tree = contml(X, folder)
        errors = (
            robinson_foulds(t, truth, normalize=True) for t in (model.tree_, tree)
        )
        results.append([ours, theirs, *errors])
    means, medians = np.mean(results, axis=0), np.median(results, axis=0)
    ours, theirs = means[:2]
    errors = [f"{means[j]:.3f} ({medians[j]:.3f})" for j in (2, 3)]
    compare("`PhyloTreeEM`, 50 taxa × 100, mean of 12", ours, "contml", theirs)
    row("The same, mean (median) unrooted error", errors[0], f"contml: {errors[1]}", "")


def brownian(n_taxa, n_characters):
    X, _ = make_brownian(n_taxa, n_characters, random_state=0)
    return seconds(lambda: PhyloTreeEM().fit(X), 1)


def species(path, method="quartet"):
    SpeciesTree(method=method, theta=0.01, n_sites=500).fit(path)


def main():
    header()
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), Path(name) / "trees.nwk"
        if shutil.which("phylip"):
            against_contml(folder)
        for size in (50, 1000), (50, 100_000), (200, 100), (1000, 100), (1000, 2000):
            memory("`PhyloTreeEM`, {:,} taxa × {:,}".format(*size), brownian, *size)

        write_trees([make_tree(100, random_state=seed) for seed in range(1000)], path)
        compare(
            "Reading 1,000 trees of 100 leaves",
            seconds(lambda: read_trees(path), 3),
            "DendroPy",
            seconds(lambda: dendropy.TreeList.get(path=path, schema="newick"), 1),
        )
        if plants := data_path("gene_trees/plants_1kp_424.nwk.gz"):
            memory("`quartet`, 103 plants × 424 loci", species, plants)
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
            memory(
                f"`{method}`, {n_species} species × {n_loci:,} loci",
                species,
                path,
                method,
            )


if __name__ == "__main__":
    main()

"""Brownian trees against contml and release 0.1.0, and reading against DendroPy."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import dendropy
import numpy as np

from benchmarks.harness import compare, header, memory, row, seconds
from skmulti import PhyloTreeEM
from skmulti.datasets import make_brownian, make_tree
from skmulti.phylo import read_trees, robinson_foulds, write_trees

FIRST_RELEASE = "8b4ec0a"
CHECKOUT = Path(__file__).parents[1]
LARGE_FIT = """
import time
from skmulti import PhyloTreeEM
from skmulti.datasets import make_brownian
X, _ = make_brownian(1000, 100, random_state=0)
start = time.process_time()
model = PhyloTreeEM().fit(X)
print(time.process_time() - start, model.log_likelihood_)
"""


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


def large_fit(source):
    """CPU seconds and the log-likelihood, with the package that is in a folder."""
    done = subprocess.run(
        [sys.executable, "-c", LARGE_FIT],
        cwd=source,
        env={**os.environ, "PYTHONPATH": str(source)},
        capture_output=True,
        check=True,
    )
    return [float(word) for word in done.stdout.split()]


def against_the_first_release(folder):
    """It needs git, and a clone that has the release's commit."""
    command = ["git", "archive", FIRST_RELEASE, "skmulti"]
    try:
        done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    ours, likelihood = large_fit(CHECKOUT)
    theirs, their_likelihood = large_fit(folder)
    compare("`PhyloTreeEM`, 1,000 taxa × 100, CPU time", ours, "0.1.0", theirs)
    row(
        "The same, log-likelihood",
        f"{likelihood:,.3f}",
        f"0.1.0: {their_likelihood:,.3f}",
        "",
    )


def brownian(n_taxa, n_characters, share_missing=0.0):
    X, _ = make_brownian(n_taxa, n_characters, random_state=0)
    X = X.mask(np.random.default_rng(0).random(X.shape) < share_missing)
    return seconds(lambda: PhyloTreeEM(nan_policy="omit").fit(X), 1)


def main():
    header()
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), Path(name) / "trees.nwk"
        if shutil.which("phylip"):
            against_contml(folder)
        against_the_first_release(folder)
        for size in (50, 1000), (50, 100_000), (200, 100), (1000, 100), (1000, 2000):
            memory("`PhyloTreeEM`, {:,} taxa × {:,}".format(*size), brownian, *size)
        for size in (50, 1000), (1000, 100):
            case = "`PhyloTreeEM`, {:,} taxa × {:,}, a tenth missing".format(*size)
            memory(case, brownian, *size, 0.1)

        write_trees([make_tree(100, random_state=seed) for seed in range(1000)], path)
        compare(
            "Reading 1,000 trees of 100 leaves",
            seconds(lambda: read_trees(path), 3),
            "DendroPy",
            seconds(lambda: dendropy.TreeList.get(path=path, schema="newick"), 1),
        )


if __name__ == "__main__":
    main()

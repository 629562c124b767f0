"""This release against 0.3.0, or against the commit that is given as an argument."""

import json
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import duration, header, row, seconds

RELEASE = "1c57518"
ROOT = Path(__file__).parents[1]
N_ROUNDS = 6


def cases():
    """Each call, with how often to repeat it."""
    import skmulti as sk
    from skmulti.datasets import load_coagulation, make_expression, make_heteroscedastic

    def fit(estimator, data, repeat):
        return partial(estimator.fit, *data), repeat

    rng, seeded = np.random.default_rng(0), {"random_state": 0}
    diets = load_coagulation()[["diet"]], load_coagulation()["time"]
    factorial = make_heteroscedastic((3, 2, 2), **seeded)
    blocks = make_heteroscedastic((6, 8), n=1, **seeded)
    wide = make_heteroscedastic((1000, 2, 4), n=2, **seeded)
    X = pd.DataFrame(rng.integers(0, [2, 3, 4], (10**6, 3)), columns=list("abc"))
    long = X, rng.normal(size=len(X))
    with_x = X.assign(u=rng.normal(size=len(X)), v=rng.normal(size=len(X))), long[1]
    few_with_x = with_x[0][:500], long[1][:500]
    subject, time = np.indices((2000, 4)).reshape(2, -1)
    visits = pd.DataFrame({"arm": subject % 3, "id": subject, "time": time})
    repeated = visits, rng.normal(size=len(visits))
    covariates = {"covariates": ["u", "v"]}
    ancova = sk.Anova(**covariates).fit(*few_with_x)

    found = {
        "`MeanComparisons`, 4 groups": fit(sk.MeanComparisons(), diets, 30),
        "`Anova`, 3 × 2 × 2": fit(sk.Anova(), factorial, 30),
        "`Anova`, 1000 × 2 × 4": fit(sk.Anova(), wide, 3),
        "`Anova`, a million rows": fit(sk.Anova(), long, 5),
        "The same with two covariates": fit(sk.Anova(**covariates), with_x, 5),
        "`transform` of those rows": (partial(ancova.transform, with_x[0]), 3),
        "`Anova`, 2,000 subjects": fit(sk.Anova(subject="id"), repeated, 10),
        "`PBAnova`, 3 × 2 × 2": fit(sk.PBAnova(**seeded), factorial, 10),
        "`PBAnova`, two covariates": fit(
            sk.PBAnova(**covariates, **seeded), few_with_x, 2
        ),
        "`PBTukey`, 12 groups": fit(sk.PBTukey(**seeded), factorial, 10),
        "`PBTukey`, two covariates": fit(
            sk.PBTukey(factors="b", **covariates, **seeded), few_with_x, 5
        ),
        "`MMLAnova`, 3 × 2 × 2": fit(
            sk.MMLAnova(n_resamples=999, **seeded), factorial, 3
        ),
        "`MMLAnova`, asymptotic": fit(
            sk.MMLAnova(calibration="asymptotic"), factorial, 20
        ),
        "`MMLContrasts`, blocks": fit(
            sk.MMLContrasts(factors="A", max_order=1, n_resamples=999, **seeded),
            blocks,
            3,
        ),
        "`FABInterval`, 12 groups": fit(sk.FABInterval(), factorial, 10),
    }
    genes = make_expression((10, 10), 20_000, **seeded)[:2]
    texts = pd.DataFrame({"g": rng.integers(0, 5000, 10**5).astype(str)}).radd("site ")
    found |= {
        "`compare` of 4 groups": (sk.Anova().fit(*diets).compare, 30),
        "`FABInterval`, 5,000 groups of text": fit(
            sk.FABInterval(), (texts, long[1][: 10**5]), 1
        ),
        "`MixedAnova`, 2,000 subjects": fit(sk.MixedAnova(subject="id"), repeated, 3),
        "`GLMAnova`, 3 × 2 × 2": fit(
            sk.GLMAnova(), (factorial[0], rng.poisson(5, len(factorial[1]))), 10
        ),
        "`DifferentialExpression`, 20,000 genes": fit(
            sk.DifferentialExpression(), genes, 3
        ),
    }
    return found | cases_in_batches(fit, rng)


def cases_in_batches(fit, rng):
    """The calls whose speed depends on the size of a batch."""
    import skmulti as sk
    from skmulti import datasets, phylo

    seeded = {"random_state": 0}
    many = datasets.make_heteroscedastic(200, n=5, **seeded)
    crossed = datasets.make_heteroscedastic((40, 3), n=4, **seeded)
    wide = datasets.make_heteroscedastic((200, 4), n=4, **seeded)
    genes, classes, _ = datasets.make_expression((8, 8, 8), 10_000, **seeded)
    gappy = genes.mask(rng.random(genes.shape) < 0.03), classes
    errors = rng.lognormal(0, 1, 50_000)
    lifts = pd.DataFrame({"estimate": rng.laplace(0, 2 * errors), "std_error": errors})
    sites = pd.DataFrame({"g": rng.integers(0, 1000, 20_000)}), rng.poisson(2, 20_000)
    ratings = pd.DataFrame(rng.integers(0, [2, 1000, 200], (20_000, 3))).add_prefix("x")
    loci = datasets.make_gene_trees(30, 300, **seeded)[0]
    text = "".join(tree.to_newick() for tree in loci * 5)
    characters = datasets.make_brownian(60, 300, **seeded)[0]
    omitting = {"nan_policy": "omit", "assume_normalized": True}
    return {
        "Games-Howell, 200 groups": fit(sk.MeanComparisons(pooled=False), many, 1),
        "Tukey, adjusted means": fit(sk.MeanComparisons(max_order=1), crossed, 1),
        "`PBAnova`, 200 × 4": fit(sk.PBAnova(n_resamples=999, **seeded), wide, 1),
        "`PBAnova`, 40 × 3": fit(sk.PBAnova(**seeded), crossed, 1),
        "`MixedAnova`, crossed": fit(
            sk.MixedAnova(random=["x1", "x2"]),
            (ratings, sites[1] + ratings["x2"] % 3),
            1,
        ),
        "`FABInterval`, 1,000 rates": fit(sk.FABInterval(family="poisson"), sites, 1),
        "`DifferentialExpression`, gaps": fit(
            sk.DifferentialExpression(**omitting), gappy, 1
        ),
        "The same by Welch's test": fit(
            sk.DifferentialExpression(method="welch", **omitting),
            gappy,
            1,
        ),
        "`SignErrorController`, 50,000 lifts": fit(
            sk.SignErrorController(method="posterior"), (lifts,), 1
        ),
        "`read_trees`, 1,500 trees": (partial(phylo.read_trees, text), 1),
        "`SpeciesTree`, 30 species": fit(sk.SpeciesTree(), (loci,), 1),
        "`PhyloTreeEM`, 60 taxa": fit(sk.PhyloTreeEM(), (characters,), 1),
    }


def serve():
    """Time each case whose name arrives on the standard input."""
    warnings.simplefilter("ignore")
    found = cases()
    print(json.dumps(list(found)), flush=True)
    for name in sys.stdin:
        print(seconds(*found[json.loads(name)]), flush=True)


def start(folder):
    """A process that times the package in a folder."""
    script = f"import sys; sys.path[:0] = {[str(folder), str(ROOT)]!r}\n"
    script += "from benchmarks.release import serve; serve()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", script], text=True, **pipes)


def ask(process, name):
    print(json.dumps(name), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(commit=RELEASE):
    header()
    archive = subprocess.check_output(["git", "archive", commit, "skmulti"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with start(ROOT) as new, start(folder) as old:
            names, _ = (json.loads(each.stdout.readline()) for each in (new, old))
            for name in names:
                # The two take turns, so that a busy moment slows both.
                rounds = [(ask(new, name), ask(old, name)) for _ in range(N_ROUNDS)]
                ours, theirs = np.min(rounds, axis=0)
                row(
                    name,
                    duration(ours),
                    f"{commit}: {duration(theirs)}",
                    f"{ours / theirs:.2f}× as long",
                )


if __name__ == "__main__":
    main(*sys.argv[1:])

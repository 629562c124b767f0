"""Differential expression against limma and f_classif, and at scale."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_selection import f_classif

from benchmarks.harness import compare, header, memory, r_seconds, seconds
from skmulti import DifferentialExpression
from skmulti.datasets import make_expression

LIMMA = """
library(limma)
x <- matrix(readBin("{folder}/x.bin", "double", 20000 * {n}), 20000)
design <- matrix(readBin("{folder}/design.bin", "double", 1e4), {n}, byrow = TRUE)
run <- function() eBayes(lmFit(x, design, method = "{method}"))
"""


def against_limma(case, method, data, peer="ls", repeat=9):
    X, y, covariates = data
    columns = pd.get_dummies(pd.concat([y, covariates], axis=1), drop_first=True)
    design = np.c_[np.ones(len(y)), columns.to_numpy(float)]
    model = DifferentialExpression(method=method)
    with tempfile.TemporaryDirectory() as folder:
        X.to_numpy().tofile(Path(folder) / "x.bin")
        design.tofile(Path(folder) / "design.bin")
        compare(
            f"`{method}`, 20,000 × {len(y)}, {design.shape[1]} columns{case}",
            seconds(lambda: model.fit(*data), 9),
            f'limma, `method="{peer}"`',
            r_seconds(LIMMA.format(folder=folder, n=len(y), method=peer), repeat),
        )


def designs():
    rng = np.random.default_rng(0)
    covariates = pd.DataFrame(rng.normal(size=(100, 3)), columns=["a", "b", "c"])
    covariates["batch"] = pd.Categorical(np.arange(100) % 6)
    X, y, _ = make_expression((50, 50), 20_000, random_state=0)
    for method in "moderated_t", "auto":
        against_limma("", method, (X, y, covariates))
    X, y, _ = make_expression((50, 50), 20_000, outliers=0.05, random_state=0)
    against_limma(", outliers", "auto", (X, y, covariates))
    against_limma(", outliers", "auto", (X, y, covariates), "robust", 1)


def eight_classes():
    for case, outliers in ("", 0), (", outliers", 0.05):
        X, y, _ = make_expression([12] * 8, 20_000, outliers=outliers, random_state=0)
        X, model = X.to_numpy(), DifferentialExpression(omnibus="f")
        compare(
            f"`auto`, F test of 8 classes, 20,000 × 96{case}",
            seconds(lambda X=X, y=y, model=model: model.fit(X, y), 9),
            "`f_classif`",
            seconds(lambda X=X, y=y: f_classif(X, y), 9),
        )


def fit_large(n_genes, n):
    X, y, _ = make_expression((n // 2, n // 2), n_genes, error_df=3, random_state=0)
    model = DifferentialExpression()
    return seconds(lambda: model.fit(X, y), 1)


def fit_sparse(n_cells, n_genes, density):
    """The matrix is stored by rows, in float64, and built without temporary copies."""
    rng, per_cell = np.random.default_rng(0), round(density * n_genes)
    genes = np.empty((n_cells, per_cell), dtype=np.int32)
    for row in genes:
        row[:] = np.sort(rng.choice(n_genes, per_cell, replace=False))
    starts = per_cell * np.arange(n_cells + 1, dtype=np.int32)
    values = rng.standard_exponential(genes.size)
    X = sparse.csr_array((values, genes.ravel(), starts), shape=(n_cells, n_genes))
    y, batch = rng.integers(2, size=n_cells), rng.choice(list("abcd"), n_cells)
    return seconds(lambda: DifferentialExpression().fit(X, y, batch), 1)


def fit_pairs_with_gaps(n_patients, n_genes):
    X, y, _ = make_expression((n_patients, n_patients), n_genes, random_state=0)
    X = X.mask(np.random.default_rng(0).random(X.shape) < 0.05)
    patient = np.arange(2 * n_patients) % n_patients
    model = DifferentialExpression(nan_policy="omit")
    return seconds(lambda: model.fit(X, y, subject=patient), 1)


def main():
    header()
    designs()
    eight_classes()
    for n_genes, n in (20_000, 400), (200_000, 40), (200_000, 400):
        case = f"`auto`, {n_genes:,} × {n} ({n_genes * n * 8e-6:,.0f} MB of input)"
        memory(case, fit_large, n_genes, n)
    case = "`auto`, sparse, 50,000 cells × 20,000 genes at 5% (600 MB of input)"
    memory(case, fit_sparse, 50_000, 20_000, 0.05)
    case = "`auto`, 200 pairs × 5,000 genes, 5% missing"
    memory(case, fit_pairs_with_gaps, 200, 5000)


if __name__ == "__main__":
    main()

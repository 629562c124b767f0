"""Differential expression against limma, and at scale."""

import tempfile
from pathlib import Path

from benchmarks.harness import compare, header, memory, r_seconds, seconds
from skmulti import DifferentialExpression
from skmulti.datasets import make_expression

LIMMA = """
library(limma)
x <- matrix(readBin("{path}", "double", 8e5), 20000)
design <- cbind(1, rep(0:1, each = 20))
fit <- function() lmFit(x, design, method = "{method}")
run <- function() topTable(eBayes(fit()), 2, Inf, sort.by = "none")
"""


def fit_large(n_genes, n):
    X, y, _ = make_expression((n // 2, n // 2), n_genes, error_df=3, random_state=0)
    model = DifferentialExpression()
    return seconds(lambda: model.fit(X, y), 1)


def main():
    header()
    X, y, _ = make_expression((20, 20), 20_000, outliers=0.05, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        X.to_numpy().tofile(path := Path(folder) / "x.bin")
        for method, peer, repeat in ("moderated_t", "ls", 5), ("auto", "robust", 1):
            model = DifferentialExpression(method=method)
            compare(
                f"`{method}`, 20,000 genes × 40",
                seconds(lambda model=model: model.fit(X, y)),
                f'limma, `method="{peer}"`',
                r_seconds(LIMMA.format(path=path, method=peer), repeat),
            )
    for n_genes, n in (20_000, 400), (200_000, 40), (200_000, 400):
        case = f"`auto`, {n_genes:,} × {n} ({n_genes * n * 8e-6:,.0f} MB of input)"
        memory(case, fit_large, n_genes, n)


if __name__ == "__main__":
    main()

"""Normalisation against edgeR and limma."""

import numpy as np

from benchmarks.harness import compare, header, r_seconds, seconds
from skmulti import LogCPM, SampleNormalizer

SETUP = """
suppressMessages(library(edgeR))
counts <- matrix(rpois(2e6, rlnorm(2e4, 4, 1.5)), 2e4)
logs <- matrix(rnorm(2e6), 2e4)
"""


def main():
    header()
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(4, 1.5, 20_000), (100, 20_000))
    ours = seconds(lambda: LogCPM(method="tmm").fit_transform(counts), 3)
    call = "run <- function() cpm(calcNormFactors(DGEList(counts)), log = TRUE)"
    theirs = r_seconds(SETUP + call, 3)
    case = '`LogCPM(method="tmm")`, 100 samples of 20,000 genes'
    compare(case, ours, "edgeR", theirs)

    logs = rng.normal(size=counts.shape)
    ours = seconds(lambda: SampleNormalizer(method="quantile").fit_transform(logs), 3)
    theirs = r_seconds(SETUP + "run <- function() normalizeQuantiles(logs)", 3)
    compare("Quantile normalisation, the same size", ours, "limma", theirs)


if __name__ == "__main__":
    main()

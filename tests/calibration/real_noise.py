"""Differential expression on real noise: random splits of one class, with effects.

Run: python -m tests.calibration.real_noise
"""

import numpy as np

from skmulti import DifferentialExpression, LogCPM, LowCountFilter
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly, read_data, read_expression

# By data set and class, the number of samples.
CLASSES = {
    ("golub_3051", "ALL"): 27,
    ("golub_3051", "AML"): 11,
    ("prostate_singh", "healthy"): 50,
    ("prostate_singh", "cancer"): 52,
    ("all_leukemia", "NEG"): 42,
    ("all_leukemia", "BCR/ABL"): 37,
    ("yeast", "WT"): 42,
}
SIZES = [(3, 3), (3, 12), (4, 20), (10, 10), (20, 20)]
SETTINGS = [
    (source, n) for source, size in CLASSES.items() for n in SIZES if sum(n) <= size
]
METHODS = ("auto", "moderated_t")
CHANGED = 0.05


def good_yeast(strain):
    """The log counts of the replicates that Schurch et al. (2016) kept."""
    counts = read_data("expression/yeast_counts.csv.gz").iloc[:, 1:].T.to_numpy()
    samples = read_data("expression/yeast_samples.csv")
    counts = counts[(samples["strain"] == strain) & ~samples["bad"]]
    return LogCPM().fit_transform(LowCountFilter().fit_transform(counts))


def one_class(name, level):
    if name == "yeast":
        return good_yeast(level)
    X, y = read_expression(name)
    if name == "all_leukemia":
        y = read_data("all_leukemia_samples.csv")["subtype"].to_numpy()
    return X[y == level].to_numpy()


def split(noise, n, rng, spread_ratio=1.0):
    """Two classes. In the first, some genes move by 2 to 6 standard errors."""
    n_genes, mean, sd = noise.shape[1], noise.mean(axis=0), noise.std(axis=0, ddof=1)
    X = noise[rng.choice(len(noise), sum(n), replace=False)]
    changed = rng.permutation(n_genes) < CHANGED * n_genes
    sizes = rng.choice([-1, 1], n_genes) * rng.uniform(2, 6, n_genes)
    effects = changed * sizes * sd * np.sqrt(spread_ratio**2 / n[0] + 1 / n[1])
    X[: n[0]] = mean + spread_ratio * (X[: n[0]] - mean) + effects
    return X, np.repeat([0, 1], n), changed


def rates(source, n, n_splits, spread_ratio=1.0, methods=METHODS):
    """By split and method: the share of discoveries that are false, and the power."""
    noise, rng = one_class(*source), np.random.default_rng(0)
    results = np.empty((n_splits, len(methods), 2))
    for by_method in results:
        X, y, changed = split(noise, n, rng, spread_ratio)
        for row, method in zip(by_method, methods, strict=True):
            with quietly():
                chosen = DifferentialExpression(method=method).fit(X, y).get_support()
            false_share = np.sum(chosen & ~changed) / max(chosen.sum(), 1)
            row[:] = false_share, chosen[changed].mean()
    return results


def gap_to_moderated_t(results):
    """The default's FDR and power less the moderated t's, and their standard errors."""
    gaps = results[:, 0] - results[:, 1]
    return gaps.mean(axis=0), gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))


def _row(source, n, results):
    (fdr_gap, power_gap), (fdr_error, _) = gap_to_moderated_t(results)
    return [
        "`{}`, {}".format(*source),
        "{} v {}".format(*n),
        *(f"{fdr:.3f} / {power:.3f}" for fdr, power in results.mean(axis=0)),
        f"{fdr_gap:+.3f} ± {fdr_error:.3f}",
        f"{power_gap:+.3f}",
    ]


def main(n_splits=200):
    header = ["Samples", "Sizes", "Default", "Moderated t", "FDR gap", "Power gap"]
    unequal = [(("all_leukemia", "NEG"), n) for n in [(4, 20), (10, 10)]]
    for title, settings, ratio in [
        ("FDR / power at 0.05 on real noise", SETTINGS, 1.0),
        ("The same, with twice the spread in the first class", unequal, 2.0),
    ]:
        results = in_parallel(rates, [(*s, n_splits, ratio) for s in settings])
        rows = [_row(*s, r) for s, r in zip(settings, results, strict=True)]
        print_table(title, header, rows)


if __name__ == "__main__":
    main()

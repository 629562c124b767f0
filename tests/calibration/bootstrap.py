"""Level and power of the parametric bootstrap, beside the classical methods.

The settings are those of Alver and Zhang (2022), Tables 1 to 6, and of Alver
(2022), Tables 4.1 and 4.2. Run: python -m tests.calibration.bootstrap
"""

from itertools import product

import numpy as np

from skmulti import Anova, MeanComparisons, PBAnova, PBDunnett, PBTukey
from tests.calibration.report import in_parallel, print_table

N_DATASETS = 2500
N_RESAMPLES = 999

SIZES = [[5] * 8, [10] * 8, [3, 3, 4, 5, 4, 5, 6, 6], [4, 6, 8, 12, 14, 16, 18, 20]]
VARIANCES = [
    [1] * 8,
    [0.1] * 4 + [0.5] * 4,
    [1] * 4 + [0.5] * 4,
    [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1],
    [0.1, 0.3, 0.9, 0.4, 0.7, 0.5, 0.6, 1],
    [0.01] + [0.1] * 6 + [1],
]
CONTROL_SIZES = [[5] * 6, [10] * 6, [3, 3, 4, 5, 6, 6], [4, 6, 8, 12, 16, 20]]
CONTROL_VARIANCES = [
    [1] * 6,
    [0.1] * 3 + [0.5] * 3,
    [1] * 3 + [0.5] * 3,
    [0.1, 0.2, 0.3, 0.4, 0.5, 1],
    [0.3, 0.9, 0.4, 0.7, 0.5, 1],
    [0.01] + [0.1] * 4 + [1],
]
POWER_SIZES = [[15] * 6, [15, 15, 20, 20, 25, 25], [15, 18, 21, 24, 27, 30]]
POWER_VARIANCES = [[1] * 6, CONTROL_VARIANCES[3], [0.3, 0.9, 0.4, 0.7, 0.5, 0.1]]
POWER_MEANS = np.outer([1, 1.5], [0, 0, -0.2, 0.2, 0.4, 0.8])

# The reduced models of Tables 1 to 4, by column position.
MODELS = {
    "Table 1: ABC": [(0, 1), (0, 2), (1, 2)],
    "Table 2: BC": [(0, 1), (0, 2)],
    "Table 3: C": [0, 1],
    "Table 4: C, given AB": [(0, 1)],
}
PAIRS = {"Table 5: pairs of A": [0], "Table 6: pairs of AB": [0, 1]}


def fits(estimator, shape, n, var, mean, n_datasets, seed):
    """Fit simulated cell summaries, which are sufficient under normal errors."""
    rng = np.random.default_rng(seed)
    X, n, var = np.array(list(np.ndindex(shape))), np.array(n), np.array(var)
    for number in range(n_datasets):
        if hasattr(estimator, "n_resamples"):
            estimator.n_resamples, estimator.random_state = N_RESAMPLES, number
        yield estimator.fit_summary(
            X,
            n=n,
            mean=rng.normal(mean, np.sqrt(var / n)),
            var=var * rng.chisquare(n - 1) / (n - 1),
        )


def term_pvalues(estimator, v, s, n_datasets=N_DATASETS):
    data = (2, 2, 2), SIZES[s], VARIANCES[v], 0, n_datasets, (1, v, s)
    pvalues = [
        [fit.test_model(model)["pvalue"] for model in MODELS.values()]
        for fit in fits(estimator.set_params(terms=[0]), *data)
    ]
    return dict(zip(MODELS, np.transpose(pvalues), strict=True))


def smallest_pvalues(estimator, *data):
    return np.array([fit.table_["pvalue"].min() for fit in fits(estimator, *data)])


def pair_pvalues(estimator, v, s, n_datasets=N_DATASETS):
    n, var = np.repeat(SIZES[s], 3), np.repeat(VARIANCES[v], 3)
    data = (3, 2, 4), n, var, 0, n_datasets, (2, v, s)
    return {
        name: smallest_pvalues(estimator.set_params(factors=factors), *data)
        for name, factors in PAIRS.items()
    }


def control_pvalues(estimator, v, s, n_datasets=N_DATASETS):
    data = (6,), CONTROL_SIZES[s], CONTROL_VARIANCES[v], 0, n_datasets, (3, v, s)
    return {"Table 4.1: control": smallest_pvalues(estimator, *data)}


def power(estimator, v, s, m, n_datasets=N_DATASETS):
    data = POWER_SIZES[s], POWER_VARIANCES[v], POWER_MEANS[m], n_datasets, (4, v, s, m)
    return np.mean(smallest_pvalues(estimator, (6,), *data) <= 0.05)


STUDIES = [
    (term_pvalues, [PBAnova(df_correction=False), Anova(method="f")]),
    (pair_pvalues, [PBTukey(df_correction=False), MeanComparisons(pooled=True)]),
    (
        control_pvalues,
        [PBDunnett(df_correction=False), MeanComparisons(method="dunnett")],
    ),
]


def main():
    settings = list(product(range(6), range(4)))
    pvalues = {}  # by table, then estimator: settings x data sets
    for study, estimators in STUDIES:
        for estimator in estimators:
            results = in_parallel(study, [(estimator, v, s) for v, s in settings])
            for name in results[0]:
                pvalues.setdefault(name, []).append(
                    np.array([r[name] for r in results])
                )

    def spread(p, alpha):
        rates = np.mean(p <= alpha, axis=1)
        return f"{rates.mean():.3f} ({rates.min():.3f} to {rates.max():.3f})"

    print_table(
        "Mean level and its range over 24 settings",
        ["Test", "PB at 0.05", "Classical at 0.05", "PB at 0.1", "Classical at 0.1"],
        [
            [name, *(spread(p, alpha) for alpha in (0.05, 0.1) for p in both)]
            for name, both in pvalues.items()
        ],
    )

    def level(both, i):
        return " / ".join(f"{np.mean(p[i] <= 0.05):.3f}" for p in both)

    print_table(
        "Level at 0.05 in each setting, PB / classical",
        ["Variances, sizes", *(name.split(":")[0] for name in pvalues)],
        [
            [f"{v + 1}, {s + 1}", *(level(both, i) for both in pvalues.values())]
            for i, (v, s) in enumerate(settings)
        ],
    )

    cases = list(product(range(3), range(3), range(2)))
    rates = [in_parallel(power, [(e, *case) for case in cases]) for e in STUDIES[2][1]]
    texts = [" / ".join(f"{r:.3f}" for r in pair) for pair in zip(*rates, strict=True)]
    print_table(
        "Power against a control (Table 4.2), PB / Dunnett",
        ["Variances, sizes", "Smaller effects", "Larger effects"],
        [
            [f"{v + 1}, {s + 1}", *texts[2 * i : 2 * i + 2]]
            for i, (v, s, _) in enumerate(cases[::2])
        ],
    )


if __name__ == "__main__":
    main()

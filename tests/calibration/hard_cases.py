"""Ordinary data that break a textbook's assumptions, against the default estimators.

A case is an estimator, a way to draw data, a kind of error and a bound on its rate.
Run this module for the manual's table, or give it words that the cases must hold.
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator, clone

from skmulti import (
    Anova,
    FABInterval,
    GLMAnova,
    LogCPM,
    MeanComparisons,
    MixedAnova,
    MMLAnova,
    OrdinalAnova,
    PBAnova,
    PBDunnett,
    PBTukey,
    PhyloAnova,
    SampleNormalizer,
    SignErrorController,
)
from tests.calibration import hard_counts as counts
from tests.calibration import hard_data as data
from tests.calibration.report import in_parallel, print_table
from tests.helpers import quietly

BRADLEY = 0.075  # the bound of Bradley (1978)
N_RUNS = 2000


def rejects(row=None):
    """Whether one row, or any, is rejected at 0.05. A NaN counts as rejected."""

    def error(model, X, y):
        pvalues = model.table_["pvalue"]
        return not (pvalues.min() if row is None else pvalues[row]) > 0.05

    return error


def rejects_at(time):
    """Whether the arms differ at one time."""

    def error(model, X, y):
        table = model.compare("arm", by="time", method="none").table_
        return not table.loc[time, "pvalue"].item() > 0.05

    return error


def rejects_in_compare(model, X, y):
    """Whether any pair of the groups is rejected."""
    return not model.compare("group").table_["pvalue"].min() > 0.05


def misses(truth, ends=("lower", "upper")):
    """The share of the intervals that miss. Without a truth, y stands for it."""

    def error(model, X, y):
        lower, upper = model.table_[list(ends)].to_numpy().T
        value = y if truth is None else truth
        return np.mean(~((lower <= value) & (value <= upper)))

    return error


def excess_wrong_signs(model, z, effects):
    """The share of wrong signs, less 1.5 times what `sign_error` predicts."""
    table = model.table_
    sign = np.where(table["sign"], table["sign"], np.sign(table["shrunken"]))
    return np.mean((sign != np.sign(effects)) - 1.5 * table["sign_error"])


def finds_unchanged_genes(model, X, is_second):
    """The share of the last 70% of the genes whose t test has p < 0.05."""
    values = model.transform(X)[:, int(0.3 * X.shape[1]) + 1 :]
    return np.mean(stats.ttest_ind(values[is_second], values[~is_second])[1] < 0.05)


class Case(NamedTuple):
    estimator: object
    setting: str
    draw: Callable
    error: Callable = rejects()
    bound: float = BRADLEY
    cost: int = 1  # what the number of runs is divided by
    shortfall: bool = False  # whether it is known to miss its bound

    @property
    def name(self):
        return f"{type(self.estimator).__name__}: {self.setting}"


def sized(sizes, sd, errors=data.normal):
    """The setting and the draw of one factor."""
    setting = f"sizes {', '.join(map(str, sizes))}; SDs {', '.join(map(str, sd))}"
    if errors is not data.normal:
        setting += f"; {errors.__name__.replace('_', ' ')}"
    return setting, data.groups(sizes, sd, errors)


THREE = [5, 10, 20], [3, 1.5, 1]
MANY = "40 groups of 5 or 15; SDs 2, 1", data.groups([5, 15] * 20, [2, 1] * 20)
TWO_WAY = [[6, 20, 20], [20, 20, 6]], [[3, 1, 1], [1, 1, 3]]
OF_GROUPS = Anova(), MeanComparisons(), MMLAnova()

UNEQUAL_SPREADS = [
    *(Case(model, *sized([30, 300], [2, 1])) for model in OF_GROUPS),
    *(Case(model, *sized(*THREE), bound=0.09) for model in OF_GROUPS),
    Case(MMLAnova(), *sized(*THREE, data.long_tailed), bound=0.09),
    *(
        Case(
            Anova(subject="id"),
            f"5 and 20 subjects; SDs 3, 1; `{term}`",
            data.visits([5, 20], [3, 1]),
            rejects(term),
        )
        for term in ("arm", "time", "arm:time")
    ),
    Case(
        Anova(),
        "2 × 3; two cells of 6 with SD 3",
        data.crossed(*TWO_WAY),
        rejects("a:b"),
    ),
    Case(
        Anova(covariates="x"),
        "the same with a covariate; a main effect",
        data.crossed(*TWO_WAY, slope=1),
        rejects("b"),
    ),
    Case(Anova(), *MANY),
    Case(Anova(), *sized([10, 100], [1, 0])),
    Case(Anova(), *sized([1, 10, 40], [1, 3, 1])),
    Case(Anova(), *sized([4, 10, 30], [1, 1, 1], data.rounded)),
    Case(Anova(), *sized([10, 40], [1, 1], data.lognormal)),
    Case(MeanComparisons(), *MANY, cost=4, shortfall=True),
    Case(Anova(), *sized([3, 20, 20], [3, 1, 1]), shortfall=True),
    Case(Anova(), *sized([10] * 6, [4, 1, 1, 1, 1, 1]), shortfall=True),
    Case(Anova(), *sized(*THREE, data.exponential), shortfall=True),
    *(Case(PBAnova(), *sized([2, 20, 20], [sd, 1, 1])) for sd in (1, 3, 6)),
    Case(PBTukey(), *sized([2, 20, 20], [3, 1, 1])),
    Case(PBAnova(), *sized([1, 20, 20], [3, 1, 1])),
    *(
        Case(model, "rounded; a cell of three is tied", data.tied_cell)
        for model in (PBAnova(), PBTukey())
    ),
]

SKEW = [
    *(
        Case(model, *sized(*setting), bound=bound)
        for model in (PBAnova(), PBTukey())
        for *setting, bound in [
            ([30] * 6, [1, 1, 2, 2, 3, 3], data.lognormal, BRADLEY),
            ([8] * 4, [1, 1.5, 2, 3], data.lognormal, 0.085),
            (*THREE, data.exponential, BRADLEY),
            (*THREE, data.lognormal, BRADLEY),
        ]
    ),
    Case(
        PBDunnett(control=0, alternative="less"),
        "one-sided; sizes 40, 10, 10; SDs 1, 2, 2; lognormal",
        data.groups([40, 10, 10], [1, 2, 2], data.lognormal),
    ),
    Case(PBAnova(), *sized([10, 20, 40], [3, 1.5, 1], data.ceiling)),
    Case(PBAnova(), *sized([15, 30, 60], [2, 1, 1], data.mostly_zero)),
    Case(PBAnova(), *sized(*THREE, data.long_tailed)),
    Case(PBAnova(), "two arms of 30; outliers in one", data.outliers_in_one_arm),
    Case(
        PBAnova(hypothesis="marginal"),
        "2 × 10; cells of 5 and 20; SDs 2, 1; lognormal",
        data.crossed([[5] * 10, [20] * 10], [[2] * 10, [1] * 10], 0, data.lognormal, 0),
        rejects("a"),
        cost=2,
    ),
    Case(
        PBAnova(covariates="x"),
        "2 × 3 with a covariate; lognormal",
        data.crossed(*TWO_WAY, 1, data.lognormal),
        rejects("a:b"),
        cost=2,
    ),
]

INTERVALS = [
    *(
        Case(FABInterval(), f"30 groups of {n}; {name}", draw, misses(0), cost=20)
        for n in (8, 30, 100)
        for name, draw in [
            ("lognormal", data.groups([n] * 30, [1] * 30, data.lognormal)),
            ("medical costs", data.groups([n] * 30, [1] * 30, data.medical_costs)),
            ("log losses", data.groups([n] * 30, [1] * 30, data.log_losses)),
        ]
    ),
    *(
        Case(model, setting, draw, misses(data.MEANS, ends), cost=20)
        for draw in [data.groups([15] * 30, data.MEANS, data.lognormal, data.MEANS)]
        for model, setting, ends in [
            (FABInterval(), "unequal means and scales; lognormal", ("lower", "upper")),
            (FABInterval(prior="heavy"), "the same, heavy prior", ("lower", "upper")),
            (FABInterval(), "the same, t interval", ("t_lower", "t_upper")),
        ]
    ),
    Case(FABInterval(), *sized([12] * 5, [1] * 5, data.lognormal), misses(0), cost=5),
    Case(
        FABInterval(family="poisson"),
        "negative binomial rows",
        data.overdispersed_counts,
        misses(10 * data.MEANS),
        cost=20,
    ),
    Case(
        FABInterval(family="binomial", trials="trials"),
        "beta-binomial rows of 5 to 200 trials",
        data.overdispersed_successes,
        misses(data.MEANS / 10),
        cost=20,
    ),
    Case(
        FABInterval(covariates="x"),
        "12 groups of 3; a covariate follows y within them",
        data.echoing_covariate,
        misses(0),
        cost=5,
    ),
]

BY_SUBJECT = MixedAnova(subject="id")
OVER_TIME = MixedAnova(subject="id", time="time")
MIXED = [
    Case(
        BY_SUBJECT,
        "20 people; the effect varies",
        data.trials(),
        rejects("cond"),
        cost=2,
    ),
    Case(
        MixedAnova(random=["id", "item"]),
        "the same, crossed with items",
        data.trials(has_items=True),
        rejects("cond"),
        cost=4,
    ),
    Case(
        BY_SUBJECT,
        "6 people; the effect varies",
        data.trials(6),
        rejects("cond"),
        cost=2,
    ),
    Case(
        MixedAnova(subject="id", covariates="time"),
        "growth curves whose slopes vary",
        data.growth,
        rejects("time"),
        cost=2,
    ),
    Case(
        OVER_TIME, "30 subjects at 16 times", data.long_series, rejects("arm"), cost=8
    ),
    Case(
        MixedAnova(subject="id", time="time", covariates="time"),
        "days 0, 14, 28 and 365, each ± 3",
        data.irregular_days,
        rejects("time"),
        cost=4,
    ),
    Case(
        OVER_TIME,
        "the spread grows fourfold; two visits never meet",
        data.growing_spread,
        rejects_at(4),
        cost=4,
    ),
    Case(
        MixedAnova(random="id"),
        "12 clusters; larger ones have higher means",
        data.informative_sizes,
        rejects("arm"),
        cost=2,
    ),
]

SIGNS = [
    Case(
        SignErrorController(),
        f"{n} effects; {name}",
        data.effects(n),
        error,
        bound,
        cost,
    )
    for n, cost in [(2, 2), (6, 4), (20, 8), (50, 10), (150, 10)]
    for name, error, bound in [
        ("90% intervals", misses(None), 0.125),
        ("wrong signs, less 1.5 times those predicted", excess_wrong_signs, 0),
    ]
]

NORMALISERS = [
    Case(
        model,
        f"{name}; 30% of genes move one way",
        draw,
        finds_unchanged_genes,
        cost=40,
    )
    for model, name, draw in [
        (SampleNormalizer(), "arrays", data.arrays),
        (LogCPM(), "counts", data.counts),
        (LogCPM(), "real yeast", data.thinned_yeast),
    ]
]

RATES = GLMAnova(exposure="size")
CLUSTERED = GLMAnova(family="binomial", cluster="id")
COUNTS = [
    *(
        Case(model, f"{setting}; {name}", draw, error)
        for model, setting, draw in [
            (RATES, "3 groups of 20; exposures", counts.over_exposures([20] * 3)),
            (RATES, "3 groups of 300; exposures", counts.over_exposures([300] * 3)),
            (
                GLMAnova(),
                "6, 24, 24; dispersions 8, 2, 2",
                counts.dispersed([6, 24, 24], [8, 2, 2]),
            ),
            (CLUSTERED, "12 clusters in 3 arms", counts.clusters(12, n_arms=3)),
            (CLUSTERED, "20 clusters; rare events", counts.clusters(20, chance=0.01)),
        ]
        for name, error in [("the term", rejects()), ("pairs", rejects_in_compare)]
    ),
    Case(RATES, "30 groups of 10; exposures", counts.over_exposures([10] * 30), cost=2),
    Case(RATES, "10 groups of 100; exposures", counts.over_exposures([100] * 10)),
    Case(
        RATES, "300 groups of 10; exposures", counts.over_exposures([10] * 300), cost=4
    ),
    Case(
        GLMAnova(family="binomial", trials="size"),
        "users of MovieLens",
        counts.film_fans,
    ),
    Case(Anova(precision="size"), "users of MovieLens", counts.shares_of_film_fans),
    Case(
        GLMAnova(covariates="x"),
        "a strong covariate",
        counts.with_a_covariate,
        rejects("group"),
    ),
    Case(
        GLMAnova(max_order=1),
        "equal cells; one block has most events",
        counts.in_strong_blocks,
        rejects("group"),
    ),
    *(
        Case(model, f"{n} very unequal clusters; {family}", counts.clusters(n, family))
        for n in (8, 20, 100)
        for family, model in [
            ("binomial", CLUSTERED),
            ("poisson", GLMAnova(cluster="id")),
            ("normal", Anova(cluster="id")),
        ]
    ),
    *(Case(CLUSTERED, f"{n} pairs", counts.pairs(n)) for n in (20, 164)),
    Case(
        GLMAnova(family="binomial", survey_weight="weight"),
        "weights that follow y",
        counts.survey,
    ),
]

OF_OUTCOMES = GLMAnova(family="binomial", subject="id")
RANDOM_COUNTS = [
    Case(model, setting, draw, cost=2)
    for model, setting, draw in [
        (
            OF_OUTCOMES,
            "8 random clusters of 10 to 100",
            counts.between_clusters(8, 10, 100, 0.7),
        ),
        (
            OF_OUTCOMES,
            "20 random clusters of 5 to 60",
            counts.between_clusters(20, 5, 60, 0.7),
        ),
        (
            OF_OUTCOMES,
            "12 random clusters, hardly different",
            counts.between_clusters(12, 20, 20, 0.1),
        ),
        (
            OF_OUTCOMES,
            "30 subjects, four times each",
            counts.between_clusters(30, 4, 4, 1.5),
        ),
        (
            OF_OUTCOMES,
            "an effect that varies between subjects",
            counts.within_subjects("", 15, 0.5),
        ),
        (
            GLMAnova(subject="id"),
            "overdispersed counts within subjects",
            counts.within_subjects("counts", 1, 0, 0.6),
        ),
        (
            GLMAnova(subject="id"),
            "the same, with an effect that varies",
            counts.within_subjects("counts", 4, 0.3, 0.6),
        ),
        (
            clone(OF_OUTCOMES).set_params(trials="size"),
            "overdispersed successes within subjects",
            counts.within_subjects("successes", 1, 0, 0.6),
        ),
        (
            GLMAnova(family="gamma", subject="id"),
            "lognormal amounts within subjects",
            counts.within_subjects("amounts", 4, 0, 1),
        ),
    ]
]

FAMILIES = [
    Case(
        GLMAnova(family="gamma"), "real costs; 5 groups of 30", counts.costs([30] * 5)
    ),
    Case(
        GLMAnova(family="gamma"),
        "real costs; 2 groups of 100",
        counts.costs([100, 100]),
    ),
    Case(
        GLMAnova(family="gamma"), "real costs; 50 against 500", counts.costs([50, 500])
    ),
    Case(
        GLMAnova(family="negative_binomial"),
        "negative binomial; 3 groups of 5",
        counts.dispersed([5] * 3, [5] * 3),
    ),
    Case(
        GLMAnova(family="negative_binomial"),
        "negative binomial; 6, 24, 24; dispersions 8, 2, 2",
        counts.dispersed([6, 24, 24], [8, 2, 2]),
    ),
    Case(
        OrdinalAnova(), "3 groups of 12", counts.ratings(data.groups([12] * 3, [1] * 3))
    ),
    Case(
        OrdinalAnova(),
        "sizes 20, 100; SDs 2, 1",
        counts.ratings(data.groups([20, 100], [2, 1], means=-0.5)),
        shortfall=True,
    ),
    Case(
        OrdinalAnova(cluster="id"),
        "12 very unequal clusters",
        counts.ratings(counts.clusters(12, "normal")),
    ),
]

TREES = [
    Case(
        PhyloAnova(tree=data.tree_path(name), covariates="x"),
        f"{species}; {setting}",
        data.unrelated_traits(name, *options),
        cost=2,
    )
    for name, species in [("primate", "90 primates"), ("liolaemid", "257 lizards")]
    for setting, options in [
        ("a fifth of each trait is noise", [0.2]),
        ("the response has two values", [0, True]),
    ]
]

CASES = [*UNEQUAL_SPREADS, *SKEW, *INTERVALS, *MIXED, *SIGNS, *NORMALISERS]
CASES += [*COUNTS, *RANDOM_COUNTS, *FAMILIES, *TREES]


def errors(case, n_runs):
    """The error of each run, from which a rate and its standard error follow."""
    rng, estimator = np.random.default_rng(0), clone(case.estimator)
    found = []
    for seed in range(n_runs):
        if "n_resamples" in estimator.get_params():
            estimator.set_params(random_state=seed, n_resamples=399)
        X, y = case.draw(rng)
        with quietly():
            found.append(case.error(estimator.fit(X, y), X, y))
    return np.array(found, dtype=float)


class ClusterRobust(BaseEstimator):
    """The Wald test of statsmodels' GLM with cov_type="cluster", for the one factor."""

    def __init__(self, family="normal"):
        self.family = family

    def fit(self, X, y):
        import statsmodels.api as sm

        names = {"binomial": "Binomial", "poisson": "Poisson", "normal": "Gaussian"}
        family = getattr(sm.families, names[self.family])()
        dummies = pd.get_dummies(X["group"], drop_first=True, dtype=float)
        design = sm.add_constant(dummies)
        model = sm.GLM(np.asarray(y, float), design, family)
        clusters = {"groups": pd.factorize(X["id"])[0]}
        with warnings.catch_warnings(action="ignore"):
            fitted = model.fit(cov_type="cluster", cov_kwds=clusters)
            test = fitted.wald_test(np.eye(design.shape[1])[1:], scalar=True)
        self.table_ = pd.DataFrame({"pvalue": [test.pvalue]})
        return self


def usual(case):
    """The same case under the usual default of R, SciPy or statsmodels; None if none.

    Where a parameter of ours reproduces that default, it stands in for the program.
    """
    model, given = clone(case.estimator), case.estimator.get_params()
    if given.get("cluster") and not isinstance(model, OrdinalAnova):
        peer = ClusterRobust(given.get("family", "normal"))
        return case._replace(estimator=peer, error=rejects())
    if isinstance(model, Anova | PBAnova | MMLAnova):
        design = {
            name: given.get(name) for name in ("covariates", "subject", "precision")
        }
        model = Anova(method="f", **design)
    elif isinstance(model, MeanComparisons | PBTukey):
        model = MeanComparisons(method="tukey")
    elif isinstance(model, PBDunnett):
        model = MeanComparisons(method="dunnett", alternative=model.alternative)
    elif isinstance(model, MixedAnova):
        model.set_params(random_slopes={}, time=None)
    elif isinstance(model, GLMAnova) and not model.survey_weight:
        is_gamma = model.family == "gamma"
        if model.subject is not None:
            model.set_params(random_slopes={}, dispersion="auto" if is_gamma else 1)
        else:
            model.set_params(dispersion="pooled" if is_gamma else 1)
    elif isinstance(model, FABInterval) and case.setting.startswith("30 groups"):
        t_interval = misses(0, ("t_lower", "t_upper"))
        return case._replace(estimator=FABInterval(allow_skew=False), error=t_interval)
    elif isinstance(model, SampleNormalizer | LogCPM):
        model.set_params(method="tmm" if isinstance(model, LogCPM) else "quantile")
    elif isinstance(model, PhyloAnova):
        model.set_params(correlation="brownian")
    else:
        return None
    return case._replace(estimator=model)


def rate(case, n_runs):
    try:
        found = errors(case, n_runs // case.cost)
    except pytest.skip.Exception:  # it needs the data files
        return ""
    return f"{found.mean():.3f} ({stats.sem(found):.3f})"


def table_row(case):
    theirs = rate(other, N_RUNS // 4) if (other := usual(case)) else ""
    name = f"`{type(case.estimator).__name__}`"
    return name, case.setting, rate(case, N_RUNS), theirs, case.bound


if __name__ == "__main__":
    chosen = [(case,) for case in CASES if " ".join(sys.argv[1:]) in case.name]
    header = ["Estimator", "Data", "Errors (s.e.)", "The usual default", "Bound"]
    print_table("Hard cases", header, in_parallel(table_row, chosen))

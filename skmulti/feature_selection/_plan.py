"""The methods, what each can do, and the choice that "auto" makes among them."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._core.typing import Floats, Ints
from .._fit.robust.shape import shape_of_columns, shape_of_standardized
from .._model.wide.columns import ClassColumns
from ._moderation import mean_square
from ._study import Study, medians

CALIBRATED = ("w24", "mml", "amml")
METHODS = (
    "auto",
    "t",
    "welch",
    "moderated_t",
    "huber",
    "sam",
    "bayes_t",
    "anova",
    *CALIBRATED,
)
MODERATED = ("auto", "moderated_t", "huber")
LINEAR = (*MODERATED, "t")  # these take any design
FOLLOW_T = tuple(method for method in METHODS if method not in ("sam", *CALIBRATED))
_SEPARATE = ("welch", "bayes_t", *CALIBRATED)

_LONG_TAILS = 5  # a shape
_LEAST_HUBER_CLASS = 10
_SPREAD_LEVEL = 0.01
_LEAST_SPREAD_RATIO = 1.1
_LEAST_QUIET_CLASS = 5
_LEAST_GENES = 10
_MML_SHAPE_ENTRIES = 20_000_000


class Plan(NamedTuple):
    """The method to run, once "auto" is resolved."""

    method: str
    pooled: bool
    shape: float


def _n_pilot_genes(n_samples: int) -> int:
    """Enough genes to judge the tails and the spreads, and few enough to be quick."""
    within_memory = max(5_000_000 // n_samples, 2 * _LEAST_GENES)
    return min(max(100_000 // n_samples, 500), within_memory)


def _standardized_residuals(study: Study, values: Floats, genes: Ints) -> Floats:
    """Residuals over their standard errors; NaN where there is none."""
    model = study.model
    freedom = model.for_columns(model.freedom, genes)
    sum_sq, df = study.fits.pooled()
    sd = np.sqrt(mean_square(sum_sq[genes], df[genes]))
    residuals = study.residuals(values, genes) / sd
    return np.asarray(residuals / np.sqrt(np.where(freedom > 0, freedom, np.nan)))


def compare_spreads(standardized: Floats, classes: Ints) -> tuple[Floats, float]:
    """Each class's relative spread, and the p-value of their being equal.

    Genes are correlated, and one noisy sample is noisy in them all. So the replicates
    of this F test are the samples, each with the log of its median squared residual.
    """
    n_classes = classes.max() + 1
    no_evidence = np.ones(n_classes), 1.0
    if n_classes < 2 or standardized.shape[1] < _LEAST_GENES:
        return no_evidence
    typical = medians(standardized.T**2)
    usable = typical > 1e-12
    logs, classes = np.log(typical[usable]), classes[usable]
    n = np.bincount(classes, minlength=n_classes)
    if n.min() < 2:
        return no_evidence
    means = np.bincount(classes, logs) / n
    # A sample's noise enters its class's mean, and so the other residuals too. That
    # shrinks the differences within a class by (n - 2) / (n - 1).
    stretch = np.where(n > 2, (n - 1) / np.maximum(n - 2, 1), 0)
    within = np.sum(((logs - means[classes]) * stretch[classes]) ** 2)
    df_error = np.sum(n[n > 2] - 1)
    if not within:
        return no_evidence
    # A few samples are often alike by chance, and to pool them is the cautious error.
    is_small = (n < _LEAST_QUIET_CLASS) & (n < n.max())
    means = np.where(is_small, np.maximum(means, means[n == n.max()].mean()), means)
    between = n @ (means - np.average(means, weights=n)) ** 2
    statistic = between / (n_classes - 1) / (within / df_error)
    return np.exp(means / 2), float(special.fdtrc(n_classes - 1, df_error, statistic))


def _suits_huber(study: Study) -> bool:
    """Whether the design is large and even enough for clipping to be safe.

    Real genes are skewed. Clipping then biases a small class more than a large one.
    """
    sizes = study.fits.n[:, 0]
    if study.model.has_gaps:
        sizes = np.median(study.fits.n, axis=1)
    trait = study.samples.trait
    if trait is None:
        return bool(sizes.min() >= max(_LEAST_HUBER_CLASS, sizes.max() / 2))
    # The trait may be as skewed as the labels of two classes in the ratio 2 to 1.
    skewness = stats.skew((trait - trait.min()) / np.ptp(trait))
    return bool(sizes[0] >= 2 * _LEAST_HUBER_CLASS and skewness**2 <= 0.5 + 1e-9)


def _choose(study: Study, shape: float | str) -> Plan:
    """Choose Huber for long tails, and separate variances for unlike spreads."""
    genes = study.spaced_genes(_n_pilot_genes(study.matrix.shape[0]))
    values = study.matrix.take(genes)
    is_free = ~study.is_mostly_tied(values, genes)
    genes, values = genes[is_free], values[:, is_free]
    standardized = _standardized_residuals(study, values, genes)

    classes = study.model.classes
    spread, pvalue = compare_spreads(standardized, classes)
    differ = (
        pvalue < _SPREAD_LEVEL and spread.max() > _LEAST_SPREAD_RATIO * spread.min()
    )
    if isinstance(shape, str):
        if differ:
            standardized /= spread[classes, None]
        shape = shape_of_standardized(standardized, study.fits.pooled()[1][genes])
    mostly_free = 2 * len(genes) >= len(is_free)
    clips = shape <= _LONG_TAILS and mostly_free and _suits_huber(study)
    return Plan("huber" if clips else "moderated_t", not differ, shape)


def _mml_shape(study: Study) -> float:
    genes = study.spaced_genes(max(_MML_SHAPE_ENTRIES // study.matrix.shape[0], 1))
    if not genes.size:
        return np.inf
    return shape_of_columns(ClassColumns(study.matrix.take(genes), study.model.classes))


def make_plan(study: Study, method: str, shape: float | str) -> Plan:
    """Settle the method, whether it pools the classes, and the shape."""
    if method == "auto":
        return _choose(study, shape)
    if isinstance(shape, str):
        shape = _mml_shape(study) if method == "mml" else np.nan
    return Plan(method, method not in _SEPARATE, shape)

"""The methods, what each can do, and the choice that "auto" makes among them."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._core.typing import Floats, Ints
from .._fit.robust.shape import shape_of_columns, shape_of_standardized
from .._model.wide.columns import ClassColumns
from ._moderation import mean_square
from ._spreads import raw_factors, shrunken_factors
from ._study import Study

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
_LEAST_GENES = 10
_MML_SHAPE_ENTRIES = 20_000_000


class Plan(NamedTuple):
    """The method to run, once "auto" is resolved."""

    method: str
    pooled: bool
    shape: float
    factors: Floats | None = None  # each class's multiple of a gene's pooled variance


def _n_pilot_genes(n_samples: int) -> int:
    """Enough genes to judge the tails and the spreads, and few enough to be quick."""
    within_memory = max(5_000_000 // n_samples, 2 * _LEAST_GENES)
    return min(max(100_000 // n_samples, 500), within_memory)


def _standardized_residuals(
    study: Study, values: Floats, genes: Ints, factors: Floats
) -> Floats:
    """Residuals over their standard errors; NaN where there is none."""
    model = study.model
    freedom = model.for_columns(model.freedom, genes)
    sum_sq = (1 / factors) @ study.fits.sum_sq[:, genes]
    var = mean_square(sum_sq, study.fits.pooled()[1][genes])
    sd = np.sqrt(factors[model.classes, None] * var)
    residuals = study.residuals(values, genes) / sd
    return np.asarray(residuals / np.sqrt(np.where(freedom > 0, freedom, np.nan)))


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
    """Choose Huber for long tails, and give each class a factor on its variance."""
    genes = study.spaced_genes(_n_pilot_genes(study.matrix.shape[0]))
    values = study.matrix.take(genes)
    is_free = ~study.is_mostly_tied(values, genes)
    genes, values = genes[is_free], values[:, is_free]
    fits = study.fits
    raw = raw_factors(fits.sum_sq[:, genes], fits.df[:, genes])
    standardized = _standardized_residuals(study, values, genes, raw)
    factors = shrunken_factors(raw, standardized, study.model.classes)
    if isinstance(shape, str):
        standardized *= np.sqrt(raw / factors)[study.model.classes, None]
        shape = shape_of_standardized(standardized, fits.pooled()[1][genes])
    mostly_free = 2 * len(genes) >= len(is_free)
    clips = shape <= _LONG_TAILS and mostly_free and _suits_huber(study)
    return Plan("huber" if clips else "moderated_t", True, shape, factors)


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

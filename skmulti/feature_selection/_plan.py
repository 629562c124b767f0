"""The methods, the parameters that each can take, and the choice that "auto" makes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._core.messages import listing, quote
from .._core.params import (
    check_alpha,
    check_between,
    check_choice,
    check_flag,
    check_integer,
)
from .._core.typing import Floats, Ints
from .._data.labels.levels import read_factor
from .._data.labels.order import check_default_control, order_problem
from .._data.matrices.samples import Samples
from .._data.tables import as_table, split_columns, to_pandas
from .._fit.robust.estimators import check_shape
from .._fit.robust.shape import shape_of_columns, shape_of_standardized
from .._inference.comparisons.contrasts import check_contrasts, check_weight_sums
from .._model.wide.columns import ClassColumns
from ._moderation import mean_square, raw_factors, shrunken_factors
from ._study import GeneFamily, Study, family_kind, weight_sums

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


DEFAULT_K = 50
MAX_CLASSES = 200


def require_method(method: str, option: str, able: tuple[str, ...]) -> None:
    """Refuse an option that the method does not have."""
    if method not in able:
        raise ValueError(
            f"method={quote(method)} cannot take {option}. Use one of {listing(able)}."
        )


def _check_each(model: Any) -> None:
    check_choice("method", model.method, METHODS)
    check_choice("selection", model.selection, ("fdr", "fwer", "sign", "k_best"))
    check_alpha(model.alpha)
    check_integer("k", model.k)
    check_shape(model.shape, allow_auto=True)
    check_contrasts(model.contrasts)
    check_weight_sums(model.contrasts)
    check_choice("omnibus", model.omnibus, ("pairs", "f"))
    check_choice("target", model.target, ("classes", "continuous"))
    if not isinstance(model.trend, bool | np.bool_):
        check_choice("trend", model.trend, ["auto", True, False])
    check_flag("assume_normalized", model.assume_normalized)
    check_between("min_effect", model.min_effect, 0, ends="left")


def check_parameters(model: Any) -> None:
    """Refuse bad values, and options that do not go together."""
    _check_each(model)
    if model.k != DEFAULT_K and model.selection != "k_best":
        raise ValueError(
            f"k={model.k} has no effect with selection={quote(model.selection)}. To "
            'take that many genes, pass selection="k_best". Otherwise leave k out.'
        )
    kind = family_kind(model.contrasts, model.control)
    if model.control is not None and kind != "control":
        raise ValueError(
            f'control={quote(model.control)} needs contrasts="control". Pass that, or '
            "leave control as None."
        )
    if model.target == "continuous":
        require_method(model.method, 'target="continuous"', LINEAR)
        if model.terms is not None or model.term is not None:
            raise ValueError(
                'terms and term name factors, and target="continuous" has none. Pass '
                "the factors as covariates, and leave both as None."
            )
        if kind != "pairwise":
            raise ValueError(
                'control and contrasts compare classes, and target="continuous" has '
                "none. Leave them at their defaults."
            )
    if kind not in ("pairwise", "control"):
        require_method(model.method, "contrasts other than differences", FOLLOW_T)
    if model.trend and model.trend != "auto":
        require_method(model.method, "trend=True", MODERATED)
    if model.min_effect:
        require_method(model.method, "min_effect", FOLLOW_T)


def check_f_test(model: Any) -> None:
    """Refuse the options that an F test of several contrasts cannot have."""
    require_method(model.method, 'omnibus="f"', FOLLOW_T)
    if model.min_effect or model.selection == "sign":
        option = "min_effect" if model.min_effect else 'selection="sign"'
        raise ValueError(
            f"An F test has no single effect with a size and a sign, so it cannot take "
            f'{option}. Use omnibus="pairs".'
        )


def check_interaction(model: Any) -> None:
    """Refuse contrasts that would mix an interaction with its simpler terms."""
    if family_kind(model.contrasts, model.control) not in ("pairwise", "interaction"):
        raise ValueError(
            "An interaction is tested by its differences of differences, so it takes "
            "neither control nor contrasts. Name a single factor as term, or combine "
            "the factors into one column."
        )


def check_within_subjects(family: GeneFamily) -> None:
    """Refuse the contrasts whose error is not that within subjects."""
    if weight_sums(family.weights).any():
        raise ValueError(
            "The weights of a contrast within subjects must sum to zero, because a "
            "mean varies between subjects too. Compare classes, or fit one class at a "
            "time."
        )


def _is_ordered(y: Any, levels: pd.Index) -> bool:
    """Whether the classes come from an ordered categorical."""
    columns = split_columns(as_table(to_pandas(y, "y"), allow_1d=True)).values()
    factors = [read_factor(column, "y") for column in columns]
    return any(own.is_ordered and levels.isin(own.labels).all() for own in factors)


def check_direction(family: GeneFamily, samples: Samples, y: Any, control: Any) -> None:
    """Refuse contrasts whose sign would rest on the alphabet."""
    levels, kind = samples.levels, family.kind
    if kind == "control" and control is None:
        check_default_control(levels, samples.lost_first_level)
    if kind == "pairwise" and len(levels) == 2:  # the one estimate is a fold change
        check_default_control(levels)
    if kind in ("polynomial", "consecutive"):
        problem = order_problem(
            levels,
            source="y",
            needed_by=f'contrasts="{kind}"',
            categories=levels,
            is_ordered=_is_ordered(y, levels),
            by_value=kind == "polynomial",
        )
        if problem:
            raise ValueError(problem)


def check_classes(classes: pd.Index) -> None:
    """Require a number of classes that can be compared."""
    if len(classes) < 2:
        raise ValueError(
            f"y has {len(classes)} class ({listing(classes)}), and a difference takes "
            "two. Check that y holds the labels."
        )
    if len(classes) > MAX_CLASSES:
        raise ValueError(
            f"y has {len(classes):,} classes, and the limit is {MAX_CLASSES}. If y is "
            f"a "
            'measurement, pass target="continuous".'
        )

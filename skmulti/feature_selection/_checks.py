"""Check the parameters of DifferentialExpression, alone and against each other."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import listing, quote
from .._core.params import (
    check_alpha,
    check_between,
    check_choice,
    check_flag,
    check_integer,
)
from .._fit.robust.distribution import check_shape
from .._inference.comparisons.contrasts import check_contrasts, check_weight_sums
from .._inputs.frames import to_pandas
from .._inputs.labels.control import check_default_control
from .._inputs.labels.levels import read_factor
from .._inputs.labels.order import order_problem
from .._inputs.matrices.samples import Samples
from .._inputs.tables import as_table, split_columns
from ._family import GeneFamily, family_kind, weight_sums
from ._plan import FOLLOW_T, LINEAR, METHODS, MODERATED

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

"""The design that all the columns of a wide matrix share: a target and covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._core.messages import listing, quote
from ..._core.typing import Floats, Ints
from ..._numerics.factoring import find_pivots, thin_qr
from ..linear.design import MAX_DESIGN_ENTRIES, Design


class WideDesign(NamedTuple):
    """An orthonormal basis of the model, and how to read the target's part of a fit."""

    basis: Floats  # rows x rank
    reader: Floats  # turns coordinates into the classes' adjusted means, or the slope


def _standardized(values: Floats) -> tuple[Floats, float]:
    """A centred column within ±1, and its unit; zeros if only rounding varies it."""
    centred = values - values.mean()
    unit = float(np.abs(centred).max())
    if unit <= 1e-14 * np.abs(values).max():
        return np.zeros((len(values), 1)), 0.0
    centred -= centred.mean()
    return centred[:, None] / unit, unit


def covariate_columns(name: Any, values: Any, is_factor: bool) -> Floats:
    """The centred columns of a covariate, given its numbers or its codes."""
    if not is_factor:
        return np.hstack([_standardized(own)[0] for own in np.atleast_2d(values.T)])
    levels, codes = np.unique(values, return_inverse=True)
    if len(levels) * len(codes) > MAX_DESIGN_ENTRIES:
        raise ValueError(
            f"Covariate {quote(name)} has {len(levels):,} levels in {len(codes):,} "
            f"samples, and the limit on their product is {MAX_DESIGN_ENTRIES:,}. Merge "
            "levels, or drop it if it is an identifier."
        )
    columns = Design(codes[:, None]).columns([(0,)])
    return np.asarray(columns - columns.mean(axis=0))


def _independent(blocks: Sequence[Floats]) -> Floats:
    columns = np.hstack(blocks)
    return columns[:, np.sort(find_pivots(columns).independent)]


def _is_confounded(target: Floats, blocks: Sequence[Floats]) -> bool:
    """Whether centred columns can stand in for some part of the target."""
    others = _independent(blocks)
    rank = _independent([target, others]).shape[1]
    return bool(rank < target.shape[1] + others.shape[1])


def _refuse_confounded(target: Floats, covariates: dict[Any, Floats]) -> None:
    """Name the fewest covariates that are confounded with the target."""
    culprits = dict(covariates)
    for name in covariates:
        rest = {other: block for other, block in culprits.items() if other != name}
        if rest and _is_confounded(target, list(rest.values())):
            culprits = rest
    subject = "Covariate {} is" if len(culprits) == 1 else "Together, covariates {} are"
    raise ValueError(
        f"{subject.format(listing(culprits))} confounded with y: the design cannot "
        "tell their effects apart, as when a batch holds all of one class and nothing "
        "else. Without the covariate, the tests would include its effect. If it names "
        "subjects that each belong to one class, pass it as subject instead."
    )


def wide_design(
    classes: Ints, trait: Floats | None, covariates: dict[Any, Floats]
) -> WideDesign:
    """Factorise the model. Covariates that repeat each other do no harm."""
    target = np.eye(classes.max() + 1)[classes]
    if trait is not None:
        slope_column, unit = _standardized(trait)
        if not unit:
            raise ValueError(
                "y is the same in every sample, so no gene has a slope on it. Check "
                "that it is the right column."
            )
        target = np.hstack([target, slope_column])
    columns = target
    if covariates:
        if _is_confounded(target, list(covariates.values())):
            _refuse_confounded(target, covariates)
        columns = np.hstack([target, _independent(list(covariates.values()))])
    basis, upper = thin_qr(columns)
    reader = linalg.solve_triangular(upper, np.eye(len(upper)))[: target.shape[1]]
    return WideDesign(basis, reader if trait is None else reader[1:] / unit)

"""The design that a wide matrix's columns share, and their summaries by class."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ..._core.messages import listing, quote
from ..._core.typing import Bools, Floats, Ints
from ..._numerics.arrays import batches, find_pivots, thin_qr
from ..linear.spaces import MAX_DESIGN_ENTRIES, DesignColumns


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
    columns = DesignColumns(codes[:, None]).columns([(0,)])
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


class ClassColumns:
    """Sizes, means and sums of squares, classes x columns, and the residuals.

    Values are in working units: less one of the column's own, over `scale`. The
    residuals are kept by class in blocks that fit the cache, with 0 where a value is
    missing.
    """

    def __init__(self, values: Floats, classes: Ints) -> None:
        if classes.min() < 0:
            values, classes = values[classes >= 0], classes[classes >= 0]
        members = [np.flatnonzero(classes == k) for k in range(classes.max() + 1)]
        anchor = np.nan_to_num(np.fmin.reduce(values, axis=0))
        extent = np.nan_to_num(np.fmax.reduce(values, axis=0)) - anchor
        typical = np.median(extent[extent > 0]) if extent.any() else 1.0
        self.scale = float(np.ldexp(1.0, np.frexp(typical)[1] - 1))
        self.varies = extent > 0
        summaries: Floats = np.zeros((3, len(members), values.shape[1]))
        self.n, self.mean, self.sum_sq = summaries
        self.blocks: list[tuple[slice, list[Floats]]] = []
        self.present: dict[tuple[int, int], Bools] = {}  # by block's start and class
        for at in batches(values.shape[1], len(values), least=256):
            parts = [
                self._summarize((values[rows, at] - anchor[at]) / self.scale, k, at)
                for k, rows in enumerate(members)
            ]
            self.blocks.append((at, parts))
        total = np.nansum(self.n * self.mean, axis=0) / np.maximum(
            self.n.sum(axis=0), 1
        )
        self.level = anchor + self.scale * total  # in the original units

    def _summarize(self, part: Floats, k: int, at: slice) -> Floats:
        # Deviations from a member leave a constant class exactly constant.
        member = np.fmin.reduce(part, axis=0)
        part -= member
        present = ~np.isnan(part)
        self.n[k, at] = len(part)
        if not present.all():
            self.present[at.start, k], self.n[k, at] = present, present.sum(axis=0)
            part[~present] = 0
        offset = part.sum(axis=0) / np.maximum(self.n[k, at], 1)
        part -= offset * self.present.get((at.start, k), 1)
        self.mean[k, at] = member + offset
        self.sum_sq[k, at] = np.einsum("ij,ij->j", part, part)
        return part

    @property
    def df(self) -> Floats:
        """The degrees of freedom within each class."""
        return np.asarray(np.maximum(self.n - 1, 0))

    def samples(self) -> Iterator[tuple[int, slice, Floats]]:
        """Each class and block, with residuals as columns x rows; NaN if missing."""
        for at, parts in self.blocks:
            for k, part in enumerate(parts):
                present = self.present.get((at.start, k), True)
                yield k, at, np.ascontiguousarray(np.where(present, part, np.nan).T)

    def class_spread(self) -> tuple[Floats, float]:
        """Each class's typical sd relative to the others, and the error of its log."""
        spread = np.ones(len(self.n))
        varied = np.flatnonzero(self.sum_sq.any(axis=1))
        usable = (self.sum_sq[varied] > 0).all(axis=0)
        if len(varied) < 2 or usable.sum() < 10:
            return spread, np.inf
        sum_sq, df = (x[varied][:, usable] for x in (self.sum_sq, self.df))
        log_sd = (np.log(sum_sq) - special.digamma(df / 2)) / 2
        log_sd -= log_sd.mean(axis=0)
        spread[varied] = np.exp(log_sd.mean(axis=1))
        return spread, float(log_sd.std(axis=1).max() / np.sqrt(usable.sum()))

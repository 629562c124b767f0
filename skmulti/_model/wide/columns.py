"""The columns of a wide matrix, summarised by the class of each row."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._core.typing import Bools, Floats, Ints
from ..._numerics.grouping import batches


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

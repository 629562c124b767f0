"""The map of an expression study's samples, and their distributions."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import label
from .._core.params import check_choice, check_integer
from .._core.typing import Bools, Floats, Ints
from .._data.matrices.wide import WideMatrix
from ._axes import series_style
from ._frame import Frame, Key, name_points
from ._genes import read_labelled

_MAX_ENTRIES = 5_000_000
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_LEAST_DISTANCE = 1.5
_LEAST_SCORE = 2.5
_MAD_TO_SD = 1.4826


def _spaced_genes(matrix: WideMatrix) -> Floats:
    """Every gene, or as many at even steps as memory easily holds."""
    n_samples, n_genes = matrix.shape
    return matrix.take(slice(None, None, 1 + n_samples * n_genes // _MAX_ENTRIES))


def _components(values: Floats) -> tuple[Floats, Floats]:
    """The first two principal components, and their shares of the variance."""
    centred = values - values.mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return left[:, :2] * sizes[:2], sizes[:2] ** 2 / np.sum(sizes**2)


def _distances(values: Floats, classes: Ints) -> Floats:
    """How far each sample lies from its class, as a multiple of the usual distance.

    Each gene counts in units of its own spread, so the noisy ones do not dominate.
    """
    has_peers = np.bincount(classes)[classes] > 1
    distances = np.full(len(classes), np.nan)
    if not has_peers.any():
        return distances
    table, own = pd.DataFrame(values[has_peers]), classes[has_peers]
    residuals = (table - table.groupby(own).transform("median")).to_numpy()
    spread = np.median(np.abs(residuals), axis=0)
    if not (varies := spread > 0).any():
        return distances
    spread = np.maximum(spread[varies], np.quantile(spread[varies], 0.05))
    raw = pd.Series(np.linalg.norm(residuals[:, varies] / spread, axis=1))
    distances[has_peers] = raw / raw.groupby(own).transform("median")
    return distances


def _stand_apart(distances: Floats) -> Bools:
    """The distances that are large, also against the variation among the others."""
    if not (is_known := distances > 0).any():
        return is_known
    log_spread = _MAD_TO_SD * np.median(np.abs(np.log(distances[is_known])))
    return np.asarray(
        distances > max(_LEAST_DISTANCE, np.exp(_LEAST_SCORE * log_spread))
    )


class SampleDisplay:
    """Draw the samples of an expression study, and name those that stand apart.

    The map shows the first two principal components. A sample stands apart if its
    distance from its class's median profile is over 1.5 times the usual one, and 2.5
    robust standard deviations above it on a log scale. That uses all the genes, so
    such a sample may lie among the others on the map.

    Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    table : DataFrame
        It has one row for each sample, which the index names. Its columns are the
        categorical `group`, `pc1`, `pc2`, the quantiles `q05`, `q25`, `median`, `q75`
        and `q95`, `distance`, and whether the sample stands `apart`.
    shares : array-like of shape (2,)
        The components' shares of the variance.

    Attributes
    ----------
    points_ : list of PathCollection
        The samples of each class.
    labels_ : list of Annotation
        The names of samples that are shown.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti.datasets import make_expression
    >>> from skmulti.plot import SampleDisplay
    >>> X, y, _ = make_expression(n_genes=500, random_state=0)
    >>> display = SampleDisplay.from_data(X, y)
    """

    def __init__(self, table: pd.DataFrame, shares: Any) -> None:
        self.table = table
        self.shares = shares

    @classmethod
    def from_data(
        cls,
        X: Any,
        y: Any = None,
        *,
        kind: str = "map",
        n_labels: int = 10,
        ax: Any = None,
    ) -> Self:
        """Plot the samples of a matrix.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            Log expression. The map and the distances use the genes without missing
            values. Past five million values, genes are taken at even steps.
        y : array-like of shape (n_samples,) or table, default=None
            The class of each sample, or a table of factors.
        kind : {"map", "distribution"}, default="map"
            Whether to draw the principal components, or each sample's median with the
            middle 50% and 90% of its values.
        n_labels : int, default=10
            How many of the samples that stand apart to name, the furthest first.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        SampleDisplay
            The display, which holds the numbers and the artists.
        """
        data = read_labelled(X, y)
        values = _spaced_genes(data.matrix)
        complete = values[:, np.ptp(values, axis=0) > 0]  # a gap makes the range NaN
        if min(complete.shape) < 2:
            raise ValueError(
                "A map needs two samples, and two genes that vary and have no missing "
                "values. Drop the samples that lack most of their values."
            )
        scores, shares = _components(complete)
        quantiles = np.nanquantile(values, list(_QUANTILES.values()), axis=1)
        distances = _distances(complete, data.classes)
        columns = {
            "group": data.labels,
            "pc1": scores[:, 0],
            "pc2": scores[:, 1],
            **dict(zip(_QUANTILES, quantiles, strict=True)),
            "distance": distances,
            "apart": _stand_apart(distances),
        }
        display = cls(pd.DataFrame(columns, index=data.samples), shares)
        return display.plot(ax, kind=kind, n_labels=n_labels)

    def plot(self, ax: Any = None, *, kind: str = "map", n_labels: int = 10) -> Self:
        """Draw the samples.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.
        kind : {"map", "distribution"}, default="map"
            Whether to draw the principal components, or each sample's values.
        n_labels : int, default=10
            How many of the samples that stand apart to name, the furthest first.

        Returns
        -------
        SampleDisplay
            The display itself.
        """
        check_choice("kind", kind, ("map", "distribution"))
        check_integer("n_labels", n_labels, 0)
        frame = Frame(ax, (6.4, 4.8))
        ax, table = frame.ax, self.table.sort_values("group", kind="stable")
        if kind == "map":
            points = table[["pc1", "pc2"]].to_numpy()
            titles = [f"Component {j} ({x:.0%})" for j, x in enumerate(self.shares, 1)]
        else:
            points = np.column_stack([np.arange(len(table)), table["median"]])
            titles = ["Samples", "Median, and middle 50% and 90%"]
            ax.set_xticks([])

        groups = table["group"].cat
        self.points_ = []
        for k in range(len(groups.categories)):
            own, style = (groups.codes == k).to_numpy(), series_style(k)
            marks = {"color": style["color"], "marker": style["marker"], "zorder": 3}
            self.points_.append(ax.scatter(*points[own].T, s=16, lw=0, **marks))
            if kind == "distribution":
                _draw_ranges(ax, points[own, 0], table[own], style["color"])
        ax.margins(0.12)
        key = Key(self.points_, list(groups.categories), beside=True)
        frame.finish(titles[0], titles[1], key=key if len(self.points_) > 1 else None)

        order = np.argsort(-table["distance"].to_numpy(), kind="stable")
        furthest = order[table["apart"].to_numpy()[order]][:n_labels]
        names = {int(row): label(table.index[row]) for row in furthest}
        self.labels_ = name_points(ax, points, names)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _draw_ranges(ax: Any, positions: Floats, table: pd.DataFrame, color: Any) -> None:
    ax.vlines(positions, table["q05"], table["q95"], color=color, lw=0.5, alpha=0.4)
    ax.vlines(positions, table["q25"], table["q75"], color=color, lw=2, alpha=0.4)

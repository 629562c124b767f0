"""A plot of the raw observations in each group."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import count, warn
from .._core.typing import Floats, Ints
from .._data.factors import read_factors
from .._data.observations import read_observations, response_name, summarize_rows
from .._data.roles import check_measurements, identifier_notes
from ._axes import color, group_names, index_title, separate_blocks
from ._frame import Frame, Key, rows_size

_N_BINS = 50  # about as many dots as fit side by side along the axis
_WIDEST_STEP = 0.17  # this and the next are shares of the distance between two groups
_BAND = 0.7
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(eq=False, repr=False)
class GroupDisplay:
    """Draw every observation in its group, and mark each group's mean.

    Look at this plot before any test, because it shows outliers, skewness and unequal
    spread. Equal and nearly equal values are moved apart across their group's row, so
    that none hides another. Nothing is random, and the values themselves are exact.

    Read more in :doc:`/guide/classical`.

    Parameters
    ----------
    values : array-like of shape (n_samples,)
        The observations.
    groups : array-like of int of shape (n_samples,)
        The position of each observation's group in `labels`.
    labels : Index or list
        The groups, from top to bottom. The names of an Index label the vertical axis.
    xlabel : str, default="y"
        The label of the horizontal axis.
    title : str, default=""
        The title of the plot.

    Attributes
    ----------
    points_ : PathCollection
        The observations, in the order of the rows.
    mean_lines_ : LineCollection
        The mark at each group's mean.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti.datasets import load_coagulation
    >>> from skmulti.plot import GroupDisplay
    >>> data = load_coagulation()
    >>> display = GroupDisplay.from_data(data["diet"], data["time"])
    >>> display.ax_.get_xlabel(), display.ax_.get_ylabel()
    ('time', 'diet')
    """

    values: Any
    groups: Any
    labels: Any
    _: KW_ONLY
    xlabel: str = "y"
    title: str = ""

    @classmethod
    def from_data(
        cls, X: Any, y: Any, *, nan_policy: str = "raise", ax: Any = None
    ) -> Self:
        """Plot a response by the groups that one or more factors form.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The factors, as the estimators take them. Each combination of levels that
            occurs gets a row, in the order that the estimators use.
        y : array-like of shape (n_samples,)
            The response, which is matched to `X` by position.
        nan_policy : {"raise", "omit"}, default="raise"
            Whether a missing value is an error, or its row is left out. The title
            says how many rows were left out.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        GroupDisplay
            The display, which holds the numbers and the artists.
        """
        observations = read_observations(read_factors(X, allow_1d=True), y, nan_policy)
        cells, rows = summarize_rows(observations)
        observations.factors.check_spelling()
        check_measurements(cells)
        warn([*observations.notes, *identifier_notes(cells)])
        title = ""
        if cells.n_omitted:
            title = f"{count(cells.n_omitted, 'row')} with missing values omitted"
        labels = {"xlabel": response_name(y) or "y", "title": title}
        return cls(rows.y.copy(), rows.cell, cells.labels(), **labels).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the observations, with a row for each group.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        GroupDisplay
            The display itself.
        """
        values, groups = np.asarray(self.values, dtype=float), np.asarray(self.groups)
        labels = self.labels
        if not isinstance(labels, pd.Index):
            labels = pd.Index(labels)
        frame = Frame(ax, rows_size(len(labels)))
        ax, rows = frame.ax, np.arange(len(labels))
        largest = 24 if len(labels) <= 12 else 10
        self.points_ = ax.scatter(
            values,
            groups + _offsets(values, groups),
            s=float(np.clip(6000 / len(values), 1, largest)),
            c=color(0),
            alpha=0.7,
            lw=0,
            rasterized=len(values) > 5000,
        )
        means = pd.Series(values).groupby(groups).mean().reindex(rows).to_numpy()
        style = {"colors": color(1), "linewidth": 2}
        style["zorder"] = 0.5 if len(values) <= 50 * len(labels) else 3  # behind a few
        self.mean_lines_ = ax.vlines(means, rows - 0.4, rows + 0.4, **style)
        ax.set_ylim(len(labels) - 0.4, -0.6)
        separate_blocks(ax, labels)

        (dot,) = ax.plot([], [], "o", color=color(0), alpha=0.7, ms=5, mew=0)
        (mark,) = ax.plot([], [], "|", color=color(1), ms=10, mew=2)
        key = Key.of({"Observation": dot, "Mean": mark})
        frame.name_rows(rows, group_names(labels))
        frame.finish(self.xlabel, index_title(labels), self.title, key)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _offsets(values: Floats, groups: Ints) -> Floats:
    """Spread the values that share a narrow bin evenly across their group's row."""
    span = np.ptp(values) or 1.0
    bins = np.rint((values - values.min()) / span * _N_BINS)
    # Dealing out the places in order of value would draw slanted stripes.
    rank = pd.Series(values).groupby([groups, bins]).rank(method="first")
    in_bin = (rank * _GOLDEN_RATIO % 1).groupby([groups, bins])
    place, size = in_bin.rank(method="first"), in_bin.transform("size")
    fullest = size.groupby(groups).transform("max")
    step = np.minimum(_WIDEST_STEP, _BAND / np.maximum(fullest - 1, 1))
    return np.asarray((place - (size + 1) / 2) * step)

"""A plot of each group's shares of some ordered classes."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.messages import InputTypeError
from .._data.labels.levels import as_index
from .._inference.comparisons.questions import choose_factors
from .._numerics.arrays import group_rows
from ._axes import fit_of, group_names, index_title
from ._frame import Frame, Key, rows_size


@dataclass(eq=False, repr=False)
class ShareDisplay:
    """Draw a bar for each group, divided among the ordered classes of its rows.

    Read more in :doc:`/guide/counts`.

    Parameters
    ----------
    counts : DataFrame
        A row for each group, and a column for each class, from the lowest.
    title : str, default=""
        The name of the classes, for the legend.

    Attributes
    ----------
    bars_ : list of BarContainer
        Those of each class.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.

    Examples
    --------
    >>> from skmulti import OrdinalAnova
    >>> from skmulti.plot import ShareDisplay
    >>> X = [["control"]] * 6 + [["drug"]] * 6
    >>> model = OrdinalAnova().fit(X, [1, 1, 1, 2, 2, 3, 1, 2, 2, 3, 3, 3])
    >>> display = ShareDisplay.from_estimator(model)
    """

    counts: pd.DataFrame
    _: KW_ONLY
    title: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, factors: Any = None, *, ax: Any = None
    ) -> Self:
        """Plot the observed shares of the rows that an `OrdinalAnova` was fitted to.

        Parameters
        ----------
        estimator : estimator
            The fitted model.
        factors : str or list, default=None
            The columns whose levels are the groups. By default, all the factors.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        ShareDisplay
            The display, which holds the numbers and the artists.
        """
        estimator, fit = fit_of(estimator)
        if fit.class_counts is None:
            raise InputTypeError(
                f"ShareDisplay needs an OrdinalAnova; got {type(estimator).__name__}."
            )
        cells = fit.sample.cells
        kept, _ = choose_factors(factors, None, cells)
        group, members = group_rows(list(cells.codes[:, kept].T), len(cells))
        counts = pd.DataFrame(fit.class_counts).groupby(group).sum()
        counts.index = cells.index(cells.codes[members][:, kept], kept)
        counts.columns = as_index(fit.sample.outcomes or [])
        return cls(counts, title=cells.response).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the bars, with the size of each group beside its own.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        ShareDisplay
            The display itself.
        """
        frame = Frame(ax, rows_size(len(self.counts)))
        from matplotlib import colormaps  # which the frame has shown to be installed

        ax, rows = frame.ax, np.arange(len(self.counts))
        sizes = self.counts.sum(axis=1).to_numpy()
        shares = 100 * self.counts.to_numpy(dtype=float).T / sizes
        colors = colormaps["viridis"](np.linspace(0.05, 0.95, len(shares)))
        parts = zip(shares, np.cumsum(shares, axis=0) - shares, colors, strict=True)
        self.bars_ = [
            ax.barh(rows, own, 0.7, left, color=color) for own, left, color in parts
        ]
        ax.set(xlim=(0, 100), ylim=(len(rows) - 0.4, -0.6))
        notes = [f"n = {size:,.0f}" for size in sizes]
        frame.name_rows(rows, group_names(self.counts.index), notes)
        handles = [bars[0] for bars in self.bars_]
        key = Key(handles, group_names(self.counts.columns), self.title)
        frame.finish("Share of the group (%)", index_title(self.counts.index), key=key)
        self.ax_, self.figure_ = ax, ax.figure
        return self

"""The expression of chosen genes, by class."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._core.messages import label, listing
from .._core.params import check_integer
from .._core.typing import Ints
from .._data.matrices.samples import read_sample_factors
from .._data.matrices.wide import WideMatrix, read_wide
from .._data.tables import row_index
from .._numerics.arrays import group_rows
from ._axes import fitted, group_names, ink, series_style
from ._frame import Frame, Key


class LabelledMatrix(NamedTuple):
    """A matrix, with the name and the class of each sample."""

    matrix: WideMatrix
    samples: pd.Index
    classes: Ints
    class_names: list[str]

    @property
    def labels(self) -> pd.Categorical:
        """The name of each sample's class."""
        return pd.Categorical.from_codes(self.classes, pd.Index(self.class_names))


def read_labelled(X: Any, y: Any) -> LabelledMatrix:
    """Missing values are let through. Without y, the samples are of one class."""
    matrix = read_wide(None, X, y, "samples by genes", "omit")
    n_samples = matrix.shape[0]
    samples = row_index(X)
    samples = pd.RangeIndex(n_samples) if samples is None else samples
    if y is None:
        return LabelledMatrix(matrix, samples, np.zeros(n_samples, dtype=int), ["all"])
    factors = read_sample_factors(X, y, matrix.shape, "omit")
    if n_unlabelled := np.count_nonzero(factors.codes.min(axis=1) < 0):
        raise ValueError(
            f"y is missing for {n_unlabelled:,} of the samples. Drop them, or give "
            'them a class such as "unknown".'
        )
    classes, members = group_rows(list(factors.codes.T), n_samples)
    columns = zip(factors.levels, factors.codes[members].T, strict=True)
    labels = [levels[codes] for levels, codes in columns]
    index = labels[0] if len(labels) == 1 else pd.MultiIndex.from_arrays(labels)
    return LabelledMatrix(matrix, samples, classes, group_names(index))


_MAX_GENES = 50
_GENE_WIDTH = 0.8
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples spread points evenly


class ExpressionDisplay:
    """Draw every sample's value of some genes, by class, with the classes' means.

    It shows whether a gene's difference is shared by the samples, or comes from a few.
    The values are not adjusted for covariates or donors.

    Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    values : DataFrame
        A row for each sample, and a column for each gene.
    classes : Categorical
        The class of each sample.

    Attributes
    ----------
    points_ : list of PathCollection
        The values of each class.
    means_ : list of LineCollection
        The means of each class.
    ax_ : Axes
        The axes that hold the plot.
    figure_ : Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmulti import DifferentialExpression
    >>> from skmulti.datasets import make_expression
    >>> from skmulti.plot import ExpressionDisplay
    >>> X, y, _ = make_expression(n_genes=500, random_state=0)
    >>> model = DifferentialExpression().fit(X, y)
    >>> display = ExpressionDisplay.from_estimator(model, X, y, n_genes=3)
    """

    def __init__(self, values: pd.DataFrame, classes: Any) -> None:
        self.values = values
        self.classes = classes

    @classmethod
    def from_data(cls, X: Any, y: Any, genes: Any, *, ax: Any = None) -> Self:
        """Plot the genes that you name.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            Log expression.
        y : array-like of shape (n_samples,) or table
            The class of each sample, or a table of factors.
        genes : label or list
            Up to 50 genes, as the index of `table_` names them.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        ExpressionDisplay
            The display, which holds the numbers and the artists.
        """
        data = read_labelled(X, y)
        wanted = list(genes) if pd.api.types.is_list_like(genes) else [genes]
        if not 0 < len(wanted) <= _MAX_GENES:
            raise ValueError(
                f"The plot holds 1 to {_MAX_GENES} genes; got {len(wanted):,}. Choose "
                "some."
            )
        names = data.matrix.names
        if unknown := [gene for gene in wanted if gene not in names]:
            raise ValueError(
                f"X lacks the genes {listing(unknown, 5)}. Its columns begin with "
                f"{listing(names[:3])}. Pass the matrix that was tested."
            )
        columns = names.get_indexer(wanted)
        values = pd.DataFrame(data.matrix.take(columns), data.samples, names[columns])
        return cls(values, data.labels).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        genes: Any = None,
        n_genes: int = 6,
        ax: Any = None,
    ) -> Self:
        """Plot the most significant genes of a fitted `DifferentialExpression`.

        Parameters
        ----------
        estimator : DifferentialExpression
            The fitted selector.
        X : array-like, sparse matrix or AnnData of shape (n_samples, n_genes)
            The log expression that it tested. In a pipeline, that is the output of the
            earlier steps.
        y : array-like of shape (n_samples,) or table
            The class of each sample, or a table of factors.
        genes : label or list, default=None
            The genes to draw in place of those.
        n_genes : int, default=6
            How many of the most significant genes to draw.
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        ExpressionDisplay
            The display, which holds the numbers and the artists.
        """
        check_integer("n_genes", n_genes)
        model = fitted(estimator, "scores_", "a DifferentialExpression")
        if genes is None:
            genes = model.summary().table.index[:n_genes]
        n_given = np.shape(X)[-1]
        if n_given != model.n_features_in_:
            raise ValueError(
                f"X has {n_given:,} genes, but the test had {model.n_features_in_:,}. "
                "Pass the filtered and normalised matrix that was tested."
            )
        return cls.from_data(X, y, genes, ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the genes.

        Parameters
        ----------
        ax : Axes, default=None
            The axes to draw in. By default, a new figure is made.

        Returns
        -------
        ExpressionDisplay
            The display itself.
        """
        frame = Frame(ax)
        ax, classes = frame.ax, pd.Categorical(self.classes)
        width = _GENE_WIDTH / len(classes.categories)
        first_middles = np.arange(self.values.shape[1]) + (width - _GENE_WIDTH) / 2
        self.points_, self.means_ = [], []
        for k in range(len(classes.categories)):
            own, style = self.values[classes.codes == k], series_style(k)
            middles = first_middles + k * width
            scatter = (np.arange(len(own)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5
            x = middles + 0.6 * width * scatter[:, None]
            marks = {"color": style["color"], "marker": style["marker"], "alpha": 0.7}
            self.points_.append(ax.scatter(x, own, s=12, lw=0, **marks))
            ends = middles - 0.45 * width, middles + 0.45 * width
            self.means_.append(ax.hlines(own.mean(), *ends, color=ink(), lw=1.2))
        key = Key(self.points_, [str(name) for name in classes.categories], beside=True)
        names = [label(name) for name in self.values.columns]
        ax.set_xlim(-0.5, len(names) - 0.5)
        frame.finish("", "Expression", key=key, columns=names)
        self.ax_, self.figure_ = ax, ax.figure
        return self

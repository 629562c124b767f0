"""What every display needs: axes, a fitted estimator, and plain-text labels."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core.labels import level_texts
from .._core.messages import InputTypeError

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#8C8C8C"
# The colours of Okabe and Ito, for colour-blind readers, with brown for their yellow.
_PALETTE = [
    BLUE,
    ORANGE,
    "#009E73",
    "#CC79A7",
    "#000000",
    "#E69F00",
    "#56B4E9",
    "#7F4F24",
]
_DASHES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = "osD^vP<X>"


def get_axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def fitted(estimator: Any, attribute: str, expected: str) -> Any:
    """The estimator, or that of a search or a pipeline, if it can be plotted."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    check_is_fitted(estimator)
    if not hasattr(estimator, attribute):
        raise InputTypeError(
            f"This display needs {expected}; got {type(estimator).__name__}."
        )
    return estimator


def series_style(number: int) -> dict[str, Any]:
    """A colour, a dash pattern and a marker. The first two tell 40 lines apart."""
    lap, position = divmod(number, len(_PALETTE))
    return {
        "color": _PALETTE[position],
        "linestyle": _DASHES[lap % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
    }


def group_names(index: pd.Index) -> list[str]:
    """Write each group's levels, with commas between those of several factors."""
    texts = level_texts(index)
    return texts if index.nlevels == 1 else [text[1:-1] for text in texts]


def index_title(index: pd.Index) -> str:
    """The names of the factors that label some groups."""
    return ", ".join(str(name) for name in index.names if name is not None)


def separate_blocks(ax: Any, index: pd.Index) -> None:
    """Rule off the rows 0, 1, 2, ... wherever the first of several factors changes."""
    if index.nlevels == 1:
        return
    codes = pd.factorize(index.get_level_values(0))[0]
    changes = np.flatnonzero(np.diff(codes))
    if len(changes) == codes.max(initial=0):  # otherwise the rows were sorted anew
        across = {"transform": ax.get_yaxis_transform(), "zorder": 0}
        ax.hlines(changes + 0.5, 0, 1, colors="#D8D8D8", linewidth=0.8, **across)

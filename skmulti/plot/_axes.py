"""What every display needs: axes, a fitted estimator, and plain-text labels."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core.messages import InputTypeError
from .._core.names import level_texts
from .._inference.fit import Fit

GREY = "#8C8C8C"
# The colours of Okabe and Ito, for colour-blind readers, with brown for their yellow.
# None stands for the colour of the text.
_PALETTE = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    None,
    "#E69F00",
    "#56B4E9",
    "#7F4F24",
]
_DASHES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = "osD^vP<X>"


def _settings() -> Any:
    import matplotlib

    return matplotlib.rcParams


def ink() -> Any:
    """The colour of text, which shows on the user's background."""
    return _settings()["text.color"]


def pale(strength: float = 0.2) -> Any:
    """The background, with a little ink mixed in."""
    from matplotlib.colors import to_hex, to_rgb

    paper = _settings()["axes.facecolor"]
    paper = np.array(to_rgb("white" if paper == "none" else paper))
    return to_hex(tuple(paper + strength * (to_rgb(ink()) - paper)))


def palette() -> list[Any]:
    """The user's colour cycle, or ours if that is still Matplotlib's default."""
    from matplotlib import rcParamsDefault
    from matplotlib.colors import to_hex

    cycle = _settings()["axes.prop_cycle"]
    if cycle == rcParamsDefault["axes.prop_cycle"] or "color" not in cycle.keys:
        return [to_hex(own or ink()) for own in _PALETTE]
    return [to_hex(own) for own in cycle.by_key()["color"]]


def color(number: int) -> Any:
    """One colour of the palette: 0 for the data, and 1 for what stands out."""
    colors = palette()
    return colors[number % len(colors)]


def response_label(name: str, link: str) -> str:
    """The name of y for an axis, with the function of it that is drawn."""
    return f"{link}({name or 'y'})" if link else name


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


def input_of_last_step(estimator: Any, X: Any) -> Any:
    """X itself, unless a pipeline has steps that transform it first."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    has_steps = isinstance(estimator, Pipeline) and len(estimator) > 1
    return estimator[:-1].transform(X) if has_steps else X


def fit_of(estimator: Any) -> tuple[Any, Fit]:
    """A group estimator, perhaps that of a search or a pipeline, and its fit."""
    estimator = fitted(estimator, "cells_", "a group estimator")
    return estimator, estimator._fitted


def interval_scope(comparisons: Any) -> str:
    """Whether the intervals of some comparisons hold together."""
    is_alone = getattr(comparisons, "method_", None) in ("lsd", "none")
    return "unadjusted" if is_alone else "simultaneous"


def series_style(number: int) -> dict[str, Any]:
    """A colour, a dash pattern and a marker. The first two tell 40 lines apart."""
    lap, position = divmod(number, len(palette()))
    return {
        "color": color(position),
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
        ax.hlines(changes + 0.5, 0, 1, colors=pale(0.15), linewidth=0.8, **across)

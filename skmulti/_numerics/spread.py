"""How the spread of groups grows with their level."""

import numpy as np

from .._core.typing import Floats


def spread_line(mean: Floats, sd: Floats) -> tuple[float, float]:
    """The slope and intercept of log sd on log mean; NaN without two such points."""
    usable = (mean > 0) & (sd > 0)
    x, y = np.log(mean[usable]), np.log(sd[usable])
    if len(x) < 2 or np.ptp(x) < 1e-14:
        return np.nan, np.nan
    slope = (x - x.mean()) @ (y - y.mean()) / np.sum((x - x.mean()) ** 2)
    return float(slope), float(y.mean() - slope * x.mean())

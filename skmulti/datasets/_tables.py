"""Tables as they are printed in the papers."""

import pandas as pd


def load_potato() -> pd.DataFrame:
    """Load the summary of cold damage to 75 potato plants, an unbalanced 2 × 2 × 2.

    Returns
    -------
    DataFrame of shape (8, 6)
        One row per cell, for `fit_summary`: `variety` (1 or 2), `regime` (0 for
        room temperature, 1 for a cold room), `temp` (1 for -4 °C, 2 for -8 °C),
        and the `n`, `mean` and `sd` of ion leakage.

    References
    ----------
    Alver (2022), Table 3.7.
    """
    return pd.DataFrame(
        {
            "variety": [1, 1, 1, 1, 2, 2, 2, 2],
            "regime": [0, 0, 1, 1, 0, 0, 1, 1],
            "temp": [1, 2, 1, 2, 1, 2, 1, 2],
            "n": [5, 5, 12, 13, 13, 13, 7, 7],
            "mean": [3.87, 5.93, 2.34, 10.98, 22.38, 32.32, 2.42, 9.81],
            "sd": [1.61, 6.01, 2.73, 7.74, 12.82, 12.97, 1.66, 3.82],
        }
    )


def load_iron() -> pd.DataFrame:
    """Load the summary of iron in seawater at six depths.

    Returns
    -------
    DataFrame of shape (6, 4)
        One row per `depth` in feet, for `fit_summary`, with the `n`, `mean` and
        `sd` of iron in mg/L. Depth 0 is the control.

    References
    ----------
    Sananman and Lear (1961), as summarised in Alver (2022), Table 4.3. That
    table's variances are rounded too far to use, and are left out.
    """
    return pd.DataFrame(
        {
            "depth": [0, 10, 30, 40, 50, 100],
            "n": [3, 3, 3, 3, 3, 5],
            "mean": [0.04267, 0.03967, 0.04533, 0.10867, 0.10333, 0.20520],
            "sd": [0.00252, 0.00757, 0.00231, 0.04105, 0.01401, 0.02282],
        }
    )


def load_ivory() -> pd.DataFrame:
    """Load the summary of nitrogen isotope ratios in 495 elephant tusks.

    Returns
    -------
    DataFrame of shape (5, 4)
        One row per `region`, for `fit_summary`, with the `n`, `mean` and `var`
        of δ¹⁵N. Asia is the control.

    References
    ----------
    Ziegler et al. (2016), as summarised in Alver (2022), Table 4.7.
    """
    african = [f"{part} Africa" for part in ("Central", "East", "Southern", "West")]
    return pd.DataFrame(
        {
            "region": ["Asia", *african],
            "n": [8, 120, 37, 261, 69],
            "mean": [8.49, 9.37, 9.78, 8.93, 5.85],
            "var": [1.62, 3.71, 6.15, 2.78, 1.40],
        }
    )

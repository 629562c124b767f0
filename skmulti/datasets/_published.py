"""Tables as they are printed in the papers."""

from typing import Any

import pandas as pd


def load_potato() -> pd.DataFrame:
    """Load the summary of cold damage to 75 potato plants, an unbalanced 2 × 2 × 2.

    Read more in :doc:`/guide/unequal_variances`.

    Returns
    -------
    DataFrame of shape (8, 6)
        One row per cell, for `fit_summary`: `variety` (1 or 2), `regime` (0 for
        room temperature, 1 for a cold room), `temp` (1 for -4 °C, 2 for -8 °C),
        and the `n`, `mean` and `sd` of ion leakage.

    References
    ----------
    Alver (2022), Table 3.7.

    Examples
    --------
    >>> from skmulti.datasets import load_potato
    >>> load_potato().head(2)
       variety  regime  temp  n  mean    sd
    0        1       0     1  5  3.87  1.61
    1        1       0     2  5  5.93  6.01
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

    Read more in :doc:`/guide/unequal_variances`.

    Returns
    -------
    DataFrame of shape (6, 4)
        One row per `depth` in feet, for `fit_summary`, with the `n`, `mean` and
        `sd` of iron in mg/L. Depth 0 is the control.

    References
    ----------
    Sananman and Lear (1961), as summarised in Alver (2022), Table 4.3. That
    table's variances are rounded too far to use, and are left out.

    Examples
    --------
    >>> from skmulti.datasets import load_iron
    >>> load_iron().head(2)
       depth  n     mean       sd
    0      0  3  0.04267  0.00252
    1     10  3  0.03967  0.00757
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

    Read more in :doc:`/guide/intervals`.

    Returns
    -------
    DataFrame of shape (5, 4)
        One row per `region`, for `fit_summary`, with the `n`, `mean` and `var`
        of δ¹⁵N. Asia is the control.

    References
    ----------
    Ziegler et al. (2016), as summarised in Alver (2022), Table 4.7.

    Examples
    --------
    >>> from skmulti.datasets import load_ivory
    >>> load_ivory().head(2)
               region    n  mean   var
    0            Asia    8  8.49  1.62
    1  Central Africa  120  9.37  3.71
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


def _stack(factor: str, response: str, groups: dict[Any, list[float]]) -> pd.DataFrame:
    rows = [(level, value) for level, values in groups.items() for value in values]
    return pd.DataFrame(rows, columns=[factor, response])


def load_flux() -> pd.DataFrame:
    """Load the insulation resistance of 18 circuit boards, soldered with three fluxes.

    Read more in :doc:`/guide/classical`.

    Returns
    -------
    DataFrame of shape (18, 2)
        The `flux` (X, Y or Z, assigned at random) and `sir`, the surface insulation
        resistance in log₁₀ ohms.

    References
    ----------
    Scholz (2008).

    Examples
    --------
    >>> from skmulti.datasets import load_flux
    >>> load_flux().head(2)
      flux  sir
    0    X  9.9
    1    X  9.6
    """
    boards = {
        "X": [9.9, 9.6, 9.6, 9.7, 9.5, 10.0],
        "Y": [10.7, 10.4, 9.5, 9.6, 9.8, 9.9],
        "Z": [10.9, 11.0, 9.5, 10.0, 11.7, 10.2],
    }
    return _stack("flux", "sir", boards)


def load_coagulation() -> pd.DataFrame:
    """Load the blood coagulation times of 24 animals on four diets.

    Read more in :doc:`/guide/classical`.

    Returns
    -------
    DataFrame of shape (24, 2)
        The `diet` (A to D) and the `time` in seconds.

    References
    ----------
    Box, Hunter and Hunter (1978), as given in Scholz (2008).

    Examples
    --------
    >>> from skmulti.datasets import load_coagulation
    >>> load_coagulation().head(2)
      diet  time
    0    A    59
    1    A    60
    """
    animals: dict[str, list[float]] = {
        "A": [59, 60, 62, 63],
        "B": [63, 64, 65, 66, 67, 71],
        "C": [66, 67, 68, 68, 68, 71],
        "D": [56, 59, 60, 61, 62, 63, 63, 64],
    }
    return _stack("diet", "time", animals)


def load_service_center() -> pd.DataFrame:
    """Load the calls that a service centre handled at five levels of staffing.

    Read more in :doc:`/guide/classical`.

    Returns
    -------
    DataFrame of shape (20, 2)
        The `staff` on call (2, 3, 4, 5 or 7) and the `calls` processed per hour.

    References
    ----------
    Scholz (2008).

    Examples
    --------
    >>> from skmulti.datasets import load_service_center
    >>> load_service_center().head(2)
       staff  calls
    0      2    1.7
    1      2    2.7
    """
    shifts = {
        2: [1.7, 2.7, 2.5, 1.9],
        3: [4.5, 3.5, 4.7, 5.4],
        4: [4.7, 4.8, 5.6, 5.1],
        5: [6.3, 5.2, 6.6, 4.9],
        7: [6.3, 5.7, 6.1, 6.1],
    }
    return _stack("staff", "calls", shifts)

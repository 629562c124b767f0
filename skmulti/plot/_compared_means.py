"""The means that an estimator of comparisons compared, with their intervals.

`means_` and `letters_` belong to the user, so all is rebuilt from private state.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._linear.cells import Cells
from .._linear.profiles import Profiles
from .._linear.sources import mean_source
from ..comparisons import MMLContrasts
from ..comparisons._base import _no_contrasts
from ..comparisons._family import Family, choose_factors, make_family
from ..comparisons._letters import family_letters
from ..comparisons._mml_locations import _effective_df


def compared_means(estimator: Any) -> pd.DataFrame:
    """Each group's mean, standard error, df, two-sided interval and any letters."""
    is_robust = isinstance(estimator, MMLContrasts)
    cells = Cells(**estimator._robust_fields) if is_robust else estimator._cells
    family = _family(estimator, cells)
    _check_settings(estimator, cells, family)

    variances = family.variances
    if is_robust and not estimator._pools_variance:
        method, shape = estimator.method, estimator.shape_
        cell_df: Any = np.array([_effective_df(int(n), method, shape) for n in cells.n])
        variances = replace(variances, cell_df=cell_df)
    spread = variances.spread(family.means.loadings)

    known = np.where(family.means.estimable, 1.0, np.nan)
    mean = known * cells.location(family.means.estimate)
    std_error = known * cells.scale * np.sqrt(spread.variance)
    df = known * variances.df(spread)
    margin = stats.t.isf(estimator.alpha / 2, df) * std_error
    columns: dict[str, Any] = {
        "mean": mean,
        "std_error": std_error,
        "df": df,
        "lower": mean - margin,
        "upper": mean + margin,
    }
    if estimator._kind == "pairwise":
        pvalue = estimator._table["pvalue"].to_numpy()
        found = family_letters(family, family.means.estimate, pvalue, estimator.alpha)
        columns["letters"] = found.letters
    groups = cells.index(family.codes, family.by + family.factors)
    return pd.DataFrame(columns, index=groups)


def _family(estimator: Any, cells: Cells) -> Family:
    fields = estimator._profile_fields
    profiles = None if fields is None else Profiles(**fields)
    terms, pools = estimator._means_model, estimator._pools_variance
    source = mean_source(cells, profiles, terms, pools)
    factors, by = choose_factors(estimator.factors, estimator.by, cells)
    # Only the letters need the contrasts.
    build = estimator._build if estimator._kind == "pairwise" else _no_contrasts
    return make_family(cells, source, factors, by, estimator.weights, build)


def _check_settings(estimator: Any, cells: Cells, family: Family) -> None:
    """Refuse to mix the p-values of a fit with parameters that were set after it."""
    facts = estimator._report.facts
    compared, within = (
        ", ".join(str(cells.names[j]) for j in positions)
        for positions in (family.factors, family.by)
    )
    weights = f"{estimator.weights} weights"
    is_robust = isinstance(estimator, MMLContrasts)
    method = estimator.method.upper() if is_robust else ""
    if not (
        estimator._report.title.startswith(method)
        and facts["Compared"] == compared
        and facts.get("Within", "") == within
        and facts.get("Averaged over", weights).endswith(weights)
        and facts["Family"].endswith(f"({estimator._kind})")
        and facts["Level"].startswith(f"{estimator.alpha:g},")
    ):
        raise ValueError(
            f"The parameters of this {type(estimator).__name__} have changed since it "
            "was fitted. Fit it again before you plot its means."
        )

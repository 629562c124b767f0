"""The power to detect one term in a table of cell means.

The test's statistic, on data that hold exactly the true means and variances, gives its
noncentrality. So this asks the same fitted model as an analysis would.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._base.samples import sample_of_summaries
from .._core.messages import listing, quote
from .._core.names import find_factors
from .._fit.least_squares import fit_least_squares
from .._fit.unequal.fitter import fit_unequal_variances
from .._inference.terms import term_functions, wald_test
from .._inputs.factors import read_factors
from .._inputs.summaries import read_summaries
from .._numerics.tails import f_critical


def _by_cell(values: Any) -> Any:
    """A table becomes a Series, with a level of its index for each factor."""
    if not isinstance(values, pd.DataFrame):
        return np.ravel(values) if np.ndim(values) > 1 else values
    rows, columns = np.indices(values.shape).reshape(2, -1)
    axes = values.index.take(rows), values.columns.take(columns)
    levels = [axis.get_level_values(j) for axis in axes for j in range(axis.nlevels)]
    return pd.Series(values.to_numpy().ravel(), pd.MultiIndex.from_arrays(levels))


def cell_power(
    n: Any, means: Any, sd: Any, term: Any, method: str, alpha: float
) -> float:
    """The power of the test of a term or, without one, of all the cells."""
    means = pd.Series(_by_cell(means))
    factors = read_factors(means.index.to_frame(index=False))
    summaries = read_summaries(
        factors, _by_cell(n), means.to_numpy(), None, _by_cell(sd), "raise", True
    )
    if not (summaries.sd > 0).all() or not summaries.used.all():
        raise ValueError("Every cell needs a positive n and a positive sd.")
    if method == "f" and np.ptp(summaries.sd):
        raise ValueError('The F test assumes one sd. For several, pass method="welch".')
    sample = sample_of_summaries(summaries, False)
    cells = sample.cells
    terms = sample.list_terms(None, None)
    if term is None:
        terms = tested = terms[-1:]
    else:
        tested = [tuple(sorted(find_factors(term, cells.names, "term")))]
    fitter = fit_least_squares if method == "f" else fit_unequal_variances
    model = fitter(sample, terms)
    functions = term_functions(model, terms, 2)[terms.index(tested[0])]
    test = wald_test(
        model.variances, *model.coefficients.estimate(sparse.csr_array(functions))
    )
    if np.isnan(test.statistic):
        raise ValueError(
            f"The plan has no test of {quote(term)}, with n = "
            f"{listing(np.unique(cells.n))}. Each factor needs two levels, and each "
            "cell two observations."
        )
    noncentrality = float(np.clip(test.statistic * test.df, 1e-14, 1e9))
    df = test.df, test.df_error
    return float(stats.ncf.sf(f_critical(alpha, *df), *df, noncentrality))

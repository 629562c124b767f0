"""Reduce input that has been read to cell summaries."""

import numpy as np

from .._core.messages import listing
from .._inputs.factors import place_rows
from .._inputs.observations import Observations
from .._inputs.summaries import Summaries
from .._model.data.cells import Cells
from .._model.data.covariates import of_whole_cells, summarize_with_covariates
from .._model.data.moments import RowWeights, summarize, working_units
from .._model.data.rows import Rows


def summarize_rows(observations: Observations) -> tuple[Cells, Rows]:
    """Summarise one response over the cells of its factors."""
    factors, used = observations.factors, observations.used
    layout, cell, members = place_rows(factors, used)
    y = observations.y[used]
    x = [values[used] for values in factors.covariates.values()]
    frequency = None if observations.frequency is None else observations.frequency[used]
    weights = RowWeights(frequency, *(p[used] for p in factors.precision.values()))
    of_covariates = None
    if x:
        moments, of_covariates = summarize_with_covariates(y, x, cell, members, weights)
    else:
        moments = summarize(y, cell, members, weights)
    cells = Cells(
        **layout._asdict(),
        **moments._asdict(),
        n_omitted=observations.n_omitted,
        omitted_labels=factors.omitted_labels(used),
        covariates=list(factors.covariates),
        of_covariates=of_covariates,
        set_aside=list(factors.set_aside),
        precision=next(iter(factors.precision), None),
        link=observations.link,
        response=observations.response,
    )
    return cells, Rows(cell, y, used, x, frequency, weights.precision)


def cells_of_summaries(summaries: Summaries, known: bool) -> Cells:
    """Convert a printed table to working units. `known` variances count as exact."""
    factors, used = summaries.factors, summaries.used
    layout, cell, members = place_rows(factors, used)
    n = summaries.n[used][members]
    mean = summaries.mean[used][members]
    sd = summaries.sd[used][members]
    center, scale = working_units(mean, sd.max())
    variance = (sd / scale) ** 2
    x = [values[used][members] for values in factors.covariates.values()]
    cells = Cells(
        **layout._asdict(),
        n=n.astype(np.int64),
        mean=(mean - center) / scale,
        sum_sq=(n - 1) * variance,
        center=center,
        scale=scale,
        weight=n.astype(np.int64),
        n_omitted=int(np.nansum(summaries.n[~used])),
        omitted_labels=factors.omitted_labels(used),
        known_var=variance if known else None,
        covariates=list(factors.covariates),
        of_covariates=of_whole_cells(x, n, (n - 1) * variance) if x else None,
    )
    if len(members) < len(cell):
        raise ValueError(
            "fit_summary needs one row per cell, but more than one describes "
            f"{listing(cells.labels(np.bincount(cell) > 1))}. Add the factor that "
            "tells them apart to X."
        )
    return cells

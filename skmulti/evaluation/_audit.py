"""Where a model does worse: its metric in each slice of the data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._base.estimator import Estimator, estimator_class
from .._core.descriptions import documented
from .._core.messages import count, listing, silenced, warn
from .._core.params import check_alpha, check_integer, check_resampling
from .._core.summary import Summary
from .._core.typing import Floats, Ints, Seed
from .._data.factors import read_factors
from .._data.tables import check_row_order
from .._numerics.resampling import Resampler, draw_seed
from .._numerics.workers import one_blas_thread
from ..intervals import FABInterval
from ._auc import AucShuffler
from ._metrics import Metric, RowValues, row_values
from ._shuffles import InAndOut, MeanShuffler, Shuffler, adjusted_pvalues
from ._slices import Slices, find_slices

_BORROWED = ["lower", "upper", "shrunken"]
_LEGEND = (
    "Each interval holds for its own slice. difference is the slice less the other "
    "rows. pvalue asks whether the slice is worse than those, and is adjusted for all "
    "the slices together."
)


@estimator_class
class SliceAudit(Estimator):
    """The result of `audit_slices`, with its `table_` and the metric's `overall_`."""

    alpha: float = 0.05

    def summary(self) -> Summary:
        """Report the slices, from the one that is most clearly worse."""
        table = self._table.sort_values("pvalue", kind="stable")
        return self._summarize(table.drop(columns=["label", "mc_error"]))


def _borrow(kind: str, group: Ints, values: Floats, alpha: float) -> pd.DataFrame:
    """The FAB intervals and shrunken means of one set of slices."""
    if kind == "loss":
        # A normal prior would stretch the intervals of the very slices that stand out.
        model = FABInterval(prior="heavy", alpha=alpha).fit(
            pd.Categorical(group), values
        )
    else:
        counts = pd.Series(values).groupby(group).agg(["size", "sum"])
        X = counts[["size"]].assign(slice=pd.Categorical(counts.index))
        model = FABInterval(family="binomial", trials="size", alpha=alpha)
        model.fit(X, counts["sum"])
    return model.table_[_BORROWED].set_axis(np.unique(group))


def _mean_intervals(rows: RowValues, slices: Slices, alpha: float) -> Floats:
    """Fit a prior to each set, so that no slice's prior sees its own rows."""
    cell, values = slices.cell[rows.marked], rows.values[rows.marked]
    tables = [
        _borrow(rows.metric.kind, own[cell], values, alpha).reindex(
            range(own.max() + 1)
        )
        for own in slices.sets
    ]
    # Losses that do not vary show nothing of their spread, and so set no bounds.
    table = pd.concat(tables).fillna({"lower": -np.inf, "upper": np.inf})
    return np.asarray(table.clip(*rows.metric.limits), dtype=float)


def _shrunken_areas(shuffler: AucShuffler, split: InAndOut, slices: Slices) -> Floats:
    """Draw the areas of each set together, by the variance of all the placements."""
    shrunken, spread = split.inside.copy(), shuffler.values.std()
    ends = np.cumsum([own.max() + 1 for own in slices.sets])
    for members in np.split(np.arange(len(shrunken)), ends[:-1]):
        own = members[~np.isnan(shrunken[members])]
        if own.size and spread:
            sd = spread / np.sqrt(split.n_inside[own])
            model = FABInterval(variance="known")
            model.fit_summary(pd.Categorical(own), n=1, mean=shrunken[own], sd=sd)
            shrunken[own] = model.table_["shrunken"]
    return shrunken


def _estimate(
    rows: RowValues, slices: Slices, alpha: float
) -> tuple[Shuffler, dict[str, Any]]:
    """Each slice's size, metric and interval, and its difference from the rest."""
    is_area = rows.metric.kind == "auc"
    if not rows.marked.any() or (is_area and rows.marked.all()):
        raise ValueError(
            f"The data have no {rows.metric.counted}, which this metric needs. Check "
            "y_true, y_pred and pos_label, or choose another metric."
        )
    shuffler: Shuffler
    if is_area:
        shuffler = AucShuffler(rows.values, rows.marked, slices)
        split = shuffler.observed()
        borrowed = [
            *shuffler.intervals(alpha),
            _shrunken_areas(shuffler, split, slices),
        ]
    else:
        cell = slices.cell[rows.marked]
        shuffler = MeanShuffler(rows.values[rows.marked], cell, slices)
        split = shuffler.observed()
        found = _mean_intervals(rows, slices, alpha).T
        borrowed = list(np.where(shuffler.n > 0, found, np.nan))
    return shuffler, {
        "n": shuffler.n.astype(np.int64),
        "estimate": split.inside,
        **dict(zip(_BORROWED, borrowed, strict=True)),
        "difference": split.inside - split.outside,
    }


def _missing_notes(table: pd.DataFrame, metric: Metric) -> list[str]:
    is_empty = table["estimate"].isna()
    is_alone = table["difference"].isna() & ~is_empty
    reasons = {
        f"have no {metric.counted}, so their results are NaN": is_empty,
        f"leave no other {metric.counted} to compare with": is_alone,
    }
    return [
        f"These slices {reason}: {listing(table['label'][which], 5)}."
        for reason, which in reasons.items()
        if which.any()
    ]


@documented
def audit_slices(
    y_true: Any,
    y_pred: Any,
    slices: Any,
    *,
    metric: str | Callable[..., Any] = "error",
    max_order: int = 1,
    alpha: float = 0.05,
    pos_label: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    nan_policy: str = "raise",
) -> SliceAudit:
    """Measure a model in each slice of the data, and find where it does worse.

    The rows must be independent, and the model must not have been trained on them. The
    limit is 10,000 slices.

    Read more in :doc:`/guide/evaluation`.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        The true labels or values.
    y_pred : array-like of shape (n_samples,)
        The predictions. "log_loss" and "brier" need the probability of the positive
        class, and "roc_auc" needs that or any other score.
    slices : DataFrame, Series or array of shape (n_samples, n_columns)
        Columns of labels. Each level of each column is a slice.
    metric : str or callable, default="error"
        The rates "error", "false_positive_rate", "false_negative_rate", "precision",
        "recall" and "selection_rate" get exact FAB intervals. The losses "log_loss",
        "brier", "absolute_error" and "squared_error" get FAB intervals that allow for
        skew, and so does a function of `y_true` and `y_pred` that returns each row's
        loss. "roc_auc" gets DeLong's. Lower is worse for precision, recall, the
        selection rate and the area under the curve.
    max_order : int, default=1
        The combinations of the levels of up to so many columns are slices too.
    alpha : float, default=0.05
        The accepted chance of calling any slice worse that is not. Each interval has
        the confidence 1 - `alpha` by itself.
    pos_label : label, default=None
        The positive class. It may be left out for 0 and 1, and for pairs such as "no"
        and "yes".
    n_resamples : int, default=999
        The number of shuffles. No p-value can be below 1 / (1 + `n_resamples`).
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Returns
    -------
    SliceAudit
        Its `overall_` is the metric of all the rows. Its `table_` is indexed by the
        column and the slice, as text. It has the number of rows `n` that the metric
        counts, their `estimate`, its interval from `lower` to `upper`, and a
        `shrunken` estimate, which is the better one to sort by. `difference` is the
        slice less the other rows, `pvalue` is the adjusted one-sided p-value, and
        `worse` says whether that is significant. It has a `summary` method, and
        :class:`~skmulti.plot.IntervalDisplay` draws it.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmulti.evaluation import audit_slices
    >>> site = pd.Series(["north"] * 60 + ["south"] * 20, name="site")
    >>> predicted = [1] * 57 + [0] * 13 + [1] * 10
    >>> audit = audit_slices([1] * 80, predicted, site, random_state=0)
    >>> audit.table_.loc["site", "worse"].to_dict()
    {'north': False, 'south': True}
    """
    check_alpha(alpha)
    check_integer("max_order", max_order)
    check_resampling(n_resamples, random_state, n_jobs, verbose)
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    resampler.check_can_reject(alpha)
    check_row_order(slices=slices, y_true=y_true, y_pred=y_pred)
    factors = read_factors(slices, allow_1d=True)
    rows = row_values(metric, y_true, y_pred, factors.n_rows, pos_label)
    used = factors.complete_rows(
        {"y_true or y_pred": np.isnan(rows.values)}, nan_policy
    )
    rows = rows._replace(values=rows.values[used], marked=rows.marked[used])
    found = find_slices(factors, used, max_order)
    with silenced(), one_blas_thread():
        shuffler, columns = _estimate(rows, found, alpha)
        pvalue, mc_error = adjusted_pvalues(shuffler, rows.metric.worse, resampler)
    tests = {"pvalue": pvalue, "mc_error": mc_error, "worse": pvalue <= alpha}
    table = (
        pd.DataFrame(columns | tests).join(found.names).set_index(["column", "slice"])
    )

    audit = SliceAudit(alpha=alpha)
    audit.overall_ = float(shuffler.values.mean())
    facts = {
        "Metric": rows.metric.title,
        "Rows used": f"{len(rows.values):,} in {count(len(table), 'slice')}",
        "Overall": f"{audit.overall_:.4g}",
        "Level": f"{alpha:g}",
        "Resamples": f"{n_resamples:,}",
    }
    if n_omitted := factors.n_rows - len(rows.values):
        facts["Rows omitted"] = f"{n_omitted:,}, for missing values"
    notes = _missing_notes(table, rows.metric)
    audit._publish("Audit of slices", facts, table, [_LEGEND, *notes])
    warn(notes)
    return audit

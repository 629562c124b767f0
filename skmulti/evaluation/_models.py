"""Which of several predictive models could be the best."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.messages import count, listing, silenced
from .._core.params import check_between, check_choice, check_flag
from .._core.summary import Analysis
from .._core.typing import Bools, Floats
from .._data.reading import sample_of_summaries
from .._data.summaries import read_summaries
from .._inference.comparisons.best import MAX_GROUPS, Judge
from .._inference.comparisons.compare import compare_means, judge_family
from .._inference.comparisons.questions import (
    Adjustment,
    ContrastFamily,
    Question,
    make_family,
)
from .._inference.comparisons.ranks import rank_table
from .._inference.fit import Fit
from .._model.fitted import Coding, FittedModel
from ..anova import friedman_test
from ..comparisons import MeanComparisons
from ._scores import ModelScores, read_scores
from ._signed_ranks import judge_signed_ranks

MAX_MODELS = 1_000
MAX_DATASETS = 1_000
# Tukey's and Dunnett's methods take the pairs to share a variance estimate. Here each
# has its own, which they withstand only if that rests on so many independent rows.
_MANY_ITEMS = 150
_NOUNS = {"folds": "fold", "items": "item", "datasets": "data set"}


def _kind_of_rows(found: ModelScores, rows: Any, is_search: bool) -> str:
    if rows is None and not is_search:
        raise ValueError(
            'Say what the rows of scores are. Pass rows="folds" and test_size for '
            'cross-validation, rows="items" for test cases that every model answered, '
            'or rows="datasets" for one score on each of several data sets.'
        )
    rows = rows or "folds"
    check_choice("rows", rows, list(_NOUNS))
    if found.is_of_folds and rows != "folds":
        raise ValueError('These scores come from cross-validation. Pass rows="folds".')
    n_rows, n_models = found.table.shape
    if n_models > MAX_MODELS or (rows == "datasets" and n_rows > MAX_DATASETS):
        raise ValueError(
            f"The limits are {MAX_MODELS:,} models and {MAX_DATASETS:,} data sets, and "
            f"there are {n_models:,} models on {count(n_rows, _NOUNS[rows])}. Check "
            "that each column is a model, or compare fewer."
        )
    return str(rows)


def _test_share(found: ModelScores, rows: str, test_size: Any) -> float:
    """The share held out in each fold, or 0 if the rows are independent."""
    if rows != "folds":
        if test_size is not None:
            raise ValueError('test_size goes with rows="folds". Leave it out.')
        return 0.0
    share = found.test_size if test_size is None else test_size
    if share is None:
        raise ValueError(
            "Folds share training rows, and the allowance for that needs test_size, "
            "the test rows as a share of all the rows of a split. For 5-fold "
            "cross-validation, repeated or not, pass test_size=0.2."
        )
    check_between("test_size", share, 0, 1)
    return float(share)


def _fit_means(comparisons: MeanComparisons, table: pd.DataFrame, share: float) -> Fit:
    """The means of the columns, with Nadeau and Bengio's (2003) covariance."""
    n_rows, values = len(table), table.to_numpy(dtype=float)
    names = pd.DataFrame({"model": pd.Categorical(table.columns, table.columns)})
    factors = comparisons._read_factors(names, reset=True)
    mean, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
    summaries = read_summaries(factors, n_rows, mean, None, sd, "raise", False)
    sample = sample_of_summaries(comparisons._design, summaries, False)
    cells = sample.cells
    root = np.asarray(np.linalg.qr((values - mean) / cells.scale, mode="r")).T
    root *= np.sqrt((1 / n_rows + share / (1 - share)) / (n_rows - 1))
    model = FittedModel.of(Coding(cells, None), cells.mean, root, n_rows - 1)
    return Fit(replace(sample, facts={}, notes=[]), model)


def _judge_means(
    fit: Fit, family: ContrastFamily, question: Question
) -> tuple[dict[str, Floats], Adjustment]:
    """Two models with the same scores throughout, as searches often have, are alike."""
    columns, adjustment = judge_family(fit, None, family, question)
    is_zero = np.abs(columns["estimate"]) <= 1e-12 * fit.model.cells.scale
    columns["pvalue"][is_zero & (columns["std_error"] == 0)] = 1.0
    title = f"{adjustment.title.partition(',')[0]} of paired scores"
    return columns, adjustment._replace(title=title, pvalue=columns["pvalue"])


def _ask(fit: Fit, question: Question, judge: Judge) -> Analysis:
    return compare_means(fit, make_family(fit.model, question), question, None, judge)


def _beaten(fit: Fit, pairs: Analysis, question: Question, sign: int) -> Bools:
    """The models that are shown not to be the best, by Hsu's (1984) method."""
    size, table = len(fit.model.cells), pairs.table
    if question.method == "auto" and size <= MAX_GROUPS:
        better = "greater" if sign > 0 else "less"
        best = replace(question, contrasts="best", alternative=better)
        judged = _ask(fit, best, partial(judge_family, fit, None))
        return np.asarray(judged.table["reject"])
    # Bonferroni's bound stands in for Dunnett's.
    critical = stats.t.isf(question.alpha / (size - 1), table["df"])
    lead = sign * table["statistic"].to_numpy()
    earlier, later = np.triu_indices(size, 1)
    losers = np.append(earlier[lead > critical], later[-lead > critical])
    return np.bincount(losers, minlength=size) > 0


def _friedman_fact(table: pd.DataFrame) -> dict[str, str]:
    dataset, model = np.indices(table.shape).reshape(2, -1)
    X = pd.DataFrame({"dataset": dataset, "model": model}, dtype="category")
    with silenced():
        test = friedman_test(X, table.to_numpy().ravel(), subject="dataset")
    return {"Friedman's test": f"statistic {test.statistic:.4g}, p = {test.pvalue:.3g}"}


def _untested_notes(table: pd.DataFrame) -> list[str]:
    if not len(untested := table.index[table["pvalue"].isna()]):
        return []
    return [
        "These differences are the same in every row, so they have no standard error "
        f"and their tests are NaN: {listing(untested, 5)}. Use more folds or items."
    ]


def compare_models(
    scores: Any,
    *,
    rows: str | None = None,
    test_size: float | None = None,
    metric: str | None = None,
    control: Any = None,
    greater_is_better: bool = True,
    alpha: float = 0.05,
) -> MeanComparisons:
    """Find which predictive models differ, and which could be the best.

    Every model must have been scored on the same rows. Each difference has its own
    variance, and `alpha` is the chance of any false finding among them all. The limit
    is 1,000 models.

    Read more in :doc:`/guide/evaluation`.

    Parameters
    ----------
    scores : search, mapping or DataFrame
        A fitted `GridSearchCV` or `RandomizedSearchCV`; a mapping from each model's
        name to its scores, or to its result of `cross_validate`; or a table with a
        column for each model.
    rows : {"folds", "items", "datasets"}, default=None
        What each score belongs to. Only a search says so itself. "folds" are splits of
        one data set, whose overlap is allowed for as by Nadeau and Bengio (2003).
        "items" are independent test cases. "datasets" have no common scale, and so are
        compared by signed ranks with Holm's adjustment (Benavoli et al., 2016).
    test_size : float, default=None
        For folds, the test rows as a share of the rows of a split. It is read from a
        search's splitter, and from ``cross_validate(..., return_indices=True)``.
    metric : str, default=None
        Which metric to compare, if there are several. By default it is the one that a
        search refits by.
    control : label, default=None
        A model with which to compare the others, in place of all pairs.
    greater_is_better : bool, default=True
        Pass False for losses. scikit-learn's scorers already negate theirs.
    alpha : float, default=0.05
        The accepted chance of any false finding.

    Returns
    -------
    MeanComparisons
        It has `table_`, `means_` and `summary`, and the displays draw it. Its `best_`
        lists the models that could be the best, from the leader down, and holds the
        truly best one with confidence 1 - `alpha`. In its `ranks_`, 1 is the best. A
        search's candidates keep the order of `cv_results_` in `means_`. For data sets,
        `means_` holds mean ranks, and `estimate` is Hodges and Lehmann's.

    Examples
    --------
    >>> from skmulti.evaluation import compare_models
    >>> scores = {
    ...     "forest": [0.91, 0.88, 0.93, 0.90, 0.92],
    ...     "boosting": [0.92, 0.90, 0.91, 0.92, 0.91],
    ...     "stump": [0.74, 0.73, 0.78, 0.72, 0.77],
    ... }
    >>> compare_models(scores, rows="folds", test_size=0.2).best_
    ['boosting', 'forest']
    """
    check_flag("greater_is_better", greater_is_better)
    found = read_scores(scores, metric)
    rows = _kind_of_rows(found, rows, hasattr(scores, "cv_results_"))
    share, table = _test_share(found, rows, test_size), found.table
    if found.is_of_folds and not greater_is_better and (table <= 0).all(axis=None):
        raise ValueError(
            "scikit-learn has already negated these losses, so greater is better. "
            "Leave greater_is_better out."
        )
    sign, is_ranked = 1 if greater_is_better else -1, rows == "datasets"
    has_many = rows == "items" and len(table) >= _MANY_ITEMS
    method = "auto" if has_many else "holm" if is_ranked else "bonferroni"
    question = Question(alpha=alpha, method=method)
    comparisons = MeanComparisons(method=method, control=control, alpha=alpha)
    facts = {
        "Scores": f"{found.metric or 'given'}, on {count(len(table), _NOUNS[rows])}"
    }
    if share:
        facts["Held out"] = f"{100 * share:.3g}% of the rows; overlap is allowed for"
    with comparisons._fitting():
        if is_ranked:
            places = table.rank(axis=1, ascending=not greater_is_better)
            fit = _fit_means(comparisons, places, share)
            judge = partial(judge_signed_ranks, table.to_numpy())
            facts |= _friedman_fact(table) | {"Means": "of the ranks; 1 is the best"}
        else:
            fit = _fit_means(comparisons, table, share)
            judge = partial(_judge_means, fit)
        pairs = _ask(fit, question, judge)
        merit = pairs.attributes["means_"]["mean"] * (-1 if is_ranked else sign)
        lead, reject = sign * pairs.table["statistic"], pairs.table["reject"]
        ranks = rank_table(merit, lead.to_numpy(), reject.to_numpy())
        is_beaten = ranks["lower"].to_numpy() > 1
        if not is_ranked:
            is_beaten = _beaten(fit, pairs, question, sign)
        best = ranks[~is_beaten].sort_values("rank", kind="stable").index.tolist()
        facts["Could be best"] = f"{len(best)} of {len(ranks)}: {listing(best, 5)}"
        shown = pairs if control is None else _ask(fit, comparisons._question, judge)
        analysis = shown._replace(
            facts=facts | {k: v for k, v in shown.facts.items() if k != "Model"},
            table=shown.table.drop(columns=["std_error", "df"] if is_ranked else []),
            attributes={**shown.attributes, "ranks_": ranks, "best_": best},
            notes=_untested_notes(shown.table),
            for_plots={"means": shown.for_plots["means"]._replace(ranks=ranks.copy())},
        )
        comparisons._store(fit, analysis)
    return comparisons

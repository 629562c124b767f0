"""Read the scores of several models: from a search, from results, or from a table."""

from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import model_selection
from sklearn.utils.validation import check_is_fitted

from .._core.messages import InputTypeError, listing, quote
from .._data.numbers import as_numbers
from .._data.tables import as_table, check_row_order, split_columns

_EQUAL_FOLDS = (
    model_selection.KFold,
    model_selection.StratifiedKFold,
    model_selection.GroupKFold,
    model_selection.StratifiedGroupKFold,
    model_selection.RepeatedKFold,
    model_selection.RepeatedStratifiedKFold,
    model_selection.LeaveOneOut,
    model_selection.LeaveOneGroupOut,
)
_LAYOUT = (
    "Each column must hold the scores of one model. Move a column that names the rows "
    "to the index, with .set_index, and reshape a long table with .pivot."
)
_FEWEST_NUMBERED = 4  # rows, for consecutive whole numbers to be no coincidence


class ModelScores(NamedTuple):
    """What was passed, and what it says about itself."""

    table: pd.DataFrame  # rows x models
    is_of_folds: bool = False
    test_size: float | None = None
    metric: str = ""


def _choose_metric(keys: Any, prefix: str, metric: Any, refit: Any = None) -> str:
    """The metric that was named, the only one, or the one that chose a winner."""
    known = [key.removeprefix(prefix) for key in keys if key.startswith(prefix)]
    if metric is None and (len(known) == 1 or refit in known):
        return str(known[0] if len(known) == 1 else refit)
    if metric is None:
        raise ValueError(
            f"There are several metrics: {listing(known)}. Choose one, as in "
            f"metric={quote(known[0])}."
        )
    if metric not in known:
        remedy = "Leave metric out." if len(known) == 1 else "Choose one of those."
        raise ValueError(
            f"metric is {quote(metric)}, but the results hold only {listing(known)}. "
            f"{remedy}"
        )
    return str(metric)


def _candidate_names(candidates: list[dict[str, Any]]) -> list[str]:
    """Name each by the parameters in which the candidates differ."""

    def written(name: str, value: Any) -> str:
        text = f"{value:g}" if isinstance(value, float) else str(value)
        return f"{name}={' '.join(text.split())}"

    settings = [[written(*item) for item in own.items()] for own in candidates]
    shared = set(settings[0]).intersection(*settings)
    names = [", ".join(s for s in own if s not in shared) for own in settings]
    uses = Counter(names)
    return [
        name if name and uses[name] == 1 else f"{name} (candidate {number})".lstrip()
        for number, name in enumerate(names)
    ]


def _share_of_splits(splits: Any) -> float:
    n_train, n_test = np.sum([list(map(len, split)) for split in splits], axis=0)
    return float(n_test / (n_train + n_test))


def _share_of_shuffles(splitter: Any, default: float) -> float | None:
    """None if it depends on the number of rows, which a search does not keep."""
    test, train = splitter.test_size, splitter.train_size
    if isinstance(test, Integral) != isinstance(train, Integral):
        return None
    if train is None:
        return float(test or default)
    return float(1 - train if test is None else test / (test + train))


def _held_out_share(search: Any) -> float | None:
    """The test rows as a share of the rows in a split, if the splitter tells it."""
    cv = search.cv
    if cv is None or isinstance(cv, (Integral, *_EQUAL_FOLDS)):
        return float(getattr(cv, "n_repeats", 1) / search.n_splits_)
    if isinstance(cv, model_selection.GroupShuffleSplit):
        return _share_of_shuffles(cv, 0.2)
    if isinstance(
        cv, model_selection.ShuffleSplit | model_selection.StratifiedShuffleSplit
    ):
        return _share_of_shuffles(cv, 0.1)
    if isinstance(cv, model_selection.PredefinedSplit):
        return _share_of_splits(cv.split())
    return _share_of_splits(cv) if isinstance(cv, list | tuple) else None


def _of_search(search: Any, metric: Any) -> ModelScores:
    check_is_fitted(search)
    results = search.cv_results_
    if "n_resources" in results:
        raise ValueError(
            "A halving search scores its candidates on different amounts of data, so "
            "they cannot be compared. Run GridSearchCV on its last candidates."
        )
    chosen = _choose_metric(results, "split0_test_", metric, search.refit)
    folds = [results[f"split{k}_test_{chosen}"] for k in range(search.n_splits_)]
    table = pd.DataFrame(folds, columns=_candidate_names(results["params"]))
    if chosen == "score" and isinstance(search.scoring, str):
        chosen = search.scoring
    return ModelScores(table, True, _held_out_share(search), chosen)


def _table_of(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Put the models' scores side by side, by position."""
    check_row_order(**{f"scores[{quote(name)}]": own for name, own in columns.items()})
    scores = {
        name: as_numbers(own, f"The column of scores {quote(name)}", hint=_LAYOUT)
        for name, own in columns.items()
    }
    by_length = {len(own): name for name, own in scores.items()}
    if len(by_length) > 1:
        lengths = ", ".join(f"{quote(name)} has {n:,}" for n, name in by_length.items())
        raise ValueError(
            f"The models have unequal numbers of scores: {lengths}. Score every model "
            "on the same folds, items or data sets."
        )
    if counters := [name for name, own in scores.items() if _numbers_rows(own)]:
        raise ValueError(f"{listing(counters)} only numbers the rows. {_LAYOUT}")
    names = pd.Index(list(scores), tupleize_cols=False)
    return pd.DataFrame(dict(enumerate(scores.values()))).set_axis(names, axis=1)


def _numbers_rows(values: np.ndarray) -> bool:
    if len(values) < _FEWEST_NUMBERED or values[0] not in (0, 1):
        return False
    return bool((np.diff(values) == 1).all())


def _of_results(results: Mapping[Any, Any], metric: Any) -> ModelScores:
    """Read what `cross_validate` returned for each model."""
    chosen = _choose_metric(next(iter(results.values())), "test_", metric)
    if lacking := [k for k, own in results.items() if f"test_{chosen}" not in own]:
        raise ValueError(
            f"{listing(lacking)} has no scores of {quote(chosen)}. Pass the same "
            "scoring to cross_validate for every model."
        )
    table = _table_of({name: own[f"test_{chosen}"] for name, own in results.items()})
    known = {name: own["indices"] for name, own in results.items() if "indices" in own}
    if not known:
        return ModelScores(table, True, None, chosen)
    first_name, first = next(iter(known.items()))
    for name, own in known.items():
        if not all(map(np.array_equal, own["test"], first["test"])):
            raise ValueError(
                f"{quote(name)} and {quote(first_name)} were scored on different "
                "folds. Pass one splitter with a fixed random_state for every model."
            )
    share = _share_of_splits(zip(first["train"], first["test"], strict=True))
    return ModelScores(table, True, share, chosen)


def _read(scores: Any, metric: Any) -> ModelScores:
    if hasattr(scores, "cv") and hasattr(scores, "refit"):
        return _of_search(scores, metric)
    is_mapping = isinstance(scores, Mapping)
    if hasattr(scores, "fit") or (is_mapping and {"params", "fit_time"} & set(scores)):
        raise InputTypeError(
            "scores must be a search itself, a mapping from each model's name to its "
            "scores or its result of cross_validate, or a table of scores."
        )
    if is_mapping and scores and all(isinstance(v, Mapping) for v in scores.values()):
        return _of_results(scores, metric)
    if metric is not None:
        raise ValueError(
            "metric chooses among the metrics of a search or of cross_validate, and "
            "these are plain scores. Leave it out."
        )
    columns = scores if is_mapping else split_columns(as_table(scores))
    try:
        return ModelScores(_table_of(columns))
    except InputTypeError as error:
        raise InputTypeError(f"{error} {_LAYOUT}") from None


def read_scores(scores: Any, metric: Any) -> ModelScores:
    """Read complete scores of at least two models, on at least two rows."""
    found = _read(scores, metric)
    n_rows, n_models = found.table.shape
    if min(n_rows, n_models) < 2:
        raise ValueError(
            "A comparison needs at least two models and two scores of each; got "
            f"{n_models} and {n_rows}. Add models, or folds or items."
        )
    if len(failed := found.table.columns[~np.isfinite(found.table).all()]):
        remedy = "Leave out those models, or the rows in which any score is missing."
        if found.is_of_folds:
            remedy = (
                'Their fits failed. Drop them, or see why with error_score="raise".'
            )
        raise ValueError(f"Some scores of {listing(failed)} are missing. {remedy}")
    return found

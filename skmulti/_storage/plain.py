"""Write values as NumPy arrays, numbers, strings and containers, and read them back.

Anything else becomes the tuple (`MARK`, its kind, its parts). No class of pandas,
pyarrow or SciPy is named in a pickle, and none of our private ones, so it opens
whichever versions are installed. Other objects, such as trees, nested estimators and
whatever else a user gave as a parameter, pickle themselves.
"""

import dataclasses
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.summary import Summary
from .._data.design import Sample
from .._data.relations import RandomLayout
from .._fit.least_squares import LeastSquaresFit
from .._fit.meta import MetaFit
from .._fit.ordinal import OrdinalFit
from .._fit.robust.locations import CellLocations, ModelLocations, RobustFit
from .._fit.unequal.draws import BootstrapDraws, ResidualPool
from .._fit.unequal.fitter import SelectedFit
from .._inference.fit import (
    ComparedMeans,
    Fit,
    NormalFit,
    RandomEffects,
    Scores,
)
from .._inference.integrated import IntegratedFit
from .._inference.standardised import StandardisedFit
from .._model.cells import Cells, CovariateMoments, Power, Triangles
from .._model.count_likelihood import CountLikelihood
from .._model.family import FAMILIES, Family, NegativeBinomial
from .._model.fitted import (
    CellCoefficients,
    DenseCoefficients,
    FittedModel,
    Predictor,
    Within,
)
from .._model.leverages import Leverages
from .._model.linear.weighted import Parameters
from .._model.ordinal_likelihood import OrdinalLikelihood
from .._model.rows import Profiles, Rows
from .._model.variances import Approximation, Variances

MARK = "<skmulti>"

# Each record's stored names, in the order of its fields. A field can be renamed freely.
# A new one goes last, with a default for the pickles that lack it. A dash is skipped.
_FIT = "sample model effects dispersions log_likelihood profile seed scores means"
_FIT += " - - - aic deviation"
_STANDARDISED = f"{_FIT} cell_size population averages excess"
_SAMPLE = (
    "cells rows profiles - - terms family outcomes facts legend - - - - species_means"
)
_LOCATIONS = "coefficients terms method shape doubts"
RECORDS: dict[str, tuple[type, str]] = {
    "summary": (Summary, "title facts table notes"),
    "fit": (Fit, _FIT),
    "normal_fit": (NormalFit, _FIT),
    "least_squares_fit": (LeastSquaresFit, _FIT),
    "meta_fit": (MetaFit, f"{_FIT} between"),
    "selected_fit": (SelectedFit, f"{_FIT} has_dropped"),
    "robust_fit": (RobustFit, f"{_FIT} method shape locations"),
    "random_effects": (RandomEffects, "layout table"),
    "random_layout": (RandomLayout, "columns labels codes slopes"),
    "scores": (Scores, "observed critical"),
    "sample": (Sample, _SAMPLE),
    "cells": (
        Cells,
        "names levels categories ordered codes n mean sum_sq center scale weight "
        "n_omitted omitted_labels known_var covariates of_covariates set_aside "
        "precision link response powers stands_for",
    ),
    "ordinal_fit": (OrdinalFit, f"{_FIT} cuts counts"),
    "ordinal_likelihood": (OrdinalLikelihood, "design free rank size estimate"),
    "power": (Power, "base exponent origin"),
    "rows": (Rows, "cell y used x frequency precision"),
    "count_likelihood": (CountLikelihood, "family design free rate size estimate"),
    "covariate_moments": (CovariateMoments, "center scale mean overall_mean triangles"),
    "triangles": (Triangles, "rows cell pivot residual_sum_sq"),
    "profiles": (
        Profiles,
        "within within_sizes between values deviations owner rounding",
    ),
    "model": (
        FittedModel,
        "cells terms coefficients variances predictor within draws facts",
    ),
    "cell_coefficients": (CellCoefficients, "cells terms values weights"),
    "dense_coefficients": (DenseCoefficients, "cells parameters"),
    "parameters": (
        Parameters,
        "terms combinations covariates estimate root own_var probes",
    ),
    "variances": (Variances, "values cell cell_df notes pooled_df rank approximation"),
    "approximation": (Approximation, "method slopes plain least_df"),
    "leverages": (
        Leverages,
        "is_clustered spreads factors gains starts counts unseen quartic tails",
    ),
    "predictor": (Predictor, "terms dispersion fitted fitted_var parameters"),
    "within": (Within, "profiles roots root_of of_means"),
    "bootstrap_draws": (BootstrapDraws, "corrects pool doubts sigma"),
    "residual_pool": (ResidualPool, "pool n cell to_slopes"),
    "cell_locations": (CellLocations, f"{_LOCATIONS} variance"),
    "model_locations": (
        ModelLocations,
        f"{_LOCATIONS} given_shape dispersion residual_sizes",
    ),
    "compared_means": (
        ComparedMeans,
        "groups columns alpha within averaged scale ranks slope",
    ),
    "standardised_fit": (StandardisedFit, _STANDARDISED),
    "integrated_fit": (IntegratedFit, f"{_STANDARDISED} covariances covariance_root"),
}
_KIND_OF = {cls: kind for kind, (cls, _) in RECORDS.items()}
_Class = TypeVar("_Class", bound=type)
_ATOMS = (type(None), bool, int, float, str)
_PLAIN_ARRAYS = ("empty", "string", "integer", "floating", "boolean")
# Text is an object before pandas 3.
_TEXT = "str" if int(pd.__version__.split(".")[0]) >= 3 else object


def stored_as(kind: str, names: str) -> Callable[[_Class], _Class]:
    """Add a record of a later package. A `Fit` names only the fields that it adds."""

    def register(cls: _Class) -> _Class:
        RECORDS[kind] = cls, f"{_FIT} {names}" if issubclass(cls, Fit) else names
        _KIND_OF[cls] = kind
        return cls

    return register


@cache
def stored_names(kind: str) -> dict[str, str]:
    """The attribute of a record that each stored name stands for."""
    cls, names = RECORDS[kind]
    attributes = list(inspect.signature(cls).parameters)
    if dataclasses.is_dataclass(cls):  # whose signature puts keywords last
        attributes = [own.name for own in dataclasses.fields(cls)]
    pairs = zip(names.split(), attributes, strict=True)
    return {name: attribute for name, attribute in pairs if name != "-"}


def _take_apart_label(value: Any) -> tuple[Any, ...] | None:
    match value:
        case pd.Timestamp(tz=zone):
            name = getattr(zone, "key", None) or getattr(zone, "zone", None)
            return "time", value.to_datetime64(), name or zone
        case pd.Timedelta():
            return "duration", value.to_timedelta64()
        case pd.Period():
            return "period", value.ordinal, value.freqstr
        case pd.Interval():
            return "interval", value.left, value.right, value.closed
    return ("missing", str(value)) if value is pd.NA or value is pd.NaT else None


def _values_of(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _take_apart(value: Any) -> tuple[Any, ...] | None:
    """The kind and the parts of a value; None if it is stored as it is."""
    if kind := _KIND_OF.get(type(value)):
        parts = stored_names(kind).items()
        return "record", kind, {name: getattr(value, field) for name, field in parts}
    match value:
        case NegativeBinomial() if np.ndim(value.excess):
            return "negative_binomial", value.excess
        case Family():
            return "family", value.name
        case pd.DataFrame():
            columns = [_values_of(column) for _, column in value.items()]
            return "table", columns, value.index, value.columns, dict(value.attrs)
        case pd.Series():
            return "series", _values_of(value), value.index, value.name
        case pd.MultiIndex():
            levels, codes = list(value.levels), list(value.codes)
            return "multi_index", levels, codes, list(value.names)
        case pd.RangeIndex():
            return "range", value.start, value.stop, value.step, value.name
        case pd.Index():
            return "index", _values_of(value), value.name
        case pd.Categorical():
            return "categorical", value.codes, value.categories, value.ordered
        case pd.api.extensions.ExtensionArray():
            return "typed", np.asarray(value.astype(object)), str(value.dtype)
        case sparse.csr_array():
            return "sparse", value.data, value.indices, value.indptr, value.shape
        case np.ndarray() if value.dtype == object:
            is_plain = (
                pd.api.types.infer_dtype(value.ravel(), skipna=False) in _PLAIN_ARRAYS
            )
            return None if is_plain else ("objects", list(value.ravel()), value.shape)
    return _take_apart_label(value)


def record(kind: str, parts: dict[str, Any]) -> Any:
    """Make a record from its parts, which go by their stored names."""
    cls, attributes = RECORDS[kind][0], stored_names(kind)
    return cls(**{attributes[name]: part for name, part in parts.items()})


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name, copy=True)


def _table(values: list[Any], index: pd.Index, columns: pd.Index, attrs: Any) -> Any:
    table = pd.DataFrame(
        dict(enumerate(map(_series, values))), pd.RangeIndex(len(index))
    )
    table.index, table.columns, table.attrs = index, columns, attrs
    return table


def _typed(values: np.ndarray, dtype: str) -> Any:
    try:
        return _values_of(pd.Series(values, dtype=_TEXT if dtype == "str" else dtype))
    except (ImportError, NameError, NotImplementedError, TypeError, ValueError):
        # The type needs pyarrow, or has no name that pandas can read.
        return _values_of(pd.Series(values).infer_objects())


def _time(utc: np.datetime64, zone: Any) -> pd.Timestamp:
    time = pd.Timestamp(utc)
    return time if zone is None else time.tz_localize("UTC").tz_convert(zone)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "record": record,
    "family": FAMILIES.get,
    "negative_binomial": NegativeBinomial,
    "table": _table,
    "series": _series,
    "multi_index": lambda levels, codes, names: pd.MultiIndex(
        levels, codes, names=names, verify_integrity=False
    ),
    "range": lambda start, stop, step, name: pd.RangeIndex(
        start, stop, step, name=name
    ),
    "index": lambda values, name: pd.Index(
        values, values.dtype, name=name, tupleize_cols=False
    ),
    "categorical": pd.Categorical.from_codes,
    "typed": _typed,
    "sparse": lambda data, indices, indptr, shape: sparse.csr_array(
        (data, indices, indptr), shape=shape
    ),
    "objects": lambda items, shape: np.fromiter(items, object).reshape(shape),
    "time": _time,
    "duration": pd.Timedelta,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "missing": lambda text: pd.NaT if text == "NaT" else pd.NA,
}


class _Walk:
    """Converts the contents of containers. What was shared stays shared."""

    def __init__(self) -> None:
        # Holding each original keeps its id from being used again.
        self._done: dict[int, tuple[Any, Any]] = {}

    def _convert(self, value: Any) -> Any:
        raise NotImplementedError

    def _visit(self, value: Any) -> Any:
        if type(value) in _ATOMS:
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, self._convert(value)
        return self._done[id(value)][1]

    def _contents(self, value: Any) -> Any:
        if type(value) is dict:
            return {self._visit(key): self._visit(item) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(map(self._visit, value))
        return value


class Writer(_Walk):
    """Makes the values of one estimator plain."""

    write = _Walk._visit

    def _convert(self, value: Any) -> Any:
        parts = _take_apart(value)
        return self._contents(value if parts is None else (MARK, *parts))


class Reader(_Walk):
    """Undoes what a `Writer` did."""

    read = _Walk._visit

    def _convert(self, value: Any) -> Any:
        value = self._contents(value)
        first = value[0] if type(value) is tuple and value else None
        is_marked = isinstance(first, str) and first == MARK
        return self._build(*value[1:]) if is_marked else value

    def _build(self, kind: str, *parts: Any) -> Any:
        return _BUILDERS[kind](*parts)

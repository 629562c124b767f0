"""The analysis of ratings and other ordered classes."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.utils import ClassifierTags

from .._base.estimator import estimator_class
from .._core.typing import Floats
from .._data.design import Design, Sample
from .._data.labels.levels import as_index, locate, read_factor
from .._data.numbers import as_numbers, refuse_missing
from .._data.outcomes import as_column
from .._data.tables import check_row_order
from .._fit.ordinal import OrdinalFit, fit_ordinal, sorting_order
from .._inference.fit import Fit
from .._model.family import FAMILIES
from ._base import ModelEstimator


@estimator_class
class OrdinalAnova(ModelEstimator):
    """Test which factors affect a rating, a grade or another ordered class.

    This is the proportional-odds model. Each term multiplies the odds of being in a
    higher class, by the same amount wherever the scale is cut. So `compare` gives
    cumulative odds ratios, and the distances between the classes do not matter.

    `y` is an ordered categorical, or whole numbers. Read more in :doc:`/guide/counts`.

    Parameters
    ----------
    %(cluster)s
    ss_type : {1, 2, 3}, default=2
        Which other terms each term is adjusted for, as in :class:`Anova`.
    %(terms)s
    %(max_order)s
    covariates : str or list, default=None
        The numeric columns of `X` that get a slope.
    %(term_alpha)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each term, with the `deviance` that the fit loses without it.
        `statistic` is the likelihood ratio χ² on `df` degrees of freedom or, with
        `cluster`, an F with `df_error` too. `pvalue` and `reject` follow.
    classes_ : ndarray
        The classes that occur. They are sorted, as scikit-learn's metrics need, so text
        is in the order of the alphabet.
    thresholds_ : Series
        The log odds of being in each class or a lower one, for an average row. The
        classes are in their own order here.
    %(likelihoods)s
    terms_ : list
        The terms of the model.
    %(slopes_)s
    cells_ : DataFrame
        The size `n` of each cell, and the `mean` and `var` of its classes, counted from
        0.
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    Notes
    -----
    `transform` gives the expected class, counted from 0. The means of `compare` are the
    log odds of being above the class that is nearest to the median.

    References
    ----------
    McCullagh (1980).

    Examples
    --------
    >>> from skmulti import OrdinalAnova
    >>> X = [["control"]] * 6 + [["drug"]] * 6
    >>> model = OrdinalAnova().fit(X, [1, 1, 1, 2, 2, 3, 1, 2, 2, 3, 3, 3])
    >>> print(model.compare().table_["ratio"].round(1).item())
    5.0
    """

    cluster: Any = None
    ss_type: int = 2
    covariates: Any = None

    _why_rows_are_needed = "OrdinalAnova needs every observation at once. Call fit."

    @property
    def _design(self) -> Design:
        return replace(super()._design, family=FAMILIES["ordinal"])

    @property
    def _classes(self) -> pd.Index:
        return as_index(self._fitted.sample.outcomes or [])

    def _probabilities(self, X: Any) -> Floats:
        """Those of the classes in their own order."""
        factors = self._read_new_rows(X)
        return cast(OrdinalFit, self._fitted).probabilities(factors)

    def _fit(self, sample: Sample) -> Fit:
        return fit_ordinal(sample)

    def predict_proba(self, X: Any) -> Floats:
        """Give the probability of each class.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The columns are in the order of `classes_`.
        """
        return self._probabilities(X)[:, sorting_order(self._classes)]

    def predict(self, X: Any) -> Any:
        """Predict the most probable class.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        best = self._probabilities(X).argmax(axis=1)
        return self._classes.to_numpy()[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Measure the share of the rows whose class `predict` gives.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_samples, n_factors)
            The same columns as in `fit`.
        y : array-like of shape (n_samples,)
            The classes. With ``nan_policy="omit"``, missing values are skipped.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the score.

        Returns
        -------
        float
            The accuracy.
        """
        best = self._probabilities(X).argmax(axis=1)
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        factor = read_factor(as_column(y, len(best)), "y")
        present = factor.codes >= 0
        if self.nan_policy == "raise":
            refuse_missing({"y": int(np.count_nonzero(~present))})
        weights: Floats = np.ones(len(best))
        if sample_weight is not None:
            weights = as_numbers(sample_weight, "sample_weight", len(best))
        observed = locate(self._classes, factor.labels)[factor.codes]
        return float(np.average(observed == best, weights=weights * present))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.regressor_tags = "classifier", None
        tags.classifier_tags = ClassifierTags()
        return tags

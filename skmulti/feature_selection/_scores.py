"""The tests of DifferentialExpression, as a score function."""

from typing import Any

from .._core.typing import Floats
from ._expression import DifferentialExpression


def expression_scores(
    X: Any,
    y: Any,
    *,
    method: str = "auto",
    shape: float | str = "auto",
    nan_policy: str = "raise",
) -> tuple[Floats, Floats]:
    """Score genes for scikit-learn's selectors, such as `SelectKBest`.

    The tests are those of :class:`~skmulti.DifferentialExpression`. To change an
    option, pass the selector ``functools.partial(expression_scores, method="t")``.

    Read more in :doc:`/guide/expression`.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_genes)
        Log expression.
    y : array-like of shape (n_samples,)
        The class of each sample.
    method : str, default="auto"
        The test for each gene, such as "moderated_t", "huber", "t" or "welch".
    shape : "auto" or float, default="auto"
        How long the tails of the errors are, for "mml" and for the choice that
        ``method="auto"`` makes. A smaller shape means longer tails.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or each gene uses the values that it has.

    Returns
    -------
    scores, pvalues : ndarray of shape (n_genes,)
        The size of each gene's z-score, and its p-value; NaN if it cannot be tested.

    Examples
    --------
    >>> from sklearn.feature_selection import SelectKBest
    >>> from skmulti.datasets import make_expression
    >>> from skmulti.feature_selection import expression_scores
    >>> X, y, _ = make_expression(n_genes=500, random_state=0)
    >>> SelectKBest(expression_scores, k=5).fit_transform(X, y).shape
    (20, 5)
    """
    model = DifferentialExpression(method=method, shape=shape, nan_policy=nan_policy)
    return model.fit(X, y).scores_, model.pvalues_

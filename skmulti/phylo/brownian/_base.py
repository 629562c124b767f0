"""What the estimators of Brownian trees share."""

from abc import ABCMeta, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._base.estimator import Estimator, all_or_nothing
from ..._core.messages import listing, warn
from ..._core.summary import Summary
from ..._core.typing import Floats
from ..._inputs.matrix import read_matrix
from ..._numerics.threads import one_blas_thread
from .._nodes import is_leaf, preorder
from .._tree import Support, Tree, edge_table, with_support
from ._model import FLOOR, Edges, Fit, Moments, squared_distances
from ._orientation import orientation_notes

MAX_TAXA = 2000
_LAYOUT = "characters by taxa"


class Estimate(NamedTuple):
    """A tree in working units, and the support of its clades."""

    fit: Fit
    support: Support


class _Diagnosis(NamedTuple):
    """What breaks the model, and whether it makes the likelihood unbounded."""

    notes: list[str]
    unbounded: bool


def as_tree(edges: Edges, names: list[str], unit: float = 1.0) -> Tree:
    """Name the taxa, and scale the lengths."""
    return Tree(
        edges.parent,
        names + [""] * (len(edges.parent) - len(names)),
        edges.lengths * unit,
    )


def as_edges(tree: Tree, names: list[str]) -> Edges:
    """A tree's topology with the taxa first, in the order of their names."""
    position = dict(zip(tree.leaf_names, tree._leaves, strict=True))
    parent = tree.parent
    order = np.append(
        [position[name] for name in names], np.flatnonzero(~is_leaf(parent))
    )
    return Edges(
        np.append(np.argsort(order), -1)[parent[order]], np.full(len(order), 0.2)
    )


class BrownianTree(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator, metaclass=ABCMeta
):
    """An estimator of the tree along which continuous characters have drifted."""

    _title: str

    def _check_params(self) -> None:
        """Check the parameters that do not depend on the data."""

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "tree_"):
            self._support: Support = dict(self.support_)

    @abstractmethod
    def _estimate(self, values: Floats, moments: Moments, names: list[str]) -> Estimate:
        """Find the tree of some characters that are centred and scaled."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the tree.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            One row per character, such as a gene. Column names label the leaves.
        y : None
            It plays no part in the fit. Class labels suggest that `X` holds samples
            in rows, and bring a warning.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        with all_or_nothing(self), one_blas_thread():
            values, labels = read_matrix(self, X, _LAYOUT, reset=True)
            names = [str(label) for label in labels]
            _check_size(values)
            center = float(values.mean())
            unit = float(np.abs(values - center).max())
            unit *= float(np.std((values - center) / unit))
            values = (values - center) / unit
            moments = Moments.of(values)
            diagnosis = _diagnose(values, moments, names, y)
            fit, support = self._estimate(values, moments, names)

            self.tree_ = with_support(as_tree(fit.edges, names, unit**2), support)
            self.support_ = dict(support)
            self.covariance_ = fit.covariance * unit**2
            self.root_state_ = center + unit * fit.root_state
            self.log_likelihood_ = fit.log_likelihood - values.size * np.log(unit)
            if diagnosis.unbounded:
                self.log_likelihood_ = np.nan

            # The methods read these, because users may edit the results in place.
            self._support = support
            self._whitener = fit.whitener / unit
            self._ancestry = _ancestry(fit)
            self._n_features_out = self._ancestry.shape[1]
            facts = {
                "Rows used": f"{len(values):,} characters on {len(names):,} taxa",
                "Log-likelihood": f"{self.log_likelihood_:.8g}",
                "Root state": f"{self.root_state_:.6g}",
            }
            self._report = facts, diagnosis.notes
            warn(diagnosis.notes)
        return self

    def _deviations(self, X: Any) -> Floats:
        check_is_fitted(self)
        return np.asarray(
            read_matrix(self, X, _LAYOUT, reset=False)[0] - self.root_state_
        )

    def score_samples(self, X: Any) -> Floats:
        """Give each character's log-likelihood under the fitted tree.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            Characters of the same taxa.

        Returns
        -------
        ndarray of shape (n_characters,)
            The log-likelihoods.
        """
        whitened = self._deviations(X) @ self._whitener.T
        constant = np.log(np.diag(self._whitener) / np.sqrt(2 * np.pi)).sum()
        return np.asarray(constant - np.sum(whitened**2, axis=1) / 2)

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean log-likelihood of some characters.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            Characters of the same taxa.
        y : None
            Ignored.

        Returns
        -------
        float
            The mean of `score_samples`.
        """
        return float(self.score_samples(X).mean())

    def transform(self, X: Any) -> Floats:
        """Give the expected ancestral states.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            Characters of the same taxa.

        Returns
        -------
        ndarray of shape (n_characters, n_inner_nodes)
            A column for each inner node of `tree_`, in preorder. The first is the
            common ancestor of all, and the others follow the rows of `summary`.
        """
        return np.asarray(self._deviations(X) @ self._ancestry + self.root_state_)

    def predict(self, X: Any) -> Floats:
        """Give each taxon's expected value, given the values of the others.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            Characters of the same taxa.

        Returns
        -------
        ndarray of shape (n_characters, n_taxa)
            The expected values.
        """
        deviations = self._deviations(X)
        precision = self._whitener.T @ self._whitener
        return np.asarray(
            self.root_state_
            + deviations
            - deviations @ (precision / np.diag(precision))
        )

    def summary(self) -> Summary:
        """Report the likelihood, and the length and support of each inner edge.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        facts, notes = self._report
        return Summary(
            self._title, dict(facts), edge_table(self.tree_, self._support), notes
        )


def _ancestry(fit: Fit) -> Floats:
    """The regression of the inner nodes' states on the taxa's."""
    parent, lengths = fit.edges
    order = preorder(parent.tolist())
    shared = np.zeros((len(parent) + 1, len(fit.covariance)))
    for node in order:
        shared[node] = shared[parent[node]] + lengths[node] * fit.below[node]
    inner = [node for node in order if node >= len(fit.covariance)]
    return np.asarray(fit.whitener.T @ (fit.whitener @ shared[inner].T))


def _check_size(values: Floats) -> None:
    n, n_taxa = values.shape
    if n < 2 or n_taxa < 2:
        raise ValueError(
            f"X has {n} sample(s) and {n_taxa} feature(s), but a tree takes two or "
            "more characters in rows, and two or more taxa in columns."
        )
    if n_taxa > MAX_TAXA:
        raise ValueError(
            f"X has {n_taxa:,} taxa, and the limit is {MAX_TAXA:,}. Taxa go in "
            "columns: if these are characters, transpose X with X.T."
        )
    if not np.ptp(values):
        raise ValueError("Every value of X is the same, so it holds no tree.")


def _diagnose(values: Floats, moments: Moments, names: list[str], y: Any) -> _Diagnosis:
    notes = []
    gaps = squared_distances(moments.about(0.0).T)
    twins = [
        (names[i], names[j]) for i, j in np.argwhere(np.triu(gaps < 10 * FLOOR, 1))
    ]
    if twins:
        notes.append(
            f"These taxa are identical: {listing(twins, 5)}. The likelihood is then "
            "unbounded, so it is NaN and scores mislead. Keep one of each."
        )
    flat = [
        name for name, var in zip(names, values.var(axis=0), strict=True) if var < FLOOR
    ]
    if flat:
        notes.append(
            f"These taxa have one value for every character: {listing(flat)}. The "
            "likelihood is then unbounded, so it is NaN. Drop them."
        )
    if set(names) in ({"mean", "std_error"}, {"mean", "lower", "upper"}):
        notes.append(
            f"The columns {listing(names)} look like a group estimator's output, and "
            "not taxa. Pass a matrix with a row for each character and a column for "
            "each taxon."
        )
    level_notes = _level_notes(values, moments, names)
    transposed = orientation_notes(values, y, odd_levels=bool(level_notes))
    return _Diagnosis(transposed + notes + level_notes, unbounded=bool(twins or flat))


def _level_notes(values: Floats, moments: Moments, names: list[str]) -> list[str]:
    if np.var(values.mean(axis=1)) < FLOOR:
        return [
            "Each character is centred across the taxa, which makes their covariance "
            "singular and misplaces the root. Pass the uncentred values."
        ]
    # The variance of the column means, over that of a character across the taxa.
    excess = np.var(moments.mean) / max(np.var(moments.factor, axis=1).sum(), FLOOR)
    if excess <= max(0.01, 20 / (moments.n - 1)):
        return []
    ends = names[moments.mean.argmin()], names[moments.mean.argmax()]
    return [
        f"The taxa differ in overall level, most of all {listing(ends)}, and the model "
        "reads that as ancestry. Normalise the columns first, for example with "
        "QuantileTransformer."
    ]

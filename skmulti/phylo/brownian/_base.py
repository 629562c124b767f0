"""What the estimators of Brownian trees share."""

from abc import ABCMeta, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._base.estimator import Estimator, all_or_nothing
from ..._core.messages import count, listing, warn
from ..._core.summary import Summary
from ..._core.typing import Bools, Floats, Ints
from ..._data.factors import read_factors
from ..._data.matrices.matrix import as_matrix, column_labels, matrix_values
from ..._data.numbers import refuse_missing
from ..._data.tables import check_row_order
from ..._numerics.workers import one_blas_thread
from .._tree import with_support
from ._diagnosis import Diagnosis, diagnose, find_outsiders, rootless_notes
from ._normal import Levels, Normal, filled, from_the_others, log_density
from ._rooting import as_tree
from ._search import Summit

MAX_TAXA = 2000
_LAYOUT = "characters by taxa"


class Matrix(NamedTuple):
    """The values of X, and the names of its columns."""

    values: Floats
    names: list[str]


class Centred(NamedTuple):
    """Some characters, as deviations from their root states."""

    deviations: Floats
    roots: Floats  # one column


class Taxa(NamedTuple):
    """The leaves of the tree, and the one that each column of X belongs to."""

    names: list[str]
    of_column: Ints

    @property
    def are_pooled(self) -> bool:
        """Whether any taxon has several columns."""
        return len(self.names) < len(self.of_column)


class Estimate(NamedTuple):
    """A tree in working units, and what else an estimator found."""

    summit: Summit
    support: Mapping[frozenset[str], float] = MappingProxyType({})
    rate: float = np.nan
    facts: Mapping[str, str] = MappingProxyType({})
    notes: Sequence[str] = ()


class BrownianTree(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator, metaclass=ABCMeta
):
    """An estimator of the tree along which continuous characters have drifted."""

    _title: str
    _offsets: Floats | float = 0.0  # what is taken off each column of X
    _report: Any  # only the facts and the notes, since the table comes from the tree

    def _check_params(self) -> None:
        """Check the parameters that do not depend on the data."""

    @abstractmethod
    def _estimate(self, values: Floats, taxa: Taxa) -> Estimate:
        """Find the tree of some characters that are centred and scaled."""

    def _taxa(self, columns: list[str]) -> Taxa:
        return Taxa(columns, np.arange(len(columns)))

    def _missing_remedy(self) -> str | None:
        """What to do about missing cells; None if they are accepted."""
        return 'use PhyloTreeEM(nan_policy="omit"), which treats them as unknown'

    def _takes_one_character(self) -> bool:
        return False

    def _own_results(self, estimate: Estimate, unit: float) -> dict[str, str]:
        """Set a subclass's fitted attributes, and describe them for the summary."""
        return {}

    def _read(self, X: Any, *, reset: bool) -> Matrix:
        table = as_matrix(X, _LAYOUT)
        validate_data(self, table, reset=reset, skip_check_array=True)
        values, labels = matrix_values(table, "omit"), column_labels(table)
        missing = np.isnan(values)
        if missing.any() and (remedy := self._missing_remedy()):
            where = f"X (column {listing(labels[missing.any(axis=0)], 5)})"
            refuse_missing({where: int(missing.sum())}, remedy)
        return Matrix(values, [str(label) for label in labels])

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the tree.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            One row per character, such as a gene. Column names label the leaves.
        y : None
            It plays no part in the fit. Class labels suggest that `X` holds samples
            in rows, and are refused.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, None)

    def _fit(self, X: Any, y: Any, groups: Any) -> Self:
        self._check_params()
        with all_or_nothing(self), one_blas_thread():
            given, columns = self._read(X, reset=True)
            is_used = np.asarray(~np.isnan(given).all(axis=1))
            values = given[is_used]
            _check_size(values, columns, self._takes_one_character())
            taxa = self._taxa(columns)
            cells = values[~np.isnan(values)]
            center = float(cells.mean())
            unit = float(np.abs(cells - center).max())
            unit *= float(np.std((cells - center) / unit))
            values = (values - center) / unit
            diagnosis = Diagnosis([], unbounded=False)
            if len(values) > 1:
                diagnosis = diagnose(values, columns, y, pooled=taxa.are_pooled)
            options = {} if groups is None else {"groups": _codes(groups, X, is_used)}
            estimate = self._estimate(values - diagnosis.offsets, taxa, **options)

            summit, support = estimate.summit, dict(estimate.support)
            normal = Normal.of(summit.edges, taxa.of_column, summit.within_variance)
            self.tree_ = with_support(
                as_tree(summit.edges, taxa.names, unit**2), support
            )
            self.support_ = dict(support)
            self.covariance_ = normal.covariance * unit**2
            self.root_state_ = center + unit * summit.root_state
            self.log_likelihood_ = summit.log_likelihood - cells.size * np.log(unit)
            if diagnosis.unbounded:
                self.log_likelihood_ = np.nan

            # The methods read these, because users may edit the results in place.
            self._support = support
            self._offsets = diagnosis.offsets * unit
            self._whitener = normal.whitener / unit
            self._ancestry = normal.ancestry
            self._n_features_out = self._ancestry.shape[1]
            facts = {
                "Rows used": _describe_rows(values, taxa, len(given)),
                "Log-likelihood": f"{self.log_likelihood_:.8g}",
                "Root state": f"{self.root_state_:.6g}",
                **self._own_results(estimate, unit),
                **estimate.facts,
            }
            if np.any(self._offsets):
                facts["Levels"] = (
                    f"the columns' means, which differ by {np.ptp(self._offsets):.3g}, "
                    "were made equal"
                )
            notes = [*diagnosis.notes, *estimate.notes]
            self._report = facts, notes
            warn(notes)
        return self

    def _has_own_roots(self) -> bool:
        """Whether each character gets its own root state, and not `root_state_`."""
        return False

    def _centred(self, X: Any, *, spares_outsiders: bool = True) -> Centred:
        """Take off the root states. A character far from the shared one has its own."""
        check_is_fitted(self)
        values = self._read(X, reset=False).values - self._offsets
        deviations = values - self.root_state_
        levels = Levels.of(deviations, self._whitener)
        shifts = levels.mean
        if not self._has_own_roots():
            is_outsider = find_outsiders(levels, self._ancestry[:, 0].sum())
            shifts = np.where(is_outsider & spares_outsiders, shifts, 0.0)
        return Centred(deviations - shifts[:, None], self.root_state_ + shifts[:, None])

    def score_samples(self, X: Any) -> Floats:
        """Give each character's log-likelihood under the fitted tree.

        After a fit to one character, each is scored at the fitted rate, and with the
        root state that suits it best.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            Characters of the same taxa.

        Returns
        -------
        ndarray of shape (n_characters,)
            The log-likelihoods, of the cells that are not missing.
        """
        deviations, _ = self._centred(X, spares_outsiders=False)
        return log_density(deviations, self._whitener)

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

        After a fit to several characters, a new one is taken to start from
        `root_state_`, as they did. After a fit to one, each gets its own root.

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
        deviations, roots = self._centred(X)
        states = filled(deviations, self._whitener) @ self._ancestry + roots
        warn(rootless_notes(states))
        return np.asarray(states)

    def predict(self, X: Any) -> Floats:
        """Give each taxon's expected value, given the values of the others.

        After a fit to one character, each gets its own root, which is estimated from
        all its cells. To keep a cell out of its own prediction, make it missing.

        Parameters
        ----------
        X : array-like of shape (n_characters, n_taxa)
            Characters of the same taxa.

        Returns
        -------
        ndarray of shape (n_characters, n_taxa)
            The expected values, for missing cells too.
        """
        deviations, roots = self._centred(X)
        expected = roots + self._offsets + from_the_others(deviations, self._whitener)
        warn(rootless_notes(expected))
        return np.asarray(expected)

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
            self._title, dict(facts), self.tree_._edge_table(self._support), notes
        )


def _codes(groups: Any, X: Any, is_used: Bools) -> Ints:
    """Number the groups of the characters that are used."""
    check_row_order(X=X, groups=groups)
    labels = read_factors(groups, allow_1d=True)
    if labels.n_rows == len(is_used) and len(labels.columns) == 1:
        codes = labels.columns[0].codes[is_used]
        if 0 <= codes.min() < codes.max():
            return np.unique(codes, return_inverse=True)[1]
    raise ValueError(
        f"groups must give one label for each of the {len(is_used):,} rows of X, with "
        "none missing and at least two different ones."
    )


def _describe_rows(values: Floats, taxa: Taxa, n_given: int) -> str:
    text = f"{count(len(values), 'character')} on {len(taxa.names):,} taxa"
    if taxa.are_pooled:
        text += f", from {values.shape[1]:,} individuals"
    if n_missing := int(np.isnan(values).sum()):
        text += f"; {count(n_missing, 'missing cell')} treated as unknown"
    if n_empty := n_given - len(values):
        text += f"; {count(n_empty, 'row')} without any value omitted"
    return text


def _check_size(values: Floats, names: list[str], takes_one_character: bool) -> None:
    n, n_taxa = values.shape
    if n < (1 if takes_one_character else 2) or n_taxa < 2:
        raise ValueError(
            f"X has {n} sample(s) and {n_taxa} feature(s), but a tree takes "
            "two or more characters in rows, and two or more taxa in columns. For one "
            "character on a known tree, pass it as a row to PhyloTreeEM(topology=tree)."
        )
    if n_taxa > MAX_TAXA:
        raise ValueError(
            f"X has {n_taxa:,} taxa, and the limit is {MAX_TAXA:,}. Taxa go in "
            "columns: if these are characters, transpose X with X.T."
        )
    if np.nanmin(values) == np.nanmax(values):
        raise ValueError("Every value of X is the same, so it holds no tree.")
    empty = np.flatnonzero(np.isnan(values).all(axis=0))
    if empty.size and n > 1:
        raise ValueError(
            f"These columns of X have no values: {listing(names[j] for j in empty)}. "
            "Nothing can place them in a tree, so drop them."
        )

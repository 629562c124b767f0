"""Select the genes whose expression differs between classes."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import all_or_nothing
from .._base.results import TableEstimator, in_original_order
from .._core.labels import difference_labels
from .._core.messages import count, label, listing, warn
from .._core.params import check_alpha, check_choice, check_integer
from .._core.summary import Summary
from .._core.typing import Bools, Floats, Ints
from .._inputs.matrix import read_classes, read_matrix
from .._linear.columns import ClassColumns
from .._numerics.spread import spread_line
from ..robust._family import check_shape
from ..signs import SignErrorController
from ._gene_tests import METHODS, compare_classes, fit_classes, make_plan

MAX_CONTRASTS = 20_000_000  # pairs of classes times genes
_TITLE = "Differential expression"
_LEGENDS = {
    "anova": "One variance for all genes makes these p-values far too small "
    "for the variable ones. The method is here for comparison only.",
    "sam": "P-values hold their level over all genes together, not for each alone.",
}


class DifferentialExpression(SelectorMixin, TableEstimator):
    """Test every gene for a difference between classes, and select some.

    Samples must be independent, and expression normalised and on a log scale. Read
    more in :doc:`/guide/robust`.

    Parameters
    ----------
    method : str, default="auto"
        "auto" takes "moderated_t", or "huber" if the tails are long, and gives each
        class its own variance if their spreads clearly differ. The others are "t",
        "welch", "bayes_t", "sam", "anova", "w24", "mml" and "amml".
    selection : {"fdr", "sign", "k_best"}, default="fdr"
        Hold the false discovery rate at `alpha`, hold the share of wrong signs at
        `alpha`, or take the `k` genes with the least p-values.
    alpha : float, default=0.05
        The error rate.
    k : int, default=50
        The number of genes for "k_best"; fewer if fewer can be tested.
    shape : "auto" or float, default="auto"
        The shape of the errors, for "mml" and for the choice that "auto" makes.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or each gene uses the values it has.

    Attributes
    ----------
    table_ : DataFrame
        By gene: `group`, `reference`, `estimate` (group minus reference, so the second
        class minus the first), `std_error`, `statistic`, `df`, `pvalue`,
        `adjusted_pvalue` (Benjamini-Hochberg), `z` and `selected`. With more than two
        classes, a row is the gene's most significant pair, adjusted for the others.
        A gene that cannot be tested is NaN, and is never selected.
    pairs_ : DataFrame
        By gene and contrast, `estimate` to `pvalue` for every pair of classes.
    scores_ : ndarray of shape (n_genes,)
        The size of `z`, which still ranks genes where p-values underflow.
    pvalues_ : ndarray of shape (n_genes,)
        The p-values, not adjusted for the number of genes.
    classes_ : ndarray of shape (n_classes,)
        The classes, in a categorical's order or else the natural one.
    method_ : str
        The method used.
    pooled_ : bool
        Whether the classes shared each gene's variance.
    shape_ : float
        The shape used, or NaN if the method needs none.
    prior_df_, prior_var_ : float
        The prior of the variances, if they were pooled and moderated; otherwise NaN.
    n_features_in_ : int
        The number of genes.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Ülgen (2010); Smyth (2004).

    Examples
    --------
    >>> from skmulti import DifferentialExpression
    >>> from skmulti.datasets import make_expression
    >>> X, y, effects = make_expression(n_genes=2000, random_state=0)
    >>> DifferentialExpression(selection="k_best", k=10).fit_transform(X, y).shape
    (20, 10)
    """

    def __init__(
        self,
        *,
        method: str = "auto",
        selection: str = "fdr",
        alpha: float = 0.05,
        k: int = 50,
        shape: float | str = "auto",
        nan_policy: str = "raise",
    ) -> None:
        self.method = method
        self.selection = selection
        self.alpha = alpha
        self.k = k
        self.shape = shape
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any) -> Self:
        """Test the genes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_genes)
            Log expression, with samples in rows.
        y : array-like of shape (n_samples,)
            The class of each sample.

        Returns
        -------
        self
            The fitted selector.
        """
        check_choice("method", self.method, METHODS)
        check_choice("selection", self.selection, ("fdr", "sign", "k_best"))
        check_alpha(self.alpha)
        check_integer("k", self.k)
        check_shape(self.shape, allow_auto=True)
        with all_or_nothing(self):
            values, genes = read_matrix(self, X, "samples by genes", reset=True, y=y)
            codes, classes, notes = read_classes(X, y, values.shape, self.nan_policy)
            _check_classes(classes, len(genes))
            genes = genes.to_flat_index()
            columns = ClassColumns(values, codes)
            plan = make_plan(columns, self.method, self.shape)
            fit = fit_classes(columns, plan)
            results = compare_classes(columns, plan, fit)
            table = self._best_pairs(results, genes, classes)

            self.pairs_ = _all_pairs(results, genes, classes)
            self.pvalues_ = table["pvalue"].to_numpy(copy=True)
            self.scores_ = np.abs(table["z"].to_numpy())
            self.classes_ = classes.to_numpy()
            self.method_, self.pooled_, self.shape_ = plan
            self.prior_var_ = self.prior_df_ = np.nan
            prior = fit.variances[0]
            if plan.pooled and not np.isnan(prior.prior_var):
                self.prior_var_ = prior.prior_var * columns.scale * columns.scale
                self.prior_df_ = prior.prior_df

            notes += _gene_notes(columns, genes, np.isnan(self.pvalues_))
            notes += _design_notes(plan.method, columns)
            legend = [_LEGENDS[plan.method]] if plan.method in _LEGENDS else []
            facts = self._facts(table, codes, classes, columns)
            if len(classes) == 2:
                (facts["Estimate"],) = difference_labels(classes, [1], [0])
            self._publish(_TITLE, facts, table, legend + notes)
            warn(notes)
        return self

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "table_"):
            facts, notes = vars(self)["_report"]
            genes, contrasts = self.pairs_.index.levels
            if len(self.classes_) == 2:
                facts = {**facts, "Estimate": contrasts[0]}
            table = in_original_order(self.table_, genes)
            self._report = Summary(_TITLE, facts, table, notes)

    def _best_pairs(
        self, results: dict[str, Floats], genes: pd.Index, classes: pd.Index
    ) -> pd.DataFrame:
        """Each gene's most significant pair of classes."""
        reference, group = np.triu_indices(len(classes), 1)
        best = np.nan_to_num(np.abs(results["z"]), nan=-1).argmax(axis=0)
        table = {name: x[best, np.arange(len(genes))] for name, x in results.items()}
        z = table.pop("z")
        tested, adjusted = ~np.isnan(z), np.full(len(genes), np.nan)
        adjusted[tested] = stats.false_discovery_control(table["pvalue"][tested])
        return pd.DataFrame(
            {
                "group": classes.take(group[best]).array,
                "reference": classes.take(reference[best]).array,
                **table,
                "adjusted_pvalue": adjusted,
                "z": z,
                "selected": self._select(z, adjusted, len(classes)) & tested,
            },
            index=genes.rename("gene"),
        )

    def _select(self, z: Floats, adjusted: Floats, n_classes: int) -> Bools:
        if self.selection == "k_best":
            return np.argsort(np.argsort(-np.abs(z), kind="stable")) < self.k
        if self.selection == "fdr" or np.isnan(z).all():
            return adjusted <= self.alpha
        # With several pairs, more than half of the chance findings may be errors.
        method = "loose" if n_classes == 2 else "by"
        signs = SignErrorController(method=method, alpha=self.alpha, nan_policy="omit")
        return np.asarray(signs.fit_predict(z) != 0)

    def _facts(
        self, table: pd.DataFrame, codes: Ints, classes: pd.Index, columns: ClassColumns
    ) -> dict[str, str]:
        sizes = zip(np.bincount(codes[codes >= 0]), classes, strict=True)
        used = ", ".join(f"{n:,} {label(name)}" for n, name in sizes)
        if n_missing := len(codes) * self.n_features_in_ - int(columns.n.sum()):
            used += f"; {count(n_missing, 'missing value')} omitted"
        rules = {
            "fdr": f"false discovery rate {self.alpha:g}",
            "sign": f"sign error rate {self.alpha:g}",
            "k_best": f"the best {self.k:,}, at no set error rate",
        }
        n_tested = table["pvalue"].count()
        n_selected = table["selected"].sum()
        variances = "pooled" if self.pooled_ else "separate"
        facts = {
            "Rows used": used,
            "Method": f"{self.method_}, {variances} variances",
            "Shape": f"{self.shape_:g}",
            "Level": rules[self.selection],
            "Selected": f"{n_selected:,} of {count(n_tested, 'gene')} tested",
        }
        return {name: text for name, text in facts.items() if text != "nan"}

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return np.array(self._table["selected"])

    def summary(self) -> Summary:
        """Report the method, the error rate and the genes, most significant first.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        strength = np.abs(self._table["z"].to_numpy())
        table = self._table.iloc[np.argsort(-strength, kind="stable")]
        if "Estimate" in self._report.facts:  # it names the only pair
            table = table.drop(columns=["group", "reference"])
        return self._summarize(table.drop(columns="z"))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _all_pairs(
    results: dict[str, Floats], genes: pd.Index, classes: pd.Index
) -> pd.DataFrame:
    """The table of every pair of classes within every gene."""
    reference, group = np.triu_indices(len(classes), 1)
    names = difference_labels(classes, group, reference)
    gene, pair = np.indices((len(genes), len(names))).reshape(2, -1)
    index = pd.MultiIndex(
        [genes, names], [gene, pair], names=["gene", "contrast"], verify_integrity=False
    )
    columns = {name: x.ravel("F") for name, x in results.items() if name != "z"}
    return pd.DataFrame(columns, index=index)


def _check_classes(classes: pd.Index, n_genes: int) -> None:
    if len(classes) < 2:
        raise ValueError(
            f"y has {len(classes)} class ({listing(classes)}), and a difference takes "
            "two. Check that y holds the labels."
        )
    if (
        len(classes) > 200
        or len(classes) * (len(classes) - 1) // 2 * n_genes > MAX_CONTRASTS
    ):
        raise ValueError(
            f"y has {len(classes):,} classes; the limits are 200, and "
            f"{MAX_CONTRASTS:,} pairs × genes. If y is continuous or an identifier, "
            "bin it."
        )


def _design_notes(method: str, columns: ClassColumns) -> list[str]:
    notes, sizes = [], columns.n.max(axis=1)
    if method in ("welch", "bayes_t") and sizes.min() < min(5, sizes.max() / 1.9):
        notes.append(
            "With a class of under five beside one twice its size, this method's "
            "smallest p-values are several times too small. Prefer the default."
        )
    level, variance = columns.level, columns.sum_sq.sum(axis=0)
    usable = (level > 0) & (variance > 0)
    if usable.sum() >= 100 and level.max() > max(100, 20 * np.median(level[usable])):
        slope, _ = spread_line(level[usable], np.sqrt(variance[usable]))
        if slope > 0.4 and np.quantile(level, 0.1) >= 0:
            notes.append(
                "The spread of the genes grows with their level, as in raw counts or "
                "intensities. Normalise them and take logs first."
            )
    return notes


def _gene_notes(columns: ClassColumns, genes: pd.Index, untested: Bools) -> list[str]:
    notes = []
    if (constant := ~columns.varies).any():
        notes.append(
            f"Constant genes are NaN and never selected: {listing(genes[constant], 5)}."
        )
    if (flat := columns.varies & untested).any():
        notes.append(
            "These genes vary but cannot be tested, for too few values or too many "
            f"ties within a class: {listing(genes[flat], 5)}. "
            "They are NaN."
        )
    return notes


def expression_scores(
    X: Any,
    y: Any,
    *,
    method: str = "auto",
    shape: float | str = "auto",
    nan_policy: str = "raise",
) -> tuple[Floats, Floats]:
    """Score genes for `SelectKBest`, `SelectFdr` and their kin.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_genes)
        Log expression.
    y : array-like of shape (n_samples,)
        The class of each sample.
    method, shape, nan_policy
        As in :class:`~skmulti.DifferentialExpression`. Set them with
        `functools.partial`.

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

"""Infer the signs of many effects at a controlled rate of error."""

from dataclasses import field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base.estimator import Estimator, all_or_nothing, estimator_class
from .._core.messages import count, listing, quote, warn
from .._core.params import (
    check_alpha,
    check_between,
    check_choice,
    check_flag,
    check_nan_policy,
)
from .._core.summary import Summary
from .._core.typing import Floats
from .._data.matrices.matrix import as_matrix, column_labels, matrix_values
from .._data.tables import is_record_array
from . import _effect_tables, _posteriors, _rules
from ._atoms import Atoms, check_prior
from ._decisions import NAMES, FamilyFit, Procedure
from ._doubts import check_z_scores, few_effects_legend

_GUARANTEES = {
    "by": "The expected share of wrong signs is at most alpha, even if zeros count.",
    "loose": "The expected share of wrong signs is at most alpha, if none is zero.",
    "loose_exact": "The chance that an inferred sign is wrong is at most alpha.",
    "tight": "The share of wrong signs is about alpha, if the prior is right.",
    "posterior": "The share of wrong signs is about alpha, if the prior is right.",
    "fixed": "alpha is the level of each test; the share of wrong signs is not held.",
}
_TITLE = "Sign error control"
_POSTERIOR_LEGEND = (
    "shrunken, its {level:g}% interval and sign_error are right on average over the "
    "effects, if the prior is right."
)
_LEAN_LEGEND = (
    "A sign rests on the lean if lean=False would not give it. A bias shared by the "
    "z-scores looks like a lean, so use lean=False if they are correlated, as those "
    "of genes are."
)


class _ZScores(NamedTuple):
    """X as a table, its z-scores by family, and any warnings from reading it."""

    table: Any
    z: Floats
    notes: list[str]
    source: str = ""  # how a table of effects gave its z-scores
    units: _effect_tables.Units | None = None  # of that table


@estimator_class
class SignErrorController(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Infer as many signs as possible, while few of them are wrong.

    Given many estimated effects, this calls each one positive or negative, or leaves it
    undecided. It takes z-scores, which are estimates divided by their standard errors.
    It assumes that each z-score is its true effect plus independent standard normal
    noise.

    It also takes a table with the columns `estimate` and `std_error`, and `df` if the
    degrees of freedom are known, so the results of other estimators can be passed. A
    set of effects that is analysed together is called a family.

    Read more in :doc:`/guide/signs`.

    Parameters
    ----------
    method : str, default="loose"
        "by" applies the Benjamini-Hochberg procedure at `alpha`, and "loose" applies it
        at twice `alpha`. "loose_exact" also leaves each effect out of its own
        threshold. These three hold for effects of any size.

        "tight" and "posterior" infer more signs, but rely on `prior`. "tight" takes the
        threshold at which a share `alpha` of the signs would be wrong. "posterior"
        takes the surest effects first. It gives only the z-score's own sign, and none
        to a z-score between -1 and 1.

        "fixed" tests each effect at level `alpha`, and does not limit the share of
        wrong signs.
    alpha : float, default=0.1
        The share of inferred signs that may be wrong.
    prior : str or distribution, default="auto"
        The distribution of the true effects. "laplace" fits an
        :class:`~skmulti.signs.AsymmetricLaplace` by maximum likelihood, and
        "laplace_moments" fits it to the mean and variance of the z-scores.
        "normal_mixture" fits a cautious, symmetric
        :class:`~skmulti.signs.NormalMixture`. "auto" keeps the Laplace distribution if
        it fits, and otherwise fits a mixture. Given a table, it fits that to the
        estimates or to their z-scores, whichever is likelier. A SciPy distribution,
        such as ``stats.norm(0, 2)``, is taken as known, in standard errors.
    split : "auto", "msdr", "mser" or float, default="auto"
        For "tight" and "fixed", the share of each test's level that goes to the lower
        tail. "msdr" chooses the share that gives the most signs. "mser", which is for
        "fixed" only, chooses the share that gives the lowest error rate. "auto" means
        0.5 for "tight" and "msdr" for "fixed".
    lean : bool, default=True
        Whether a fitted prior may hold more, or larger, effects of one sign. False
        fits a symmetric prior. Choose it for correlated z-scores, such as those of
        genes, where a shared bias looks like a lean. `summary` says how many signs
        rest on the lean.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing z-score is an error, or is left out and given no sign. In a
        table, a row whose `std_error` is 0 counts as missing.

    Attributes
    ----------
    table_ : DataFrame
        One row for each effect, with its `z`, its `sign` (-1, 1, or 0 for undecided)
        and `min_alpha`. That is the smallest `alpha` at which the effect has a sign, or
        1 if it never has one. With several families, the index begins with the family.

        `shrunken` is the effect's posterior mean, and `lower` and `upper` hold it with
        a posterior chance of 1 - `alpha`. They are in the units of `estimate`, or of z
        if `X` has none. `sign_error` is the posterior chance that the sign is wrong,
        or for an undecided effect that the likelier sign is.
    acceptance_region_ : ndarray of shape (2,)
        Signs are -1 below the first value and 1 above the second. This attribute and
        the next three have one entry per family if there are several. If "posterior"
        has a prior in the estimates' units, the thresholds depend on the standard
        error, and these are for the median one.
    prior_ : distribution
        The fitted or given distribution of the effects, in standard errors.
    mser_ : float
        The marginal sign error rate, which is the chance under `prior_` that a sign
        inferred by these thresholds is wrong.
    msdr_ : float
        The marginal sign discovery rate, which is the chance under `prior_` that an
        effect gets a sign.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Yu (2018), chapter 3; Benjamini and Yekutieli (2005); Stephens (2017).

    Examples
    --------
    >>> from skmulti import SignErrorController
    >>> SignErrorController().fit_predict([3.1, -0.4, 0.9, -2.6])
    array([ 1,  0,  0, -1])
    >>> import pandas as pd
    >>> table = pd.DataFrame({"estimate": [6, -6], "std_error": 2, "df": [30, 1]})
    >>> SignErrorController().fit_predict(table)
    array([1, 0])
    """

    method: str = "loose"
    alpha: float = 0.1
    prior: Any = "auto"
    split: str | float = "auto"
    lean: bool = True
    nan_policy: str = "raise"

    # A prior in the estimates' units, and the log odds that get a sign under it.
    _effect_prior: Any = field(default=None, init=False)
    _least_odds: float | None = field(default=None, init=False)

    def _check_params(self) -> None:
        check_choice("method", self.method, list(_GUARANTEES))
        check_alpha(self.alpha)
        check_flag("lean", self.lean)
        check_nan_policy(self.nan_policy)
        if not (isinstance(self.prior, str) and self.prior in NAMES):
            check_prior(self.prior, f"one of {listing(NAMES)}, or ")
        if isinstance(self.split, str):
            goals = ["auto", "msdr"]
            if self.method != "tight":
                goals.append("mser")
            check_choice("split", self.split, goals)
        else:
            check_between("split", self.split, 0, 1)

    @property
    def _n_families(self) -> int:
        return len(np.atleast_2d(self.acceptance_region_))

    def _read(self, X: Any, *, reset: bool) -> _ZScores:
        one_family = reset or self._n_families == 1
        table = as_matrix(X, "effects by families", allow_1d=one_family)
        if not reset:
            _effect_tables.require_columns(table, self._effect_columns)
        is_effects = one_family and _effect_tables.is_effect_table(table)
        if reset or not is_effects:
            validate_data(self, table, reset=reset, skip_check_array=True)
        if is_effects:
            z, source, notes = _effect_tables.table_scores(table, self.nan_policy)
            return _ZScores(
                table, z[:, None], notes, source, _effect_tables.table_units(table, z)
            )
        z = matrix_values(table, self.nan_policy, allow_infinite=True)
        return _ZScores(table, z, notes=[])

    def _read_new(self, X: Any) -> _ZScores:
        check_is_fitted(self)
        scores = self._read(X, reset=False)
        warn(scores.notes)
        return scores

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the prior, and choose the thresholds beyond which an effect gets a sign.

        Parameters
        ----------
        X : array-like of shape (n_effects,) or (n_effects, n_families)
            The z-scores, which may be infinite. Each column is analysed as its own
            family. `X` may instead be a table with the columns `estimate`, `std_error`
            and optionally `df`, which is one family. Its other columns are ignored,
            except that the tables of `DifferentialExpression` give their own `z` or
            `pvalue`.
        y : None
            It plays no part in the fit. Class labels suggest that `X` holds samples
            and not effects, and are refused.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        with all_or_nothing(self):
            table, z, notes, source, units = self._read(X, reset=True)
            if source:
                names = pd.Index(["z"])
                self._effect_columns = _effect_tables.needed_columns(table)
                if self.method != "by":
                    _effect_tables.check_one_pair(table)
            else:
                names = column_labels(table)
                self._effect_columns = ()
                check_z_scores(z, names, y)
            procedure = Procedure(
                self.method, self.alpha, self.prior, self.split, self.lean
            )
            std_error = units.errors_for_a_prior(z[:, 0]) if units else None
            fits = [procedure.fit(column, std_error) for column in z.T]
            notes += self._store_families(fits, names)
            results = _results(z, fits, units, _effect_labels(table, names))
            legend = [_GUARANTEES[method] for method in _methods_used(fits)]
            if procedure.trusts_a_fitted_prior:
                legend += few_effects_legend(min(np.sum(~np.isnan(z), axis=0)))
            if any(fit.n_on_lean for fit in fits):
                legend.append(_LEAN_LEGEND)
            legend.append(_POSTERIOR_LEGEND.format(level=100 * (1 - self.alpha)))
            facts = self._facts(results, fits)
            if source:
                facts["z-scores"] = source
            self._publish(_TITLE, facts, results, legend + notes)
            warn(notes)
        return self

    def _store_families(self, fits: list[FamilyFit], names: pd.Index) -> list[str]:
        """Set the attributes that have an entry for each family, and give the notes."""
        which = 0 if len(fits) == 1 else slice(None)
        self.prior_: Any = [fit.prior.of_z for fit in fits][which]
        self._effect_prior = fits[0].prior.of_effects
        self._least_odds = fits[0].least_odds
        self.acceptance_region_ = np.array([fit.region for fit in fits])[which]
        self.mser_ = np.array([fit.mser for fit in fits])[which]
        self.msdr_ = np.array([fit.msdr for fit in fits])[which]
        if len(fits) == 1:
            return fits[0].notes
        return [
            f"Column {quote(name)}: {note}"
            for name, fit in zip(names, fits, strict=True)
            for note in fit.notes
        ]

    def _facts(self, results: pd.DataFrame, fits: list[FamilyFit]) -> dict[str, str]:
        sign, n_used = results["sign"], int(results["z"].count())
        used = count(n_used, "effect")
        if n_used < len(sign):
            used += f"; {len(sign) - n_used:,} missing omitted"
        level = f"{self.alpha:g}"
        if self._n_families > 1:
            level += " in each family"
        facts = {
            "Rows used": used,
            "Method": " or ".join(_methods_used(fits)),
            "Level": level,
            "Signs": f"{(sign > 0).sum():,} positive, {(sign < 0).sum():,} negative",
        }
        if fits[0].n_on_lean is not None:
            n_on_lean = sum(fit.n_on_lean or 0 for fit in fits)
            n_signs = count(int(np.count_nonzero(sign)), "sign")
            facts["Resting on the lean"] = f"{n_on_lean:,} of {n_signs}"
        facts["Prior"] = self._describe_prior(fits)
        if self._n_families == 1:
            region = "{:.4g} to {:.4g}".format(*self.acceptance_region_)
            if self._least_odds is not None:
                region += ", at the median standard error"
            facts["No sign within"] = region
        return facts

    def _describe_prior(self, fits: list[FamilyFit]) -> str:
        text = " or ".join(sorted({fit.prior.name for fit in fits}))
        if self._effect_prior is not None:
            text += ", in the units of the estimates"
        return text if self.lean or text == "given" else f"{text}, symmetric"

    def _signs(self, scores: _ZScores) -> np.ndarray:
        if self._effect_prior is None or self._least_odds is None:
            return _rules.infer(scores.z, *self.acceptance_region_.T)
        assert scores.units is not None
        z = scores.z[:, 0]
        with np.errstate(invalid="ignore"):  # a missing row gets no sign
            odds = _posteriors.effect_odds(
                self._effect_prior, z, scores.units.std_error
            )
        return _rules.infer_by_odds(z, odds, self._least_odds)[:, None]

    def transform(self, X: Any) -> np.ndarray:
        """Give the signs in the shape of `X`, or one column for a table of effects.

        Parameters
        ----------
        X : array-like of shape (n_effects,) or (n_effects, n_families)
            The z-scores, or a table of effects as in `fit`.

        Returns
        -------
        ndarray of int
            The signs, which are -1 for negative, 1 for positive and 0 for undecided.
        """
        signs = self.predict(X)
        n_dimensions = len(X.shape) if hasattr(X, "shape") else np.asarray(X).ndim
        is_table = n_dimensions == 2 or is_record_array(X)
        return signs.reshape(len(signs), -1) if is_table else signs

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that `transform` gives.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns of `X`, which must match those seen in `fit`.

        Returns
        -------
        ndarray of str
            The names of the families, or "sign" for a table of effects.
        """
        names = super().get_feature_names_out(input_features)
        return np.array(["sign"] if self._effect_columns else names, dtype=object)

    def predict(self, X: Any) -> np.ndarray:
        """Give the sign of each effect, by the fitted thresholds.

        Parameters
        ----------
        X : array-like of shape (n_effects,) or (n_effects, n_families)
            The z-scores, or a table of effects as in `fit`.

        Returns
        -------
        ndarray of int
            The signs, which are -1 for negative, 1 for positive and 0 for undecided.
            For one family, the shape is (n_effects,).
        """
        signs = self._signs(self._read_new(X))
        return signs[:, 0] if self._n_families == 1 else signs

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit, and give the signs of the same effects.

        Parameters
        ----------
        X : array-like of shape (n_effects,) or (n_effects, n_families)
            The z-scores, or a table of effects as in `fit`.
        y : None
            It plays no part in the fit.

        Returns
        -------
        ndarray of int
            The signs, which are -1 for negative, 1 for positive and 0 for undecided.
            For one family, the shape is (n_effects,).
        """
        # The table is fresh, and reading X again would repeat its warnings.
        signs = np.array(self.fit(X, y)._table["sign"])
        return signs if self._n_families == 1 else signs.reshape(self._n_families, -1).T

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean marginal log-likelihood of finite z-scores under `prior_`.

        Parameters
        ----------
        X : array-like of shape (n_effects,) or (n_effects, n_families)
            The z-scores, or a table of effects as in `fit`.
        y : None
            Ignored.

        Returns
        -------
        float
            The score, by which a grid search can choose `prior`.
        """
        scores = self._read_new(X)
        z = scores.z
        if self._effect_prior is not None and scores.units and np.isfinite(z).any():
            finite = np.isfinite(z[:, 0])
            joint = _posteriors.effect_log_joint(
                self._effect_prior, z[finite, 0], scores.units.std_error[finite]
            )
            return float(np.logaddexp(*joint).mean())
        priors = self.prior_ if self._n_families > 1 else [self.prior_]
        total, size = 0.0, int(np.isfinite(z).sum())
        for atoms, column in zip(map(Atoms, priors), z.T, strict=True):
            values = np.clip(column[np.isfinite(column)], -1e100, 1e100)
            for start in range(0, len(values), 2048):
                total += atoms.log_density(values[start : start + 2048]).sum()
        return float(total / size) if size else np.nan

    def summary(self) -> Summary:
        """Report the method, its guarantee and the effects, surest first.

        Returns
        -------
        Summary
            An object that prints as text and shows as HTML in a notebook.
        """
        check_is_fitted(self)
        return self._summarize(self._table.sort_values("min_alpha", kind="stable"))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.transformer_tags.preserves_dtype = []
        return tags


def _methods_used(fits: list[FamilyFit]) -> list[str]:
    """A family whose z-scores contradict its prior falls back on another method."""
    return list(dict.fromkeys(fit.method for fit in fits))


def _results(
    z: Floats,
    fits: list[FamilyFit],
    units: _effect_tables.Units | None,
    index: pd.Index,
) -> pd.DataFrame:
    """The rows of `table_`, one family after another."""

    def joined(field: str) -> Any:
        parts = [getattr(fit, field) for fit in fits]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    z, shifts = z.flatten("F"), joined("shifts")
    shrunken, lower, upper = (
        units.locate(shifts) if units else np.add(shifts, z, out=shifts)
    )
    columns = {
        "z": z,
        "sign": joined("sign"),
        "min_alpha": joined("min_alpha"),
        "shrunken": shrunken,
        "lower": lower,
        "upper": upper,
        "sign_error": joined("sign_error"),
    }
    return pd.DataFrame(columns, index=index, copy=False)


def _effect_labels(table: Any, families: pd.Index) -> pd.Index:
    """The index of `table_`, which begins with the family if there are several."""
    is_labelled = isinstance(table, pd.DataFrame)
    effects = table.index if is_labelled else pd.RangeIndex(len(table))
    if len(families) == 1:
        return effects.copy()
    return pd.MultiIndex.from_product(
        [families.to_flat_index().rename("family"), effects.to_flat_index()]
    )

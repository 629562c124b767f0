"""Turn the tests of the genes into labelled tables, with intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from .._core.typing import Bools, Floats, Ints
from .._model.wide.model import WideModel, wide_model
from .._numerics.studentized import LargestT
from .._numerics.tails import holm
from .._storage.plain import stored_as
from ..signs import t_to_z
from ..signs._decisions import STEP_UPS
from ..signs._rules import infer, step_up
from ._gene_fits import GeneFits
from ._gene_tests import (
    Tests,
    all_tests,
    best_tests,
    estimate_contrasts,
    f_tests,
    run_tests,
    strongest,
)
from ._nulls import robust_null
from ._plan import CALIBRATED, FOLLOW_T
from ._study import GeneFamily, class_family

_STATISTICS = np.sinh(np.linspace(0, 12, 4000))


def _t_quantiles(tail: float, df: Floats) -> Floats:
    """Most genes share their df, so each value is worked out once."""
    distinct, which = np.unique(df, return_inverse=True)
    return np.asarray(-special.stdtrit(distinct, tail)[which])


def _calibrated(
    fits: GeneFits, family: GeneFamily, rows: Ints, genes: Ints, z: Floats
) -> Floats:
    """The robust statistics that have the same tails as some z-scores."""
    pairs = np.array([family.group[rows], family.reference[rows]])
    sizes = np.sort(fits.n[pairs, genes], axis=0).astype(int)
    shape = fits.shape if fits.method == "mml" else 0
    critical = np.empty(len(z))
    for n1, n2 in np.unique(sizes, axis=1).T.tolist():
        at = (sizes[0] == n1) & (sizes[1] == n2)
        null = robust_null(fits.method, shape, n1, n2)
        critical[at] = np.interp(z[at], null(_STATISTICS), _STATISTICS)
    return critical


def critical_values(
    fits: GeneFits,
    family: GeneFamily,
    rows: Ints,
    df: Floats,
    alpha: float,
    is_simultaneous: bool,
) -> Floats:
    """A value for each entry of `df`, whose contrast is that entry of `rows`.

    Simultaneous intervals hold for all of a gene's contrasts together. SAM's null is
    pooled over the genes, so it gives no interval for any one of them.
    """
    critical = np.full(df.shape, np.nan)
    if fits.method == "sam":
        return critical
    tested = ~np.isnan(df)
    genes, df = np.nonzero(tested)[1], df[tested]
    n_together = len(family.names) if is_simultaneous else 1
    if family.kind == "pairwise" and n_together > 1:
        n_classes = np.maximum(np.count_nonzero(fits.n, axis=0), 2)[genes]
        values: Floats = np.empty(len(df))
        for k in np.unique(n_classes):
            at = n_classes == k
            values[at] = LargestT.of_pairs([k]).isf(alpha, df[at])
    else:
        values = _t_quantiles(alpha / 2 / n_together, df)
    if fits.method in CALIBRATED:
        rows = np.broadcast_to(rows, tested.shape)[tested]
        values = _calibrated(fits, family, rows, genes, t_to_z(values, df))
    critical[tested] = values
    return critical


@stored_as("gene_rule", "selection alpha k")
class Rule(NamedTuple):
    """How genes are selected."""

    selection: str
    alpha: float
    k: int

    def decide(
        self, pvalue: Floats, z: Floats, is_best_of_many: bool = False
    ) -> dict[str, Any]:
        """The last columns of a table, from arrays of contrasts x genes."""
        adjusted = np.array([self.adjust(row) for row in pvalue])
        rows = zip(z, adjusted, strict=True)
        selected = np.array([self.select(*row, is_best_of_many) for row in rows])
        return {"adjusted_pvalue": adjusted, "z": z, "selected": selected}

    def adjust(self, pvalue: Floats) -> Floats:
        """Allow for the number of genes, by Holm or by Benjamini and Hochberg."""
        tested, adjusted = ~np.isnan(pvalue), np.full(len(pvalue), np.nan)
        adjust = holm if self.selection == "fwer" else stats.false_discovery_control
        adjusted[tested] = adjust(pvalue[tested])
        return adjusted

    def select(self, z: Floats, adjusted: Floats, is_best_of_many: bool) -> Bools:
        """Select among the genes that were tested."""
        if self.selection == "k_best":
            rank = np.argsort(np.argsort(-np.abs(z), kind="stable"))
            return np.asarray((rank < self.k) & ~np.isnan(z))
        if self.selection in ("fdr", "fwer") or np.isnan(z).all():
            return adjusted <= self.alpha
        # With several pairs, more than half of the chance findings may be errors.
        method = "by" if is_best_of_many else "loose"
        region = step_up(z[~np.isnan(z)], self.alpha, *STEP_UPS[method])
        return np.asarray(infer(z, region.lower, region.upper) != 0)


def _product_index(outer: Any, inner: Any, names: list[str]) -> pd.MultiIndex:
    """Every combination, with the levels left in their order."""
    codes = np.indices((len(outer), len(inner))).reshape(2, -1)
    return pd.MultiIndex([outer, inner], codes, names=names, verify_integrity=False)


def _by_contrast(columns: dict[str, Any], names: Any, genes: pd.Index) -> pd.DataFrame:
    index = _product_index(names, genes, ["contrast", "gene"])
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index=index)


@stored_as("gene_results", "model fits family rule min_effect genes classes -")
@dataclass(frozen=True)
class GeneResults:
    """A finished fit, from which any of the tables can be made."""

    design: dict[str, Any]  # the arrays that make the model
    fits: GeneFits
    family: GeneFamily
    rule: Rule
    min_effect: float
    genes: pd.Index
    classes: pd.Index
    factorized: WideModel | None = None  # which is large, and so is not kept

    @cached_property
    def model(self) -> WideModel:
        """The design of the genes, factorised for each pattern of gaps."""
        return self.factorized or wide_model(**self.design)

    def _columns(self, tests: Tests) -> dict[str, Floats]:
        follows_t = self.fits.method in FOLLOW_T
        return {
            "estimate": tests.estimate * self.fits.scale,
            "std_error": tests.std_error * self.fits.scale,
            "statistic": tests.statistic,
            "df": tests.df if follows_t else np.full_like(tests.df, np.nan),
            "pvalue": 2 * special.ndtr(-np.abs(tests.z)),
        }

    def _mean(self, shape: tuple[int, ...]) -> dict[str, Floats]:
        return {"mean": np.broadcast_to(self.fits.level, shape).copy()}

    def _last_columns(
        self,
        tests: Tests,
        family: GeneFamily,
        is_simultaneous: bool,
        best: Ints | None = None,
    ) -> dict[str, Floats]:
        """The intervals and the means, for every contrast or each gene's `best`."""
        rows = np.arange(len(family.names))[:, None] if best is None else best[None]
        critical = critical_values(
            self.fits, family, rows, tests.df, self.rule.alpha, is_simultaneous
        )
        margin = critical * tests.std_error
        return {
            "lower": (tests.estimate - margin) * self.fits.scale,
            "upper": (tests.estimate + margin) * self.fits.scale,
            **self._mean(margin.shape),
        }

    def _labels(self, best: Ints) -> dict[str, Any]:
        """The columns that say which contrast each gene's row holds."""
        family = self.family
        if (family.reference >= 0).all():
            return {
                "group": self.classes.take(family.group[best]).array,
                "reference": self.classes.take(family.reference[best]).array,
            }
        if family.kind == "slope":
            return {}
        return {"contrast": pd.Index(family.names).take(best).array}

    def best_table(self) -> tuple[pd.DataFrame, Floats]:
        """Each gene's most significant contrast, and the genes' scores."""
        best, tests = best_tests(self.model, self.fits, self.family, self.min_effect)
        columns = self._columns(tests)
        is_best_of_many = len(self.family.names) > 1
        columns |= self.rule.decide(columns["pvalue"], tests.z, is_best_of_many)
        columns |= self._last_columns(
            tests, self.family, is_simultaneous=True, best=best
        )
        table = self._labels(best) | {name: x[0] for name, x in columns.items()}
        return pd.DataFrame(table, self.genes.rename("gene")), np.abs(tests.z[0])

    def f_table(self) -> tuple[pd.DataFrame, Floats]:
        """Each gene's F test, and the size of the z-score with the same p-value."""
        statistic, df, df_error, log_pvalue = f_tests(
            self.model, self.fits, self.family.weights
        )
        pvalue = np.exp(log_pvalue)
        scores = np.abs(special.ndtri_exp(log_pvalue - np.log(2)))
        adjusted = self.rule.adjust(pvalue)
        table = {
            "statistic": statistic,
            "df": df,
            "df_error": df_error,
            "pvalue": pvalue,
            "adjusted_pvalue": adjusted,
            "selected": self.rule.select(scores, adjusted, True),
            **self._mean(pvalue.shape),
        }
        return pd.DataFrame(table, self.genes.rename("gene")), scores

    def strongest_estimates(self) -> Floats:
        """For each gene, the estimate that is most standard errors from zero."""
        estimate, std_error, *_ = estimate_contrasts(
            self.model, self.fits, self.family.weights
        )
        best = strongest(estimate / np.where(std_error > 0, std_error, np.nan))
        return np.asarray(estimate[best, np.arange(len(best))] * self.fits.scale)

    def contrasts_table(self, rows: slice = slice(None)) -> pd.DataFrame:
        """Some of the contrasts, each tested on its own and with its own error rate."""
        family = self.family.take(rows)
        estimates = estimate_contrasts(self.model, self.fits, family.weights)
        tests = run_tests(self.fits, family, estimates, self.min_effect)
        columns = self._columns(tests)
        columns |= self.rule.decide(columns["pvalue"], tests.z)
        columns |= self._last_columns(tests, family, is_simultaneous=False)
        return _by_contrast(columns, family.names, self.genes)

    def pairs_table(self) -> pd.DataFrame:
        """Every pair of classes within every gene, adjusted for the gene's others."""
        family = class_family("pairwise", None, self.classes)
        tests = all_tests(self.model, self.fits, family, self.min_effect)
        columns = self._columns(tests)
        columns |= self._last_columns(tests, family, is_simultaneous=True)
        columns = {name: x.ravel("F") for name, x in columns.items()}
        index = _product_index(self.genes, family.names, ["gene", "contrast"])
        return pd.DataFrame(columns, index=index)

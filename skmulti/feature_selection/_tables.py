"""Turn the tests of the genes into labelled tables."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special, stats

from .._core.typing import Bools, Floats, Ints
from .._model.wide.absorbed import wide_model
from .._model.wide.model import WideModel
from .._numerics.adjusting import holm
from ..signs import t_to_z
from ..signs._family import STEP_UPS
from ..signs._rules import infer, step_up
from ._f_test import f_tests
from ._family import GeneFamily, class_family
from ._gene_fits import GeneFits
from ._gene_tests import (
    Tests,
    all_tests,
    best_tests,
    estimate_contrasts,
    run_tests,
    strongest,
)
from ._intervals import critical_values
from ._plan import FOLLOW_T


class Rule(NamedTuple):
    """How genes are selected."""

    selection: str
    alpha: float
    k: int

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


def _decisions(
    pvalue: Floats, z: Floats, rule: Rule, is_best_of_many: bool = False
) -> dict[str, Any]:
    """The last columns of a table, from arrays of contrasts x genes."""
    adjusted = np.array([rule.adjust(row) for row in pvalue])
    selected = [
        rule.select(*rows, is_best_of_many) for rows in zip(z, adjusted, strict=True)
    ]
    return {"adjusted_pvalue": adjusted, "z": z, "selected": np.array(selected)}


def _by_contrast(columns: dict[str, Any], names: Any, genes: pd.Index) -> pd.DataFrame:
    index = _product_index(names, genes, ["contrast", "gene"])
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index=index)


@dataclass(frozen=True)
class GeneResults:
    """A finished fit, from which any of the tables can be made."""

    model: WideModel
    fits: GeneFits
    family: GeneFamily
    rule: Rule
    min_effect: float
    genes: pd.Index
    classes: pd.Index

    def to_state(self) -> dict[str, Any]:
        """The same in builtins, arrays and indexes, as an estimator must store it."""
        return {
            **vars(self),
            "model": self.model.arrays,
            "fits": self.fits._asdict(),
            "family": self.family._asdict(),
            "rule": self.rule._asdict(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Undo `to_state`."""
        parts: dict[str, Any] = {
            "model": wide_model,
            "fits": GeneFits,
            "family": GeneFamily,
            "rule": Rule,
        }
        rebuilt = {name: build(**state[name]) for name, build in parts.items()}
        return cls(**{**state, **rebuilt})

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
        level = self.fits.level
        return {} if level is None else {"mean": np.broadcast_to(level, shape).copy()}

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
        columns |= _decisions(columns["pvalue"], tests.z, self.rule, is_best_of_many)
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
        columns |= _decisions(columns["pvalue"], tests.z, self.rule)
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


def contrasts_from_pairs(pairs: pd.DataFrame, rule: Rule) -> pd.DataFrame | None:
    """The table of contrasts of a fit that stored only its table of pairs.

    Returns None if the p-values of single pairs cannot be recovered from it.
    """
    genes, names = pairs.index.levels
    needed = ["estimate", "std_error", "statistic", "df", "pvalue"]
    whole = pairs.reindex(_product_index(genes, names, ["gene", "contrast"]))
    if not set(needed) <= set(whole):
        return None
    columns = {
        name: whole[name].to_numpy(float).reshape(len(genes), -1).T for name in needed
    }
    if not np.isnan(columns["df"]).all():
        z = t_to_z(columns["statistic"], columns["df"])
        columns["pvalue"] = 2 * special.ndtr(-np.abs(z))
    elif len(names) == 1:
        z = -np.sign(columns["statistic"]) * special.ndtri(columns["pvalue"] / 2)
    else:
        return None
    return _by_contrast(columns | _decisions(columns["pvalue"], z, rule), names, genes)

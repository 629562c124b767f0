"""Classical adjustments of a family of t statistics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, stats

from ..._core.typing import Floats, Ints
from ..._numerics.studentized import MAX_CORRELATED, LargestT
from ..._numerics.tails import bonferroni, f_critical, holm
from ..fit import Fit
from .questions import Adjustment, ContrastFamily, Question

_MOST_AUTO_ROWS = 200  # that the multivariate t is quick for
_LARGEST_DF = 1e9  # which stands for infinity


def _principal_axes(gram: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of a symmetric matrix that are not zero, and their vectors."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-11 * values[-1]
    return values[kept], vectors[:, kept]


@dataclass(frozen=True)
class TFamily:
    """The rows of a family that have a statistic."""

    family: ContrastFamily
    question: Question
    rows: Ints
    statistic: Floats
    df: Floats

    @property
    def evidence(self) -> Floats:
        """The statistics, turned so that large ones speak for the alternative."""
        return self.question.orient(self.statistic)

    @property
    def sides(self) -> int:
        """The number of tails that count."""
        return 2 if self.question.is_two_sided else 1

    @cached_property
    def _std_errors(self) -> Floats:
        """Those of the independent parts. No row that is tested uses an unknown one."""
        return np.sqrt(np.nan_to_num(self.family.variances.values))

    @cached_property
    def root(self) -> sparse.csr_array:
        """A square root of the covariance of the groups' means."""
        return sparse.csr_array(self.family.means.loadings * self._std_errors)

    @cached_property
    def group_var(self) -> Floats:
        """The variance of each group's mean."""
        return np.asarray(self.root.power(2).sum(axis=1))

    def row_roots(self) -> Iterator[sparse.csr_array]:
        """The same square root for the rows, a block at a time."""
        for block in self.family.row_loadings(self.rows):
            yield sparse.csr_array(block * self._std_errors)

    def largest(self) -> LargestT:
        """The multivariate t that has the correlations of the rows' estimates."""
        root = sparse.vstack(list(self.row_roots())).toarray()
        std_error = np.linalg.norm(root, axis=1, keepdims=True)
        root /= std_error
        draws = self.family.draws
        if draws is not None:
            weights = self.family.matrix[self.rows].multiply(1 / std_error)
            draws = weights.astype(np.float32).tocsr() @ draws
        correlation = np.clip(root @ root.T, -1, 1)
        return LargestT.of_correlated(correlation, self.sides == 2, draws)

    @property
    def unadjusted(self) -> Floats:
        """Each row's own p-value."""
        return np.asarray(self.sides * stats.t.sf(self.evidence, self.df))

    def quantile(self, level: float) -> Floats:
        """Each row's critical value, if it is tested alone at this level."""
        return np.asarray(stats.t.isf(level / self.sides, self.df))

    def strata(self) -> list[Ints]:
        """Positions among the rows, stratum by stratum."""
        stratum = self.rows // len(self.family.contrasts.names)
        return np.split(np.arange(len(stratum)), np.flatnonzero(np.diff(stratum)) + 1)

    def pairs(self) -> Ints:
        """The group and the reference of each row, numbered across strata."""
        contrasts = self.family.contrasts
        stratum, row = np.divmod(self.rows, len(contrasts.names))
        within = np.array([contrasts.group[row], contrasts.reference[row]])
        return np.asarray(stratum * len(self.family.levels) + within)

    def joint_test(self) -> tuple[int, float]:
        """The rank of the rows, and the Wald statistic that all are zero."""
        if not self.family.is_independent:
            return self._correlated_joint_test()
        if self.question.kind == "means":
            return len(self.rows), float(self.statistic @ self.statistic)
        parts = [self._joint_test_within(stratum) for stratum in self.strata()]
        return sum(rank for rank, _ in parts), sum(wald for _, wald in parts)

    def _correlated_joint_test(self) -> tuple[int, float]:
        """Work in a basis of the rows, which may be far fewer than they are."""
        row_var = np.hstack([root.power(2).sum(axis=1) for root in self.row_roots()])
        std_error = np.sqrt(row_var)
        scaled = sparse.diags_array(1 / std_error) @ self.family.matrix[self.rows]
        sizes, axes = _principal_axes((scaled.T @ scaled).toarray())
        estimates = axes.T @ (scaled.T @ self.statistic) / np.sqrt(sizes)
        root = (self.root.T @ axes) * np.sqrt(sizes)
        variances, directions = _principal_axes(root.T @ root)
        wald = np.sum((directions.T @ estimates) ** 2 / variances)
        return len(variances), float(wald)

    def _joint_test_within(self, at: Ints) -> tuple[int, float]:
        matrix = self.family.matrix[self.rows[at]]
        used = np.unique(matrix.indices)
        loadings = sparse.csr_array(matrix[:, used] * np.sqrt(self.group_var[used]))
        std_error = np.sqrt(loadings.power(2).sum(axis=1))
        if self.question.kind in ("pairwise", "control"):
            # The differences from any one group span the rest.
            anchor = matrix[[0]].indices[matrix[[0]].data.argmin()]
            star = np.flatnonzero(matrix[:, [anchor]].toarray())
            differences = np.append(0.0, (self.statistic[at] * std_error)[star])
            others = matrix[star].indices[matrix[star].indices != anchor]
            variances = self.group_var[np.append(anchor, others)]
            weights = 1 / np.maximum(variances, 1e-14 * variances.max())
            centred = differences - np.average(differences, weights=weights)
            return len(used) - 1, float(weights @ centred**2)
        unit_rows = loadings.toarray() / std_error[:, None]
        solution, _, rank, _ = linalg.lstsq(unit_rows, self.statistic[at], cond=1e-10)
        return int(rank), float(solution @ solution)


# Each gives the rows' adjusted p-values and critical values.
Adjuster = Callable[[TFamily], tuple[Floats, Floats]]


def _none(t: TFamily) -> tuple[Floats, Floats]:
    return t.unadjusted, t.quantile(t.question.alpha)


def _bonferroni(t: TFamily) -> tuple[Floats, Floats]:
    return bonferroni(t.unadjusted), t.quantile(t.question.alpha / len(t.rows))


def _holm(t: TFamily) -> tuple[Floats, Floats]:
    """Holm's (1979) step-down p-values, with Bonferroni's intervals."""
    return holm(t.unadjusted), t.quantile(t.question.alpha / len(t.rows))


def _sidak(t: TFamily) -> tuple[Floats, Floats]:
    size = len(t.rows)
    with np.errstate(divide="ignore"):
        pvalue = -np.expm1(size * np.log1p(-t.unadjusted))
    return pvalue, t.quantile(-np.expm1(np.log1p(-t.question.alpha) / size))


def _scheffe(t: TFamily) -> tuple[Floats, Floats]:
    rank, _ = t.joint_test()
    pvalue = stats.f.sf(np.maximum(t.evidence, 0) ** 2 / rank, rank, t.df)
    return pvalue, np.sqrt(rank * f_critical(t.question.alpha, rank, t.df))


def _lsd(t: TFamily) -> tuple[Floats, Floats]:
    rank, wald = t.joint_test()
    gate = stats.f.sf(wald / rank, rank, t.df)
    return np.maximum(t.unadjusted, gate), t.quantile(t.question.alpha)


def _tukey(t: TFamily) -> tuple[Floats, Floats]:
    pairs = t.pairs()
    largest = LargestT.of_pairs(len(np.unique(pairs[:, at])) for at in t.strata())
    return largest.sf(t.evidence, t.df), largest.isf(t.question.alpha, t.df)


def _dunnett(t: TFamily) -> tuple[Floats, Floats]:
    two_sided = t.sides == 2
    if t.family.is_independent:
        own, control = t.group_var[t.pairs()]
        shares = own / (own + control)
        largest = LargestT.of_control((shares[at] for at in t.strata()), two_sided)
    else:
        largest = t.largest()
    return largest.sf(t.evidence, t.df), largest.isf(t.question.alpha, t.df)


def _single_step(t: TFamily) -> tuple[Floats, Floats]:
    """The multivariate t, which allows for every correlation between the rows."""
    if len(t.rows) > MAX_CORRELATED:
        raise ValueError(
            f'method="single_step" takes up to {MAX_CORRELATED:,} contrasts, and this '
            f'family has {len(t.rows):,}. Use "bonferroni" or "holm".'
        )
    largest = t.largest()
    if t.family.variances.pooled_df is not None:
        return largest.sf(t.evidence, t.df), largest.isf(t.question.alpha, t.df)
    # Rows with their own variances do not rise and fall together, as the multivariate t
    # supposes. So their normal scores are referred to the multivariate normal.
    known = np.full(len(t.rows), _LARGEST_DF)
    tail = np.maximum(stats.t.sf(np.abs(t.evidence), t.df), 1e-300)
    score = np.sign(t.evidence) * stats.norm.isf(tail)
    critical_score = largest.isf(t.question.alpha, known)
    return largest.sf(score, known), stats.t.isf(stats.norm.sf(critical_score), t.df)


ADJUSTERS: dict[str, tuple[str, Adjuster]] = {
    "tukey": ("Tukey-Kramer", _tukey),
    "dunnett": ("Dunnett", _dunnett),
    "games_howell": ("Games-Howell", _tukey),
    "single_step": ("Single-step", _single_step),
    "lsd": ("Fisher's protected LSD", _lsd),
    "bonferroni": ("Bonferroni", _bonferroni),
    "holm": ("Holm", _holm),
    "sidak": ("Šidák", _sidak),
    "scheffe": ("Scheffé", _scheffe),
    "none": ("Unadjusted", _none),
}


_SCOPES = {
    "holm": "step-down p-values, Bonferroni intervals",
    "lsd": "p-values are at least that of the F test; intervals are unadjusted",
    "none": "none; each row holds its level alone",
}


def _choose_method(question: Question, separates_cells: bool, n_rows: int) -> str:
    method = question.method
    if method == "auto" and question.alternative == "equivalence":
        return "bonferroni"
    if method == "auto":
        method = "dunnett" if question.kind == "control" else "bonferroni"
        if question.kind == "pairwise" and question.is_two_sided:
            method = "tukey"
        if (
            question.kind in ("consecutive", "interaction")
            and n_rows <= _MOST_AUTO_ROWS
        ):
            method = "single_step"
    return "games_howell" if method == "tukey" and separates_cells else method


def classical_adjustment(
    fit: Fit,
    family: ContrastFamily,
    question: Question,
    statistic: Floats,
    df: Floats,
) -> Adjustment:
    """Judge the statistics, of which NaN ones are outside the family."""
    model, rows = fit.model, np.flatnonzero(~np.isnan(statistic))
    method, notes = _choose_method(question, model.separates_cells, len(rows)), []
    if method == "dunnett" and len(rows) > MAX_CORRELATED and not family.is_independent:
        method = "bonferroni"
        notes.append(
            f"Dunnett's method takes up to {MAX_CORRELATED:,} comparisons of "
            f"correlated means, and this family has {len(rows):,}, so Bonferroni's "
            'more cautious one was used. Pass method="bonferroni" to accept it.'
        )
    name, adjust = ADJUSTERS[method]
    pvalue, critical = np.full((2, len(statistic)), np.nan)
    if rows.size:
        tested = TFamily(
            family, question, rows, statistic[rows], np.minimum(df[rows], _LARGEST_DF)
        )
        pvalue[rows], critical[rows] = adjust(tested)
    facts = {"Adjustment": _SCOPES.get(method, "for the whole family")}
    title = f"{name} comparisons, {fit.variance_kind}"
    if family.means.rates is not None and family.means.rates.scale != model.link:
        title = f"{name} comparisons of standardised means"
    if len(statistic) == 1 and question.kind != "best":
        title = title.replace(
            f"{name} comparisons", "z test" if np.isinf(df[0]) else "t test"
        )
        facts = {}
    is_one_pair = len(statistic) == 1 and family.contrasts.reference[0] >= 0
    is_plain = not (model.cells.covariates or model.within or model.link)
    if is_one_pair and is_plain and model.separates_cells and len(model.cells) == 2:
        title = "Welch's t test"
    if model.pools:
        critical = float(critical[rows[0]]) if rows.size else np.nan
        facts["Critical value"] = f"{critical:.4g}"
    attributes = {"critical_value_": critical, "method_": method}
    return Adjustment(title, facts, critical, pvalue, attributes, notes)

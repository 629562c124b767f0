"""Wald tests of a model's terms, and why a term may have no test."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import listing, quote
from .._core.typing import Floats, Term
from .._model.averaging import find_parents
from .._model.coefficients import CellCoefficients
from .._model.data.cells import Cells, name_empty_cells
from .._model.fitted import FittedModel
from .._model.linear.hypotheses import NestedFits, terms_before
from .._model.terms import closure, margins, term_labels
from .._model.variances import Variances
from .._numerics.tails import f_tail
from .effects import Effects

SS_TYPES = {
    1: "Type I, each term after those above it",
    2: "Type II, each term after all that do not contain it",
    3: "Type III, each term after all others",
}


def term_functions(model: FittedModel, terms: list[Term], ss_type: int) -> list[Floats]:
    """For each term, the functions of the coefficients that its test sets to zero.

    Least squares on the same design says what they are. Where it can, this writes them
    as differences from the first level, since Satterthwaite's df depend on that choice.
    """
    plain = CellCoefficients.of(model.cells, model.terms).fit
    space, root_weights = plain.space, np.sqrt(plain.weights)[:, None]
    absorbed = np.eye(space.n_groups)[space.groups] * space.design.is_mean[:, None]
    design = np.hstack([absorbed, space.columns]) * root_weights
    functions = []
    for term, hypothesis in NestedFits(plain).hypotheses(terms, ss_type).items():
        basis = hypothesis.basis() if hypothesis.df else np.empty((len(design), 0))
        own = basis.T @ (space.design.columns([term]) * root_weights)
        is_square = hypothesis.df and own.shape[1] == hypothesis.df
        if is_square and np.linalg.cond(own) < 1e6:
            basis = np.linalg.solve(own, basis.T).T
        functions.append(basis.T @ design)
    return functions


class WaldTest(NamedTuple):
    """An F test, which is NaN if it has no functions or they have no variance."""

    statistic: float
    df: int
    df_error: float
    pvalue: float
    has_fallen_back: bool = False


def wald_test(
    variances: Variances, estimate: Floats, loadings: sparse.csr_array
) -> WaldTest:
    """Test that some independent functions are all zero."""
    root = loadings.toarray()
    root = np.where(root != 0, root * np.sqrt(variances.values), 0)
    size = len(estimate)
    if not size or np.isnan(root).any() or not root.any():
        return WaldTest(np.nan, size, np.nan, np.nan)
    whitened, _, rank, _ = np.linalg.lstsq(root, estimate, rcond=None)
    if rank < size:
        return WaldTest(np.nan, size, np.nan, np.nan)
    scale, df_error, has_fallen_back = variances.joint(root)
    statistic = float(scale * whitened @ whitened / size)
    pvalue = float(f_tail(statistic, size, df_error))
    return WaldTest(statistic, size, df_error, pvalue, has_fallen_back)


def tests_table(tests: Sequence[WaldTest], index: pd.Index, alpha: float) -> Effects:
    """A row for each test."""
    values = np.array([test[:4] for test in tests], dtype=float).reshape(-1, 4)
    table = pd.DataFrame(values, index=index, columns=list(WaldTest._fields[:4]))
    notes = []
    if any(fell := [test.has_fallen_back for test in tests]):
        notes.append(
            f"Kenward and Roger's scaling breaks down for {listing(index[fell])}, with "
            "so few error degrees of freedom. The F is therefore unscaled, and its "
            "p-value is rough."
        )
    return Effects(table.assign(reject=table["pvalue"] <= alpha), notes)


def wald_table(
    model: FittedModel, terms: list[Term], ss_type: int, alpha: float
) -> Effects:
    """F tests of the terms, from the coefficients' covariance."""
    tests = [
        wald_test(model.variances, *model.coefficients.estimate(sparse.csr_array(own)))
        for own in term_functions(model, terms, ss_type)
    ]
    table, notes = tests_table(tests, term_index(terms, model.cells.names), alpha)
    notes = [*df_notes(model.cells, terms, table["df"]), *model.variances.notes, *notes]
    return Effects(table, notes)


def term_index(terms: Iterable[Term], names: list[Any], *own_rows: str) -> pd.Index:
    """The row labels of a table of terms."""
    return pd.Index([*term_labels(terms, names), *own_rows], name="term")


def _nesting_hint(cells: Cells, terms: Sequence[Term]) -> str:
    """Suggest the terms of a nested model, if nesting is why a factor has no df."""
    for child, parents in find_parents(cells).items():
        for parent in parents:
            if (parent,) in terms:
                outer, inner = quote(cells.names[parent]), quote(cells.names[child])
                nested = f"[{outer}, ({outer}, {inner})]"
                return (
                    f" {inner} is nested in {outer}. If its levels are subjects or "
                    f"other sampled units, use Anova(subject={inner}). If they are "
                    f"fixed, use terms={nested}."
                )
    return ""


def df_notes(cells: Cells, terms: Iterable[Term], df: Iterable[float]) -> list[str]:
    """Explain why some of the terms have no degrees of freedom."""
    terms = [term for term, own in zip(terms, df, strict=False) if own == 0]
    if not terms:
        return []
    constant = [cells.names[j] for j in cells.factors if cells.sizes[j] < 2]
    cause = f"Factors with one level: {listing(constant)}. " if constant else ""
    labels = term_labels(terms, cells.names)
    return [
        f"{cause}{name_empty_cells(cells)}These terms have 0 degrees of freedom, so "
        f"their tests are NaN: {listing(labels)}.{_nesting_hint(cells, terms)}"
    ]


def hidden_term_legend(cells: Cells, terms: list[Term], ss_type: int) -> list[str]:
    """Say which rows also test simpler terms that the model does not list."""
    listed, legend = {(), *terms}, []
    if all(listed.issuperset(margins(term)) for term in terms):
        return []
    for term in terms:
        adjusted_for = closure(terms_before(terms, term, ss_type))
        hidden = [
            t for t in closure([term]) if t not in listed and t not in adjusted_for
        ]
        if hidden:
            name, *others = term_labels([term, *hidden], cells.names)
            legend.append(
                f"The row {quote(name)} takes in {listing(others)}, which terms does "
                "not list. Its p-value is for all of these together, and not for the "
                "interaction alone."
            )
    return legend

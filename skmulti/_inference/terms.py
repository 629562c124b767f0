"""Wald tests of a model's terms, and why a term may have no test."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._core.messages import listing, quote
from .._core.typing import Term
from .._model.averaging import find_parents
from .._model.coefficients import CellCoefficients
from .._model.data.cells import Cells, name_empty_cells
from .._model.fitted import FittedModel
from .._model.linear.hypotheses import NestedFits, terms_before
from .._model.terms import closure, margins, term_labels


def wald_table(model: FittedModel, terms: list[Term], alpha: float) -> pd.DataFrame:
    """Type II F tests from the coefficients' covariance, on the model's one df.

    Least squares on the same design says what each term's hypothesis is.
    """
    cells, coefficients = model.cells, model.coefficients
    plain = CellCoefficients.of(cells, model.terms).fit
    space = plain.space
    absorbed = np.eye(space.n_groups)[space.groups] * space.design.is_mean[:, None]
    design = np.hstack([absorbed, space.columns]) * np.sqrt(plain.weights)[:, None]
    std_errors = np.sqrt(model.variances.values)
    statistic, df = np.full(len(terms), np.nan), np.zeros(len(terms))
    for row, hypothesis in enumerate(NestedFits(plain).hypotheses(terms, 2).values()):
        if hypothesis.df:
            weights = sparse.csr_array(hypothesis.basis().T @ design)
            estimate, loadings = coefficients.estimate(weights)
            whitened = np.linalg.lstsq(
                loadings.toarray() * std_errors, estimate, rcond=None
            )[0]
            df[row] = hypothesis.df
            statistic[row] = whitened @ whitened / hypothesis.df
    df_error = model.variances.pooled_df
    pvalue = stats.f.sf(statistic, df, df_error)
    columns = {"statistic": statistic, "df": df, "df_error": df_error, "pvalue": pvalue}
    table = pd.DataFrame(columns, index=term_index(terms, cells.names))
    return table.assign(reject=pvalue <= alpha)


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
                return f" {inner} is nested in {outer}, so use terms={nested}."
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

"""The effects of a model's terms, their Wald tests, and why a term may have no test."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.messages import listing, quote
from .._core.names import distinct_texts, joinable_columns
from .._core.typing import Floats, Term
from .._model.cells import Cells, find_parents, name_empty_cells
from .._model.fitted import CellCoefficients, FittedModel
from .._model.linear.hypotheses import NestedFits, terms_before
from .._model.linear.weighted import N_PROBES, Parameters, WeightedFit, is_estimable
from .._model.terms import closure, contains, margins, term_labels
from .._model.variances import Variances
from .._numerics.arrays import find_rows
from .._numerics.tails import f_tail


class _EffectFinder:
    """Centres the parameters of each term over the grid of its levels."""

    def __init__(self, fit: WeightedFit, parameters: Parameters | None) -> None:
        self.fit, self.design, self._given = fit, fit.space.design, parameters
        gaps = [t for t in fit.space.terms if not self.design.is_complete(t)]
        # The effects of these terms involve an empty combination of levels.
        self.entangled = set(closure(gaps)) if gaps else set()

    @property
    def _parameters(self) -> Parameters:
        return self._given or self.fit.parameters

    @cached_property
    def _stacks(self) -> dict[Term, Floats]:
        """By occupied combination of each term: estimate, root, and then probes."""
        parameters = self._parameters
        stack = np.column_stack(
            [parameters.estimate, parameters.root, parameters.probes]
        )
        stack = np.vstack([stack, np.zeros(stack.shape[1])])
        stacks, start = {}, 0
        for term, listed in zip(parameters.terms, parameters.combinations, strict=True):
            if parameters.covariate_of(term) is None:
                found = find_rows(listed, self.design.combinations(term))
                stacks[term] = stack[np.where(found >= 0, start + found, -1)]
            start += len(listed)
        return stacks

    @cached_property
    def _containers(self) -> dict[Term, list[Term]]:
        """For each term, those with parameters that contain it."""
        containers = defaultdict(list)
        for outer in self._stacks:
            for term in closure([outer]):
                containers[term].append(outer)
        return containers

    def _averaged(self, term: Term, outer: Term) -> Floats:
        """A containing term's parameters, averaged over the factors that it adds."""
        shape = [self.design.sizes[factor] for factor in outer]
        grid = self._stacks[outer].reshape([*shape, -1])
        others = tuple(axis for axis, factor in enumerate(outer) if factor not in term)
        return np.asarray(grid.sum(axis=others) / math.prod(shape[j] for j in others))

    def _own_var(self, term: Term) -> Floats | float:
        """The same for the absorbed term's independent parts, with squared weights."""
        absorbed = self.fit.space.absorbed
        if not contains(absorbed, term):
            return 0.0
        shape = [self.design.sizes[factor] for factor in absorbed]
        var = self._parameters.own_var[: self.fit.space.n_groups].reshape(shape)
        for axis, factor in enumerate(absorbed):
            of_mean = var.sum(axis=axis, keepdims=True) / shape[axis] ** 2
            own = var * (1 - 2 / shape[axis]) if factor in term else 0
            var = own + of_mean
        return var.ravel()

    def effects(self, term: Term) -> Floats:
        """A term's effects and their variances, by occupied combination."""
        size = len(self.design.combinations(term))
        if term in self.entangled:
            return np.full((2, size), np.nan)
        grid = np.asarray(sum(self._averaged(term, t) for t in self._containers[term]))
        for axis in range(len(term)):
            grid = grid - grid.mean(axis=axis, keepdims=True)
        stack = grid.reshape(size, -1)
        variance = self._own_var(term) + np.sum(stack[:, 1:-N_PROBES] ** 2, axis=1)
        estimable = is_estimable(stack[:, -N_PROBES:])
        return np.where(estimable, [stack[:, 0], variance], np.nan)


class Effects(NamedTuple):
    """A table of estimates for users, and what deserves a warning."""

    table: pd.DataFrame
    notes: list[str]


def effects_table(
    fit: WeightedFit,
    cells: Cells,
    dispersion: float | Callable[[Term], float],
    df: float,
    parameters: Parameters | None = None,
) -> Effects:
    """Every effect, at the covariates' means. Variances scale by `dispersion`.

    `parameters` replace the fit's, if its weights are not the values' precisions.
    """
    finder = _EffectFinder(fit, parameters)
    texts = [distinct_texts(levels) for levels in cells.levels]
    all_terms = [
        t for t in closure(fit.space.terms) if not set(t) & set(cells.covariates)
    ]
    if len(all_terms[-1]) > 1:
        texts = joinable_columns(texts, ":")
    terms, levels, parts, unknown = [], [], [], []
    for term, name in zip(
        all_terms, term_labels(all_terms, cells.term_names), strict=True
    ):
        combinations = fit.space.design.combinations(term).tolist()
        terms += [name] * len(combinations)
        levels += [
            ":".join([texts[f][code] for f, code in zip(term, row, strict=True)])
            for row in combinations
        ]
        own = dispersion(term) if callable(dispersion) else dispersion
        parts.append(finder.effects(term) * [[1], [own]])
        if np.isnan(parts[-1][0]).any():
            unknown.append(name)
    notes = []
    if unknown:
        notes.append(
            "Empty cells or confounded factors leave some effects of "
            f"{listing(unknown)} undetermined; they are NaN in effects_."
        )
    estimate, variance = np.concatenate(parts, axis=1)
    estimate = estimate * cells.scale
    estimate[0] += cells.center
    keys = [pd.factorize(np.array(key, dtype=object)) for key in (terms, levels)]
    codes, distinct = zip(*keys, strict=True)
    index = pd.MultiIndex(
        distinct, codes, names=["term", "level"], verify_integrity=False
    )
    std_error = np.sqrt(variance) * cells.scale
    columns = {"estimate": estimate, "std_error": std_error}
    table = pd.DataFrame(columns, index=index)
    table.attrs["df"] = float(df or np.nan)
    return Effects(table, notes)


def separate_effects(model: FittedModel) -> Effects:
    """The effects when each cell has its own variance, on the smallest cell's df."""
    assert isinstance(model.coefficients, CellCoefficients)
    df = int(model.variances.cell_df.min())
    if not np.isnan(model.variances.values).any():  # a cell without df has borrowed
        df = max(df, 1)
    dispersion = model.predictor.dispersion if df else np.nan
    fit, parameters = model.coefficients.fit, model.predictor.parameters
    return effects_table(fit, model.cells, dispersion, df, parameters)


SS_TYPES = {
    1: "Type I, each term after those above it",
    2: "Type II, each term after all that do not contain it",
    3: "Type III, each term after all others",
}


def level_fact(alpha: float) -> dict[str, str]:
    """What a summary says of the level of a table of terms."""
    return {"Level": f"{alpha:g} for each test"}


def hypothesis_fact(
    terms: list[Term], ss_type: int, name: str = "Hypotheses"
) -> dict[str, str]:
    """The same for the type of its tests, which is no matter for a single term."""
    return {name: SS_TYPES[ss_type]} if len(terms) > 1 else {}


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
    df: float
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
    table, notes = tests_table(tests, term_index(terms, model.cells.term_names), alpha)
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
    labels = term_labels(terms, cells.term_names)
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
            name, *others = term_labels([term, *hidden], cells.term_names)
            legend.append(
                f"The row {quote(name)} takes in {listing(others)}, which terms does "
                "not list. Its p-value is for all of these together, and not for the "
                "interaction alone."
            )
    return legend

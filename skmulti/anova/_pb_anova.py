"""ANOVA under unequal variances, by parametric bootstrap."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base.groups import Analysis
from .._core.messages import listing, warn
from .._core.params import check_choice, check_resampling
from .._core.typing import Seed, Term
from .._linear.cells import Cells, Rows
from .._linear.design import Design, ModelSpace
from .._linear.error_term import variance_notes
from .._linear.marginal import name_empty_cells
from .._linear.terms import model_terms, parse_terms, term_label, term_labels
from .._numerics.bootstrap import CellBootstrap
from .._numerics.resampling import Resampler, draw_seed
from ._base import LinearCellModel, df_notes, model_attributes, separate_effects
from ._selection import TermTests, select_hierarchically, select_marginally
from ._wald import WaldTest, bootstrap_tests, check_model_work, wald_test

_SELECTORS = {"hierarchical": select_hierarchically, "marginal": select_marginally}
_LEGENDS = {
    "hierarchical": (
        "Each row tests the current model without that term against the full "
        "cell-means model, so it also carries the interactions already dropped. A "
        "term inside a retained one is retained untested."
    ),
    "marginal": (
        "Each row tests that term alone, on cell means averaged with equal weights "
        "over the other factors."
    ),
}


class PBAnova(LinearCellModel):
    """ANOVA for unbalanced designs in which every cell has its own variance.

    Each term gets a Wald statistic, whose null distribution is simulated from
    the cells' sizes and variances. Errors are assumed independent and normal.
    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    terms : list, default=None
        The terms to test, each a column name or a tuple of names. An interaction
        includes whichever of its margins are not listed. By default, every term
        up to `max_order`.
    max_order : int, default=4
        The most factors in one interaction. Ignored if `terms` is given.
    hypothesis : {"hierarchical", "marginal"}, default="hierarchical"
        "hierarchical" goes from the highest order down, dropping terms that are
        not significant. Each test is against the full cell-means model, so that
        of a main effect also carries the dropped interactions. "marginal" tests
        each term alone on equally weighted cell means, as Type III tests do.
    alpha : float, default=0.05
        The level of each test, and so the threshold for retaining a term.
    n_resamples : int, default=9999
        The number of bootstrap draws.
    random_state : int, Generator or RandomState, default=None
        An integer gives the same results for any `n_jobs`.
    n_jobs : int, default=None
        The number of joblib workers.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether a missing value is an error, or its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        By term: `statistic`, `df`, `pvalue`, `mc_error`, `reject` and `retained`.
        A term that the data cannot test is NaN, and is retained if it affects
        the fit.
    terms_ : list
        The retained terms, which `predict` fits by weighted least squares.
    effects_ : DataFrame
        The sum-to-zero `estimate` of each retained effect, by term and level.
        Its `std_error` treats the cell variances and the model as known, so it
        is optimistic in small cells; `PBContrasts` gives intervals.
    null_distribution_ : dict of str to ndarray
        The first 10,000 bootstrap statistics of each term that was tested.
    cells_ : DataFrame
        The `n`, `mean` and `var` of each occupied cell.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        Their names, if `X` has names that are all strings.

    References
    ----------
    Alver and Zhang (2022), Algorithms 1 to 4.

    Examples
    --------
    >>> from skmulti import PBAnova
    >>> from skmulti.datasets import load_potato
    >>> potato = load_potato()
    >>> anova = PBAnova(random_state=0).fit_summary(
    ...     potato[["variety", "regime", "temp"]],
    ...     n=potato["n"],
    ...     mean=potato["mean"],
    ...     sd=potato["sd"],
    ... )
    >>> anova.terms_
    ['variety', 'regime', 'temp', ('variety', 'regime')]
    """

    _seed: int  # of the draws, so that `test_model` can repeat them

    def __init__(
        self,
        *,
        terms: Any = None,
        max_order: int | None = 4,
        hypothesis: str = "hierarchical",
        alpha: float = 0.05,
        n_resamples: int = 9999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.terms = terms
        self.max_order = max_order
        self.hypothesis = hypothesis
        self.alpha = alpha
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.nan_policy = nan_policy

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("hypothesis", self.hypothesis, list(_SELECTORS))
        check_resampling(self.n_resamples, self.random_state, self.n_jobs, self.verbose)

    def _bootstrap(self, cells: Cells, seed: int) -> CellBootstrap:
        resampler = Resampler(self.n_resamples, seed, self.n_jobs, self.verbose)
        return CellBootstrap(cells.n, resampler)

    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        terms = model_terms(self.terms, self.max_order, cells.names)
        design = Design(cells.codes)
        check_model_work(design, terms)
        seed = draw_seed(self.random_state)
        bootstrap = self._bootstrap(cells, seed)
        result = _SELECTORS[self.hypothesis](
            cells, design, terms, bootstrap, self.alpha
        )
        notes = variance_notes(cells) + bootstrap.resampler.notes(self.alpha)
        notes += df_notes(cells, [t for t, test in result.tests.items() if not test.df])
        if self.hypothesis == "marginal":
            notes += _partial_df_notes(cells, result)

        labels = dict(zip(terms, term_labels(terms, cells.names), strict=True))
        retained = [term for term in terms if term in result.retained]
        tests = [result.tests.get(term) for term in terms]
        hits = [result.hits.get(term, np.nan) for term in terms]
        columns = self._columns(tests, hits, bootstrap.resampler)
        columns["retained"] = np.array([term in retained for term in terms])
        index = pd.Index(list(labels.values()), name="term")
        table = pd.DataFrame(columns, index=index, copy=False)

        effects = separate_effects(ModelSpace(design, retained), cells)
        notes += effects.notes
        attributes = {
            **model_attributes(retained, cells),
            "effects_": effects.table,
            "null_distribution_": {labels[t]: d for t, d in result.draws.items()},
            "_seed": seed,
        }
        facts = {
            "Hypotheses": self.hypothesis,
            "Level": f"{self.alpha:g} for each test",
            "Resamples": f"{self.n_resamples:,}",
            "Selected model": " + ".join(labels[t] for t in retained) or "one mean",
        }
        title = "Parametric bootstrap ANOVA, unequal variances"
        legend = [_LEGENDS[self.hypothesis]]
        return Analysis(title, facts, table, attributes, notes, legend)

    def _columns(
        self, tests: list[WaldTest | None], hits: Any, resampler: Resampler
    ) -> dict[str, Any]:
        pvalue, mc_error = resampler.pvalue(hits)
        return {
            "statistic": np.array([t.statistic if t else np.nan for t in tests]),
            "df": np.array([t.df if t else np.nan for t in tests], dtype=float),
            "pvalue": pvalue,
            "mc_error": mc_error,
            "reject": pvalue <= self.alpha,
        }

    def test_model(self, terms: Any) -> pd.Series:
        """Test any reduced model against the full cell-means model.

        It uses the same draws as `fit`, so it reproduces the rows of `table_`.

        Parameters
        ----------
        terms : list
            The terms that the reduced model keeps; each brings its margins. An
            empty list tests that all cell means are equal.

        Returns
        -------
        Series
            `statistic`, `df`, `pvalue`, `mc_error` and `reject`. A small p-value
            says that the reduced model does not fit.
        """
        check_is_fitted(self)
        self._check_params()
        cells = self._cells
        model = parse_terms(terms, cells.names)
        space = ModelSpace(Design(cells.codes), model)
        test = wald_test(space, cells.mean, cells.var / cells.n)
        if not test.df:
            warn(["This model fits every cell exactly, so its test is NaN on 0 df."])
        elif test.null is None:
            warn(variance_notes(cells))
        bootstrap = self._bootstrap(cells, self._seed)
        hits, _ = bootstrap_tests([test], bootstrap)
        columns = self._columns([test], hits, bootstrap.resampler)
        name = " + ".join(term_label(term, cells.names) for term in model or [()])
        return pd.Series({k: v.item() for k, v in columns.items()}, name=name)


def _partial_df_notes(cells: Cells, result: TermTests) -> list[str]:
    """Name the marginal tests that empty cells have narrowed."""

    def full_df(term: Term) -> int:
        return math.prod(cells.sizes[factor] - 1 for factor in term)

    narrowed = [t for t, test in result.tests.items() if 0 < test.df < full_df(t)]
    if not narrowed:
        return []
    labels = [term_label(term, cells.names) for term in narrowed]
    return [
        f"{name_empty_cells(cells)}The tests of {listing(labels)} compare only the "
        "levels whose marginal means exist."
    ]

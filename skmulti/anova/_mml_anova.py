"""ANOVA under long-tailed errors, by modified maximum likelihood."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._base.estimator import all_or_nothing
from .._base.groups import Analysis, GroupEstimator
from .._base.reading import summarize_rows
from .._core.messages import listing
from .._core.params import check_choice, check_resampling, checked_but_unused
from .._core.typing import Floats, Ints, Seed, Term
from .._inputs.alignment import order_notes
from .._inputs.matrix import (
    as_matrix,
    check_orientation,
    column_labels,
    matrix_values,
    read_classes,
)
from .._inputs.observations import read_observations
from .._linear.cells import Cells, Rows
from .._linear.design import Design
from .._linear.effects import effects_table
from .._linear.error_term import ErrorTerm, error_term
from .._linear.hypotheses import Hypothesis, LeastSquares, terms_before
from .._linear.least_squares import WeightedFit
from .._linear.predictor import Predictor
from .._linear.spaces import ModelSpace
from .._linear.terms import model_terms, term_labels
from .._numerics.resampling import Resampler, draw_seed
from .._numerics.threads import one_blas_thread
from ..robust import estimate_shape, lts
from ..robust._cells import CellLikelihood
from ..robust._family import check_shape
from ..robust._residual_fit import ResidualLikelihood
from ..robust._shape import shape_of_cells
from ._base import df_notes, model_attributes, stored_space
from ._permutation import PermutationTest
from ._w_tests import (
    CellW,
    ResidualW,
    WStatistic,
    whole_samples_test,
    within_strata_test,
)

# Genes are absorbed and never become a matrix, so this may be far above Anova's limit.
_MAX_CELLS = 2_000_000
_COLUMNS = ["statistic", "df", "pvalue", "mc_error"]
_ASYMPTOTIC = "These p-values do not hold their level in small cells; permutation does."
_SMALL_CELLS = (
    "Most cells hold one or two observations. An outlier in such a cell keeps its full "
    "weight."
)
_GENE_BY_GENE = (
    "With missing values, each gene is permuted alone, so the tests assume that genes "
    "are independent."
)


class _Samples(NamedTuple):
    """The labelled rows of an expression matrix, sorted by class."""

    values: Floats
    classes: Ints


class MMLAnova(GroupEstimator):
    """Test which factors affect a response, when a few values may be extreme.

    MML stands for modified maximum likelihood. It estimates the centre, or location, of
    each cell (a combination of factor levels) by giving less weight to the values far
    from the rest. A term's W statistic is the Type II F statistic of those locations.
    If most cells hold one observation and the model leaves out interactions, as with
    blocks, each row is weighted by its residual from the model instead.

    The errors are assumed to be independent and symmetric, with the same spread in
    every cell.

    Read more in :doc:`/guide/robust`.

    Parameters
    ----------
    method : {"mml", "amml"}, default="mml"
        "mml" suits long tails of the given `shape`. "amml", for adaptive MML, takes its
        weights from the data, and also resists gross outliers such as typing errors.
    shape : "auto" or float, default="auto"
        How long the tails are, as the shape of :func:`~skmulti.robust.lts`. It runs
        from 2, for very long tails, to infinity, for normal ones. "auto" estimates it
        from the cells of four or more observations, or from the residuals where those
        give the weights. "amml" uses it for `distribution_` only.
    calibration : {"permutation", "asymptotic"}, default="permutation"
        How the p-values are found. "permutation" shuffles the data. "asymptotic"
        compares W with the F distribution, which gives the wrong rate of false findings
        in small cells, above all when they are many.
    terms : list, default=None
        The terms of the model, each a column name or, for an interaction, a tuple of
        names. By default, the model has every term up to `max_order`.
    max_order : int, default=4
        The largest number of factors in one interaction. Set it to 1 for a model
        without interactions, as for blocks. It is ignored if `terms` is given.
    alpha : float, default=0.05
        The significance level of each test. It is not adjusted for the number of terms.
    n_resamples : int, default=9999
        The number of permutations for each term.
    random_state : int, Generator or RandomState, default=None
        The seed of the random draws. Pass an integer to get the same results on every
        call, whatever `n_jobs` is.
    n_jobs : int, default=None
        The number of workers that share the random draws. None means one, and -1 means
        one for each processor.
    verbose : bool, default=False
        Whether to show a progress bar.
    nan_policy : {"raise", "omit"}, default="raise"
        With "raise", a missing value is an error. With "omit", its row is left out.

    Attributes
    ----------
    table_ : DataFrame
        One row for each term, with its W `statistic`, the degrees of freedom `df`, the
        `pvalue`, the p-value's standard error `mc_error`, and `reject`, which says
        whether the term is significant.
    effects_ : DataFrame
        The `estimate` of each effect and its large-sample `std_error`, by term and
        level. The effects of a term sum to zero over its levels.
    scale_ : float
        The robust estimate of the errors' spread.
    shape_ : float
        The shape of the errors' distribution, as given or estimated.
    distribution_ : frozen SciPy distribution
        The standardised errors' distribution, ``lts(shape_)``.
    terms_ : list
        The terms of the model, all of which `predict` uses.
    null_distribution_ : dict of str to ndarray
        After a permutation test, this holds up to 10,000 values of each term's W in the
        permuted data.
    cells_ : DataFrame
        The size `n` and the ordinary `mean` and variance `var` of each cell that has
        data. These are not robust.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        The names of those columns, if they are all strings.

    References
    ----------
    Ülgen (2010), chapters 2 and 3, with the sign of B corrected.

    Examples
    --------
    >>> from skmulti import MMLAnova
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> anova = MMLAnova(shape=3.5, random_state=0).fit(data["diet"], data["time"])
    >>> anova.table_["reject"].to_dict()
    {'diet': True}
    """

    shape_: float
    scale_: float

    def __init__(
        self,
        *,
        method: str = "mml",
        shape: float | str = "auto",
        calibration: str = "permutation",
        terms: Any = None,
        max_order: int | None = 4,
        alpha: float = 0.05,
        n_resamples: int = 9999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.method = method
        self.shape = shape
        self.calibration = calibration
        self.terms = terms
        self.max_order = max_order
        self.alpha = alpha
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.nan_policy = nan_policy

    @property
    def distribution_(self) -> Any:
        """The distribution of the standardised errors."""
        return lts(self.shape_)

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("method", self.method, ("mml", "amml"))
        check_choice("calibration", self.calibration, ("permutation", "asymptotic"))
        check_shape(self.shape, allow_auto=True)
        with checked_but_unused(self.calibration != "permutation"):
            check_resampling(
                self.n_resamples, self.random_state, self.n_jobs, self.verbose
            )

    def _migrate(self, format_version: int) -> None:
        super()._migrate(format_version)
        if format_version < 2 and hasattr(self, "terms_"):
            location, weights = map(self.__dict__.pop, ("_location", "_weights"))
            fit = WeightedFit(stored_space(self), location, weights)
            cells = self._cells
            self._predictor = dict(
                vars(_predictor(fit, cells, self.scale_ / cells.scale))
            )

    def fit_matrix(self, X: Any, y: Any) -> Self:
        """Test for effects of variety, gene and their interaction in a matrix.

        The variety is the class of a sample. Whole samples are permuted, so the tests
        allow for correlation between genes. For the term "gene", their signs are
        flipped instead. `predict` then takes the two columns "variety" and "gene". Read
        more in :doc:`/guide/robust`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_genes)
            The logarithms of the expression values, with one row for each sample.
        y : array-like of shape (n_samples,)
            The variety, or class, of each sample.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_params()
        table = as_matrix(X, "samples by genes")
        check_orientation(table.shape, y)
        values, genes = matrix_values(table, self.nan_policy), column_labels(table)
        classes = read_classes(X, y, values.shape, self.nan_policy)
        sample, gene = np.indices(values.shape).reshape(2, -1)
        long_form = {
            "variety": pd.Categorical.from_codes(classes.codes[sample], classes.levels),
            "gene": pd.Categorical.from_codes(gene, genes.to_flat_index()),
        }
        labelled = np.flatnonzero(classes.codes >= 0)
        order = labelled[np.argsort(classes.codes[labelled], kind="stable")]
        samples = _Samples(values[order], classes.codes[order])
        with all_or_nothing(self), one_blas_thread():
            factors = self._read_factors(long_form, reset=True)
            observations = read_observations(factors, values.ravel(), self.nan_policy)
            cells, rows = summarize_rows(observations)
            analysis = self._analyze(cells, rows, samples)
            self._store(cells, analysis, order_notes(X=X, y=y))
        return self

    def _choose_shape(self, cells: Cells, y: Floats, samples: _Samples | None) -> float:
        if not isinstance(self.shape, str):
            return float(self.shape)
        if samples is None:
            return shape_of_cells(CellLikelihood(cells.n).samples(y))
        return estimate_shape(samples.values, samples.classes, nan_policy="omit")

    def _statistic(
        self, cells: Cells, y: Floats, terms: list[Term], samples: _Samples | None
    ) -> WStatistic:
        """Weight rows within their cells or, if most are alone there, in the model."""
        if np.mean(cells.n == 1) > 0.5:
            space = ModelSpace(Design(cells.codes, _MAX_CELLS), terms)
            if not space.is_saturated:
                likelihood = ResidualLikelihood(space, cells.n, self.method, self.shape)
                return ResidualW(likelihood, y)
        return CellW(cells.n, y, self.method, self._choose_shape(cells, y, samples))

    def _analyze(
        self, cells: Cells, rows: Rows | None, samples: _Samples | None = None
    ) -> Analysis:
        assert rows is not None
        terms = model_terms(self.terms, self.max_order, cells.names)
        y = rows.sorted(cells)
        w = self._statistic(cells, y, terms, samples)
        models = _robust_models(cells, w.location, w.weights)
        full = models.fit(terms)
        tests = models.hypotheses(terms, 2)
        scale = w.scale(full)
        varies = scale > 0 and _has_residuals(cells, w, models, full)
        error = ErrorTerm(float(varies), cells.n_rows - full.space.rank)
        notes = error.notes() + df_notes(cells, [t for t in terms if not tests[t].df])
        if isinstance(w, ResidualW):
            notes += w.observed.notes() if varies else []
        elif self.method == "amml":
            notes += _tie_notes(cells, w)

        names = dict(zip(terms, term_labels(terms, cells.names), strict=True))
        table = pd.DataFrame(np.nan, pd.Index(names.values(), name="term"), _COLUMNS)
        table["df"] = [float(test.df) for test in tests.values()]
        testable = {term: test for term, test in tests.items() if test.df and varies}
        for term, test in testable.items():
            statistic = w(test, full, y[None])[0]
            pvalue = stats.f.sf(statistic, test.df, error.df)
            table.loc[names[term]] = [statistic, test.df, pvalue, 0.0]
        facts = {
            "Shape": f"{w.shape:.4g}",
            "Scale": f"{scale * cells.scale:.4g}",
            "Level": f"{self.alpha:g} for each test",
            "Calibration": self.calibration,
        }
        if isinstance(w, ResidualW):
            facts["Weights"] = "from the residuals of the model"
        attributes = model_attributes(
            self, cells, terms, _predictor(full, cells, scale)
        )
        attributes["_pools_variance"] = True
        legend = [_ASYMPTOTIC]
        if self.calibration == "permutation":
            legend = []
            seed = draw_seed(self.random_state)
            resampler = Resampler(self.n_resamples, seed, self.n_jobs, self.verbose)
            notes += resampler.notes(self.alpha)
            facts["Resamples"] = f"{self.n_resamples:,}"
            if samples is not None:
                facts["Resamples"] += ", or all if fewer"
            if samples is not None and np.isnan(samples.values).any():
                samples = None
                notes.append(_GENE_BY_GENE)
            reduced = {t: models.fit(terms_before(terms, t, 2)) for t in testable}
            results = _permute(cells, y, samples, w, testable, reduced, full, resampler)
            for term, result in results.items():
                table.loc[names[term], "pvalue"] = result.pvalue
                table.loc[names[term], "mc_error"] = result.mc_error
            nulls = {names[term]: result.null for term, result in results.items()}
            attributes["null_distribution_"] = nulls

        if isinstance(w, CellW) and np.mean(cells.n <= 2) > 0.5:
            legend.append(_SMALL_CELLS)
        table["reject"] = table["pvalue"] <= self.alpha
        effects = effects_table(full, cells, scale**2, error.df)
        attributes |= {
            "effects_": effects.table,
            "shape_": w.shape,
            "scale_": scale * cells.scale,
        }
        title = f"{self.method.upper()} ANOVA, long-tailed errors"
        return Analysis(title, facts, table, attributes, notes + effects.notes, legend)


def _predictor(fit: WeightedFit, cells: Cells, scale: float) -> Predictor:
    return Predictor.of(fit, cells.total_var if np.isnan(scale) else scale**2)


def _robust_models(cells: Cells, location: Floats, weights: Floats) -> LeastSquares:
    robust = replace(cells, mean=location)
    return LeastSquares(robust, Design(cells.codes, _MAX_CELLS), weights)


def _has_residuals(
    cells: Cells, w: WStatistic, models: LeastSquares, full: WeightedFit
) -> bool:
    """Whether the model leaves more than rounding error."""
    if isinstance(w, CellW):
        return error_term(models.cells, full).sum_sq > 0
    plain = WeightedFit(full.space, cells.mean, cells.n.astype(float))
    return error_term(cells, plain).sum_sq > 0


def _tie_notes(cells: Cells, w: CellW) -> list[str]:
    tied = (w.parts[3, 0] == 0) & (cells.n > 1)
    if not tied.any():
        return []
    return [
        f"Most values are tied in {listing(cells.labels(tied))}, so AMML takes "
        "their median and ignores their spread."
    ]


def _permute(
    cells: Cells,
    y: Floats,
    samples: _Samples | None,
    w: WStatistic,
    tests: dict[Term, Hypothesis],
    reduced: dict[Term, WeightedFit],
    full: WeightedFit,
    resampler: Resampler,
) -> dict[Term, PermutationTest]:
    """Permute what each term's reduced model leaves: rows, or whole samples."""
    results = {}
    for term, test in tests.items():
        statistic, nuisance = partial(w, test, full), w.nuisance(reduced[term])
        if samples is None:
            residuals = y - np.repeat(nuisance, cells.n)
            results[term] = within_strata_test(
                statistic, residuals, cells, term, resampler
            )
        else:
            values = (samples.values - cells.center) / cells.scale
            residuals = values - nuisance.reshape(cells.sizes)[samples.classes]
            sizes = np.bincount(samples.classes).tolist()
            is_gene_term = term == (1,)
            results[term] = whole_samples_test(
                statistic, residuals, sizes, is_gene_term, resampler
            )
    return results

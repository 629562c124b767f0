"""Simultaneous comparisons of robust locations."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.groups import Analysis
from .._core.params import check_choice, check_flag, check_resampling
from .._core.typing import Seed
from .._linear.cells import Cells, Rows
from .._linear.means import fit_model
from .._numerics.bootstrap import Bootstrap
from .._numerics.resampling import Resampler, draw_seed
from ..robust._family import check_shape, lts
from ._base import Adjustment, FamilyEstimator, Sample, Tests
from ._family import Family, choose_factors
from ._mml_locations import CellLocations, Locations, ModelLocations
from ._model import choose_model
from ._simulated import simulated_adjustment

# A smaller cell cannot tell which of its values is the outlier.
_LEAST_ROBUST_CELL = 3
_MANY_GROUPS = 6
_LONG_TAILS = 5  # a shape


class MMLContrasts(FamilyEstimator):
    """Find which groups differ, when a few values may be extreme.

    MML stands for modified maximum likelihood. It estimates the centre (location) and
    the spread (scale) of each cell, or combination of factor levels, by giving less
    weight to the values far from the rest. A contrast is a weighted sum of locations,
    most often the difference between two. Intervals and p-values are adjusted by
    simulation, so that `alpha` is the chance of any false finding in the whole table,
    which is called the family.

    The errors are assumed to be independent and symmetric. The cells may differ in
    spread, with one exception. If the model leaves out interactions and a cell has
    fewer than three observations, as with blocks, all cells share one scale and each
    row is weighted by its residual from the model.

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
    contrasts : str or mapping, default="pairwise"
        Which comparisons to make. "pairwise" takes all differences, and "control" takes
        those from one level. "polynomial" takes the linear, quadratic and higher
        trends, as orthonormal contrasts. It uses the levels' numbers if they have any,
        as "10 mg" has, and otherwise spaces them equally. "means" tests each mean
        against zero. For your own, pass a mapping of names to ``{level: weight}``, such
        as ``{"b - a": {"b": 1, "a": -1}}``.
    control : label, default=None
        The control level for ``contrasts="control"``. By default it is the first level.
        When several factors are compared, give a tuple with one level of each.
    factors : str or list, default=None
        The columns whose levels are compared. The means are averaged over the other
        factors. By default, all factors that are not in `by` are compared.
    by : str or list, default=None
        The comparisons are repeated within each level of these columns. The adjustment
        covers all of them together.
    weights : {"proportional", "equal"}, default="proportional"
        How to average over the other factors. "proportional" counts each of their
        levels by its share of all rows. "equal" counts them alike, as R's emmeans does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "two-sided" looks for a difference in either direction. "greater" looks only for
        positive contrasts and gives lower bounds, and "less" does the opposite.
    step_down : bool, default=False
        Whether to test the contrasts in turn, from the strongest to the weakest,
        adjusting each only for those that remain. The p-values are then never larger.
        The intervals do not change, so that of a significant row may include zero.
    terms : list, default=None
        The terms of the model that estimates the means, each a column name or, for an
        interaction, a tuple of names. Without `terms` or `max_order`, every cell has
        its own mean.
    max_order : int, default=None
        The largest number of factors in one interaction. Set it to 1 for blocks, Latin
        squares and other designs without interactions.
    alpha : float, default=0.05
        The accepted chance of any false finding in the table. At 0.05, the intervals
        have 95% confidence jointly.
    n_resamples : int, default=9999
        The number of simulated data sets.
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
        One row for each contrast. The `estimate` is `group` minus `reference`. It is
        followed by its `std_error`, the t `statistic`, the interval from `lower` to
        `upper`, the adjusted `pvalue`, the p-value's standard error `mc_error`, and
        `reject`, which says whether the contrast is significant. Rows that the data
        cannot support are NaN, and do not count in the adjustment.
    means_ : DataFrame
        The `n`, the robust location (`mean`) and its `std_error` for each group.
    critical_value_ : float
        The half-width of the intervals, in standard errors. If the cells have their own
        scales then each row has its own, and this is the largest.
    letters_ : Series
        The letters of each group, if all pairs are compared. Two groups in the same
        level of `by` share a letter if their difference was tested and is not
        significant.
    null_distribution_ : ndarray
        The first 10,000 draws of the largest statistic. If the cells have their own
        scales, these are normal scores.
    shape_ : float
        The shape of the errors, as given or estimated.
    distribution_ : frozen SciPy distribution
        The standardised errors' distribution, ``lts(shape_)``.
    cells_ : DataFrame
        The size `n` and the ordinary `mean` and variance `var` of each cell that has
        data. These are not robust.
    n_omitted_ : int
        The number of rows left out for missing values.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        The names of those columns, if they are all strings.

    See Also
    --------
    MMLAnova : The tests of whole terms.
    PBContrasts : Comparisons of ordinary means, also with covariates or subjects.

    References
    ----------
    Ülgen (2010), section 2.4.3, with σ²/M as the variance of a location.

    Examples
    --------
    >>> from skmulti import MMLContrasts
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> model = MMLContrasts(random_state=0).fit(data["diet"], data["time"])
    >>> model.letters_.to_dict()
    {'A': 'a', 'B': 'ab', 'C': 'b', 'D': 'a'}
    """

    shape_: float

    _shows_df = False  # the simulation refers to no t distribution

    def __init__(
        self,
        *,
        method: str = "mml",
        shape: float | str = "auto",
        contrasts: Any = "pairwise",
        control: Any = None,
        factors: Any = None,
        by: Any = None,
        weights: str = "proportional",
        alternative: str = "two-sided",
        step_down: bool = False,
        terms: Any = None,
        max_order: int | None = None,
        alpha: float = 0.05,
        n_resamples: int = 9999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        nan_policy: str = "raise",
    ) -> None:
        self.method = method
        self.shape = shape
        self.contrasts = contrasts
        self.control = control
        self.factors = factors
        self.by = by
        self.weights = weights
        self.alternative = alternative
        self.step_down = step_down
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
        check_shape(self.shape, allow_auto=True)
        check_flag("step_down", self.step_down)
        check_resampling(self.n_resamples, self.random_state, self.n_jobs, self.verbose)

    def _analyze(self, cells: Cells, rows: Rows | None) -> Analysis:
        assert rows is not None
        compared, _ = choose_factors(self.factors, self.by, cells)
        model = choose_model(cells, None, self.terms, self.max_order, compared, True)
        plain, y = model.source.fit, rows.sorted(cells)
        has_small_cell = cells.n.min() < _LEAST_ROBUST_CELL
        locations: Locations
        if plain is not None and has_small_cell and not plain.space.is_saturated:
            locations = ModelLocations(cells, y, self.method, self.shape, plain)
        else:
            locations = CellLocations(cells, y, self.method, self.shape)

        robust, adjust = locations.cells, partial(self._adjust, locations)
        analysis = self._compare(Sample(robust), self._build, adjust, locations.pools)
        fit = None if model.terms is None else fit_model(robust, model.terms)
        attributes = {
            **analysis.attributes,
            "shape_": locations.shape,
            "_robust_fields": robust.to_fields(),  # for MeansDisplay
            "_predictor": dict(vars(locations.predictor(fit))),
        }
        return analysis._replace(attributes=attributes)

    def _adjust(
        self, locations: Locations, sample: Sample, family: Family, tests: Tests
    ) -> Adjustment:
        seed = draw_seed(self.random_state)
        resampler = Resampler(self.n_resamples, seed, self.n_jobs, self.verbose)
        correction = locations.correction()
        if correction is not None:
            cell_df: Any = correction.df  # unlike a sample variance's, not whole
            variances = replace(family.variances, cell_df=cell_df)
            family = replace(family, variances=variances)
            tests = tests._replace(df=variances.df(family.spread()))

        title = f"{self.method.upper()} comparisons, long-tailed errors"
        width = sample.cells.n_rows
        bootstraps = [Bootstrap(draw, width, resampler) for draw in locations.draws]
        result = simulated_adjustment(
            self, title, family, tests, bootstraps, correction
        )
        scale = "each cell's own"
        if locations.pools:
            scale = "one, with weights from the residuals of the model"
        facts = {
            "Shape": f"{locations.shape:.4g}",
            "Scale": scale,
            **result.facts,
            "Resamples": f"{self.n_resamples:,}",
        }
        notes = [
            *locations.notes,
            *_replication_notes(locations, family),
            *resampler.notes(self.alpha),
        ]
        return result._replace(facts=facts, notes=notes)


def _replication_notes(locations: Locations, family: Family) -> list[str]:
    n = family.means.n
    is_thin = len(n) > _MANY_GROUPS and np.median(n) < _LEAST_ROBUST_CELL
    if not (locations.pools and is_thin and locations.shape < _LONG_TAILS):
        return []
    return [
        "The errors have long tails, and most groups have under three observations, "
        "which is too few to tell an outlier from an effect. The chance of a false "
        "difference may be two or three times alpha. Add replicates, or lower alpha."
    ]

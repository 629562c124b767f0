"""The power of any estimator's tests, by simulation."""

from collections.abc import Mapping
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._base.group_estimator import GroupEstimator
from .._core.descriptions import documented
from .._core.messages import InputTypeError, listing, quote, silenced, warn
from .._core.names import find_factors
from .._core.params import check_between, check_resampling
from .._core.typing import Floats, Ints, Seed
from .._data.design import Design
from .._data.factors import read_factors
from .._data.numbers import as_numbers, refuse_missing, refuse_rows
from .._data.planned import Draw, covariance_root, draw_effects, planned_effects
from .._data.reading import read_design, read_rows, sample_of_fold
from .._data.tables import as_table, check_row_order
from .._model.family import LINKS, Family, Gamma, NegativeBinomial
from .._numerics.arrays import group_rows
from .._numerics.resampling import CHUNK_ENTRIES, Resampler, draw_seed

_CHUNK = 20  # simulations


def _by_row(values: Any, name: str, n_rows: int) -> Floats:
    numbers = as_numbers(
        np.full(n_rows, values) if np.ndim(values) == 0 else values, name, n_rows
    )
    refuse_missing({name: int(np.isnan(numbers).sum())}, "drop their rows from X")
    return numbers


def _places(design: Design, X: Any, subject: Any) -> tuple[Ints, Ints]:
    """Each row's subject, and its place in the covariance."""
    subject = design.subject if subject is None else subject
    if subject is None:
        raise ValueError("covariance needs subject. Name the column of subjects.")
    factors = read_factors(X)
    names = factors.names

    def grouped(*specs: Any) -> Ints:
        named = [
            find_factors(own, names, "subject") for own in specs if own is not None
        ]
        columns = list(chain(*named))
        ranks = [
            factors.columns[j].levels_of(factors.columns[j].codes)[1] for j in columns
        ]
        return group_rows(ranks, factors.n_rows)[0]

    which = grouped(subject, design.between)
    if design.time is not None:
        return which, grouped(design.time)
    return which, pd.Series(which).groupby(which).cumcount().to_numpy()


def _normal(
    mean: Floats, sources: list[Draw], link: str | None, rng: np.random.Generator
) -> Floats:
    y = mean + sum(draw(rng) for draw in sources)
    return np.asarray(LINKS[link].inverse(y) if link else y)


def _with_link(
    family: Family,
    mean: Floats,
    sizes: Floats,
    sources: list[Draw],
    excess: float,
    rng: np.random.Generator,
) -> Floats:
    if sources:
        with np.errstate(divide="ignore"):
            linear = family.link.forward(mean) + sum(draw(rng) for draw in sources)
        mean = family.link.inverse(linear)
    return family.sample_with(excess, mean, sizes, rng)


def _planned_excess(
    family: Family, mean: Floats, has_errors: bool, given: Any
) -> float:
    """Check the plan of a family with a link, and give the variance of its rows."""
    needs_one = isinstance(family, Gamma | NegativeBinomial)
    if has_errors or (needs_one and not given):
        raise ValueError(
            "The spread of a count or an amount follows from its mean. Leave out sd "
            'and covariance. For any more, pass variances={"Residual": ...}, which is '
            "1 over the shape of a gamma or negative binomial distribution."
        )
    check_between('variances["Residual"]', given or 1, 0)
    problem = "mean must be a rate or a probability"
    is_bad = (mean < 0) | (mean > family.largest_mean)
    refuse_rows(is_bad, mean, problem, "Correct those rows.")
    return float(given or 0)


class _Noise(NamedTuple):
    """The parameters of `simulate_power` that say how the rows vary."""

    sd: Any
    covariance: Any
    variances: Any
    subject: Any

    def with_pilot(self) -> "_Noise":
        """Read what was not given from a fitted model, if `variances` is one."""
        pilot = self.variances
        if pilot is None or isinstance(pilot, Mapping | pd.Series):
            return self._replace(variances={} if pilot is None else dict(pilot))
        if not hasattr(pilot, "variance_components_"):
            raise InputTypeError(
                'variances takes a dict such as {"subject": 0.5}, or a fitted '
                f"mixed model or PhyloAnova; got {quote(pilot)}."
            )
        sd, covariance, variances = pilot._planned_spread()
        if self.sd is not None or self.covariance is not None:
            sd, covariance = self.sd, self.covariance
        return _Noise(sd, covariance, variances, self.subject)


def _errors(design: Design, X: Any, sizes: Floats, spread: _Noise) -> Draw:
    sd = _by_row(1.0 if spread.sd is None else spread.sd, "sd", len(sizes))
    is_of_studies = design.known_variance is not None
    is_bad = sd < 0 if is_of_studies else sd <= 0
    refuse_rows(is_bad, sd, "sd must be positive", "Correct those rows.")
    if is_of_studies:
        sd = np.sqrt(sd**2 + 1 / sizes)
    elif not np.ndim(spread.sd):
        sd = sd / np.sqrt(sizes)
    if spread.covariance is None:
        return partial(draw_effects, np.arange(len(sd)), sd[:, None])
    subject, place = _places(design, X, spread.subject)
    rows = "each of a subject's measurements"
    root = covariance_root(spread.covariance, place.max() + 1, "covariance", rows)
    return partial(draw_effects, subject, sd[:, None] * root[place])


def _drawer(estimator: Any, X: Any, mean: Any, spread: _Noise) -> Draw:
    design = estimator._design if isinstance(estimator, GroupEstimator) else Design()
    table, family = as_table(X), design.family
    mean = _by_row(mean, "mean", len(table))
    row_labels = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
    factors = read_design(design, table, row_labels)
    sizes = _by_row(factors.sizes, family.size_name, len(table))
    has_errors = spread.sd is not None or spread.covariance is not None
    if family.name == "ordinal":
        raise ValueError(
            "simulate_power cannot draw ordered classes. Plan for the share above the "
            'middle class with GLMAnova(family="binomial"), which is cautious.'
        )
    sources, terms, variances = [], [], dict(spread.variances)
    if design.has_grouping or design.has_species:
        any_y = np.ones(len(table)) if family.link.name else np.arange(len(table)) + 1.0
        rows = read_rows(design, factors, any_y, None)
        sample = sample_of_fold(design, rows)
        if sample.grouping and design.known_variance is None:
            terms = sample.grouping.random
        if sample.species is not None:
            model = getattr(estimator, "estimator", estimator)
            sources.append(model._planned_traits(sample.species, variances))
    if family.link.name:
        excess = _planned_excess(
            family, mean, has_errors, variances.pop("Residual", None)
        )
        sources = planned_effects(design, factors, terms, variances, False)
        return partial(_with_link, family, mean, sizes, sources, excess)
    if has_errors:
        sources.append(_errors(design, X, sizes, spread))
    elif not sources:
        raise ValueError("Pass sd, or covariance for the rows of a subject.")
    has_covariance = spread.covariance is not None
    sources += planned_effects(design, factors, terms, variances, has_covariance)
    return partial(_normal, mean, sources, design.response_transform)


def _rejections(
    estimator: Any, X: Any, draw: Draw, rng: np.random.Generator, size: int
) -> list[pd.Series]:
    names = estimator.get_params()
    seeded = [name for name in names if name.split("__")[-1] == "random_state"]
    found = []
    for _ in range(size):
        model = clone(estimator).set_params(
            **dict.fromkeys(seeded, int(rng.integers(2**32)))
        )
        with silenced():
            table: Any = getattr(model.fit(X, draw(rng)), "table_", {})
        if "reject" not in table:
            raise InputTypeError(
                "simulate_power needs an estimator whose table_ has the column reject, "
                f"such as Anova() or MeanComparisons(); got {quote(estimator)}."
            )
        found.append(table["reject"].astype(float).where(table["pvalue"].notna()))
    return found


@documented
def simulate_power(
    estimator: Any,
    X: Any,
    *,
    mean: Any,
    sd: Any = None,
    covariance: Any = None,
    variances: Any = None,
    subject: Any = None,
    n_resamples: int = 1000,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Estimate the power of a planned analysis, by running it on simulated experiments.

    The errors are normal, on the scale of any `response_transform`. For a `GLMAnova`,
    the responses follow its family. Read more in :doc:`/guide/planning`.

    Parameters
    ----------
    estimator : estimator
        The analysis, such as ``MixedAnova(subject="id")`` or
        ``MeanComparisons(estimator=PBAnova())``. It is cloned for each experiment.
    X : DataFrame, Series or array of shape (n_samples, n_factors)
        The planned rows.
    mean : float or array-like of shape (n_samples,)
        The true mean of each row. For counts, it is the rate or the probability when
        any random effects are zero.
    sd : float or array-like of shape (n_samples,), default=None
        The standard deviation of each row's own error. A single number is that at a
        `precision` of 1. With `known_variance`, it is that between the studies, to
        which their own errors are added. Counts take none.
    covariance : array-like of shape (n_times, n_times), default=None
        The covariance of one subject's rows, in their order in `X`, or in that of the
        estimator's `time`. Any `sd` multiplies the errors, so with one this is usually
        a matrix of correlations.
    variances : dict or fitted estimator, default=None
        The variance of each random term, as in ``{"id": 2, ("id", "dose"): 0.5}``. A
        term with slopes takes its covariance matrix. A `PhyloAnova` takes the rate of
        Brownian motion as "tree", and perhaps Pagel's "lambda". A `GLMAnova` takes them
        on the scale of its link, and any of a row's own effect as "Residual". A fitted
        mixed model or `PhyloAnova`, as from a pilot study, gives all these and the
        errors too.
    subject : str or tuple, default=None
        The column that `covariance` is within. By default it is the estimator's.
    n_resamples : int, default=1000
        The number of simulated experiments.
    %(random_state)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    DataFrame
        Each tested row of the estimator's `table_`, with its `power` and that
        estimate's standard error, `mc_error`. An experiment that gave a row no test
        counts as a miss, and the power is NaN if none gave one.

    Examples
    --------
    >>> from skmulti import Anova
    >>> from skmulti.anova import simulate_power
    >>> X = [["a"]] * 10 + [["b"]] * 10
    >>> mean = [0] * 10 + [3] * 10
    >>> table = simulate_power(Anova(), X, mean=mean, sd=1, n_resamples=20)
    >>> print(table["power"].item() > 0.8)
    True
    """
    check_resampling(n_resamples, random_state, n_jobs, verbose)
    check_row_order(X=X, mean=mean, sd=sd)
    spread = _Noise(sd, covariance, variances, subject).with_pilot()
    draw = _drawer(estimator, X, mean, spread)
    resampler = Resampler(n_resamples, draw_seed(random_state), n_jobs, verbose)
    chunks = resampler.map(
        partial(_rejections, estimator, X, draw), CHUNK_ENTRIES // _CHUNK
    )
    rejected = pd.concat([own for chunk in chunks for own in chunk], axis=1)
    is_residual = [row == "Residual" for row in rejected.index]
    rejected = rejected[~np.array(is_residual, dtype=bool)]
    if len(never := rejected.index[rejected.isna().all(axis=1)]):
        warn(
            [
                f"No experiment gave a test of {listing(never)}, so the power is NaN. "
                "Fit the estimator to one to see why."
            ]
        )
    power = rejected.sum(axis=1, min_count=1) / n_resamples
    return pd.DataFrame(
        {"power": power, "mc_error": np.sqrt(power * (1 - power) / n_resamples)}
    )

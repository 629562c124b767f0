"""Simultaneous comparisons under unequal variances, by parametric bootstrap."""

from dataclasses import replace
from typing import Any

from .._base.estimator import estimator_class
from .._data.design import Sample
from .._fit.unequal.draws import choose_draws
from .._fit.unequal.welch import fit_unequal_variances
from .._inference.comparisons.questions import Question
from .._inference.fit import Fit
from ._base import ComparisonEstimator


@estimator_class
class PBContrasts(ComparisonEstimator):
    """Compare means in any way that you choose, when their variances may differ.

    A contrast is a weighted sum of group means, such as a difference or a trend. Each
    contrast gets an estimate, a confidence interval and a p-value. These are adjusted
    so that `alpha` is the chance of any false finding in the whole table, which is
    called the family.

    PB stands for parametric bootstrap. It simulates experiments with the same cell
    sizes and variances, to learn how large the largest t statistic can be by chance. A
    cell is one combination of factor levels. The errors are assumed to be independent
    and normal, and every cell needs at least two observations.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    %(contrasts)s
    %(control_of_contrasts)s
    %(factors)s
    %(by)s
    %(weights)s
    %(alternative)s
    %(null)s
    %(margin)s
    %(at)s
    %(step_down)s
    %(terms_of_means)s
    %(max_order)s
    %(covariates)s
    %(subject)s
    %(between)s
    %(family_alpha)s
    %(df_correction)s
    %(resample)s
    %(n_resamples)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    %(simulated_table_)s
    %(means_)s
    %(bootstrap_critical_value_)s
    %(letters_)s
    %(ranks_)s
    %(df_correction_)s
    %(largest_null_distribution_)s
    %(slopes_)s
    %(within_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    See Also
    --------
    PBTukey : The pairwise case.
    PBDunnett : The control case.

    References
    ----------
    Alver and Zhang (2022), Algorithms 5 and 6; Alver (2022), Algorithm 7.

    Examples
    --------
    >>> from skmulti import PBContrasts
    >>> from skmulti.datasets import load_iron
    >>> iron = load_iron()
    >>> contrasts = {"deep - shallow": {0: -0.5, 10: -0.5, 50: 0.5, 100: 0.5}}
    >>> model = PBContrasts(contrasts=contrasts, random_state=0).fit_summary(
    ...     iron["depth"], n=iron["n"], mean=iron["mean"], sd=iron["sd"]
    ... )
    >>> model.table_[["estimate", "reject"]].round(3)
                    estimate  reject
    contrast
    deep - shallow     0.113    True
    """

    contrasts: Any = "pairwise"
    control: Any = None
    at: Any = None
    covariates: Any = None
    subject: Any = None
    between: Any = None
    df_correction: bool | str = "auto"
    resample: str = "auto"

    def _fit(self, sample: Sample) -> Fit:
        draws = choose_draws(sample, self.df_correction, self.resample)
        return fit_unequal_variances(sample, draws)


@estimator_class
class PBTukey(ComparisonEstimator):
    """Compare every pair of means, when their variances may differ.

    Each difference gets a confidence interval and a p-value. These are adjusted so that
    `alpha` is the chance of any false finding in the whole table, which is called the
    family. PB stands for parametric bootstrap: the adjustment comes from simulating
    experiments with the same cell sizes and variances. A cell is one combination of
    factor levels.

    The errors are assumed to be independent and normal, and every cell needs at least
    two observations. This is :class:`PBContrasts` with ``contrasts="pairwise"``.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    %(factors)s
    %(by)s
    %(weights)s
    %(alternative)s
    %(null)s
    %(margin)s
    %(at)s
    %(step_down)s
    %(terms_of_means)s
    %(max_order)s
    %(covariates)s
    %(subject)s
    %(between)s
    %(family_alpha)s
    %(df_correction)s
    %(resample)s
    %(n_resamples)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    %(simulated_table_)s
    %(means_)s
    %(bootstrap_critical_value_)s
    %(ranks_)s
    letters_ : Series
        Two groups in the same level of `by` share a letter if their difference was
        tested and is not significant.
    %(df_correction_)s
    %(largest_null_distribution_)s
    %(slopes_)s
    %(within_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    Examples
    --------
    >>> from skmulti import PBTukey
    >>> from skmulti.datasets import load_ivory
    >>> ivory = load_ivory()
    >>> tukey = PBTukey(random_state=0).fit_summary(
    ...     ivory["region"], n=ivory["n"], mean=ivory["mean"], var=ivory["var"]
    ... )
    >>> tukey.letters_.to_dict()
    {'Asia': 'b', 'Central Africa': 'b', 'East Africa': 'b',
     'Southern Africa': 'b', 'West Africa': 'a'}
    """

    at: Any = None
    covariates: Any = None
    subject: Any = None
    between: Any = None
    df_correction: bool | str = "auto"
    resample: str = "auto"

    def _fit(self, sample: Sample) -> Fit:
        draws = choose_draws(sample, self.df_correction, self.resample)
        return fit_unequal_variances(sample, draws)


@estimator_class
class PBDunnett(ComparisonEstimator):
    """Compare each mean with that of a control, when their variances may differ.

    Each difference gets a confidence interval and a p-value. These are adjusted so that
    `alpha` is the chance of any false finding in the whole table, which is called the
    family. PB stands for parametric bootstrap: the adjustment comes from simulating
    experiments with the same cell sizes and variances. A cell is one combination of
    factor levels.

    The errors are assumed to be independent and normal, and every cell needs at least
    two observations. This is :class:`PBContrasts` with ``contrasts="control"``.

    Read more in :doc:`/guide/unequal_variances`.

    Parameters
    ----------
    %(control)s
    %(factors)s
    %(by)s
    %(weights)s
    %(alternative)s
    %(null)s
    %(margin)s
    %(at)s
    %(step_down)s
    %(terms_of_means)s
    %(max_order)s
    %(covariates)s
    %(subject)s
    %(between)s
    %(family_alpha)s
    %(df_correction)s
    %(resample)s
    %(n_resamples)s
    %(random_state)s
    %(n_jobs)s
    %(verbose)s
    %(nan_policy)s

    Attributes
    ----------
    %(simulated_table_)s
    %(means_)s
    %(bootstrap_critical_value_)s
    %(df_correction_)s
    %(largest_null_distribution_)s
    %(slopes_)s
    %(within_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    Examples
    --------
    >>> from skmulti import PBDunnett
    >>> from skmulti.datasets import load_iron
    >>> iron = load_iron()
    >>> dunnett = PBDunnett(control=0, random_state=0).fit_summary(
    ...     iron["depth"], n=iron["n"], mean=iron["mean"], sd=iron["sd"]
    ... )
    >>> dunnett.table_.query("reject").index.tolist()
    ['50 - 0', '100 - 0']
    """

    control: Any = None
    at: Any = None
    covariates: Any = None
    subject: Any = None
    between: Any = None
    df_correction: bool | str = "auto"
    resample: str = "auto"

    @property
    def _question(self) -> Question:
        return replace(super()._question, contrasts="control")

    def _fit(self, sample: Sample) -> Fit:
        draws = choose_draws(sample, self.df_correction, self.resample)
        return fit_unequal_variances(sample, draws)

"""Descriptions that several docstrings share.

A line such as ``%(n_jobs)s`` in a docstring stands for the entry of that name below. A
name in brackets tells apart the entries that describe one parameter.

[groups] X : array-like or DataFrame
    Each row's group. With several columns, each combination is a group.
[family_alpha] alpha : float, default=0.05
    The accepted chance of any false finding in the table. At 0.05, the intervals
    have 95% confidence jointly.
[term_alpha] alpha : float, default=0.05
    The significance level of each test. It is not adjusted for the number of terms.
alternative : {"two-sided", "greater", "less", "equivalence"}, default="two-sided"
    "two-sided" looks for a difference in either direction. "greater" looks only for
    positive contrasts and gives lower bounds, and "less" does the opposite.
    "equivalence" rejects if a contrast is shown to lie within `margin`, by two
    one-sided tests with Bonferroni's adjustment. Its intervals have 1 - 2 `alpha`.
by : str or list, default=None
    The comparisons are repeated within each level of these columns. The adjustment
    covers all of them together.
contrasts : str or mapping, default="pairwise"
    Which comparisons to make. "pairwise" takes all differences, and "control" takes
    those from one level. "polynomial" takes the linear, quadratic and higher
    trends, as orthonormal contrasts. It uses the levels' numbers if they have any,
    as "10 mg" has, and otherwise spaces them equally. "means" tests each mean
    against zero. "consecutive" takes each level less the one before, and
    "interaction" takes the differences of differences of two or more factors. "best"
    takes each level less the best of the others, by Hsu's (1984) method, and rejects
    those that cannot be the best. It needs "greater" or "less" as `alternative`, to
    say which is better. For your own, pass a mapping of names to ``{level: weight}``,
    such as ``{"b - a": {"b": 1, "a": -1}}``.
control : label, default=None
    The control level, with which the others are compared. By default it is the
    first level. When several factors are compared, give a tuple with one level of
    each.
[control_of_contrasts] control : label, default=None
    The level with which the others are compared. Giving one implies
    ``contrasts="control"``, which otherwise takes the first level. When several
    factors are compared, give a tuple with one level of each.
covariates : str or list, default=None
    The names or positions of the columns of `X` that are measurements, such as a
    baseline, and not factors. Each gets one slope for all groups, unless `terms`
    crosses it with a factor. See :doc:`/guide/designs`.
df_correction : "auto" or bool, default="auto"
    Whether to allow for each variance's degrees of freedom (df) before resampling.
    Without this, a very small cell beside large ones causes false findings and
    hides real ones. "auto" corrects if one cell has fewer than 8 observations, not
    counting one for each covariate, and another has at least three times as many.
    False gives the method as it was published.
factors : str or list, default=None
    The columns whose levels are compared. The means are averaged over the other
    factors. By default, all factors that are not in `by` are compared.
max_order : int, "auto" or None, default="auto"
    The largest number of factors in one interaction, or None for no limit. Set it to 1
    for blocks and other designs without interactions. "auto" is 4, or less if no error
    degrees of freedom would remain or the terms would be too many. It is ignored if
    `terms` is given.
[max_order_of_residuals] max_order : int, default=None
    The largest number of factors in one interaction. Set it to 1 for blocks, Latin
    squares and other designs without interactions.
[robust_method] method : {"mml", "amml"}, default="mml"
    "mml" suits long tails of the given `shape`. "amml", for adaptive MML, takes its
    weights from the data, and also resists gross outliers such as typing errors.
n_jobs : int, default=None
    The number of workers that share the random draws. None means one, and -1 means
    one for each processor.
n_resamples : int, default=9999
    The number of simulated experiments. More of them make the p-values more
    precise. No p-value can be below 1 / (1 + `n_resamples`).
[n_simulations] n_resamples : int, default=9999
    The number of simulated data sets.
[n_permutations] n_resamples : int, default=9999
    The number of permutations, when they are sampled.
nan_policy : {"raise", "omit"}, default="raise"
    With "raise", a missing value is an error. With "omit", its row is left out.
random_state : int, Generator or RandomState, default=None
    The seed of the random draws. Pass an integer to get the same results on every
    call, whatever `n_jobs` is.
response_transform : {"log", "sqrt", "logit"}, default=None
    A function of `y` to analyse in its place. Estimates stay on that scale. Comparisons
    also give ratios and means on the scale of `y`, which `predict` uses too. Those are
    medians, and under "log" geometric means.
at : dict, default=None
    The values of some covariates at which to take the means, as in ``{"age": 40}``. A
    list of values gives a block of rows for each. Other covariates are at their means.
null : float, default=None
    The value of each contrast under the null hypothesis, on the model's scale. With a
    one-sided `alternative`, this tests non-inferiority. None means 0, and requires
    custom weights to sum to zero or to be those of an average.
margin : float, default=None
    For ``alternative="equivalence"``, the largest distance from `null` that does not
    matter, on the model's scale.
resample : {"auto", "normal", "residuals"}, default="auto"
    What the errors are taken to be. "normal" is the method as it was published. So is
    "auto", unless the rows given to `fit` are significantly skewed; the tests then
    allow for that, and intervals are lopsided. "residuals" draws from the standardised
    residuals of all cells, which holds the level less well in small cells.
shape : "auto" or float, default="auto"
    How long the tails are, as the shape of :func:`~skmulti.robust.lts`. It runs
    from 2, for very long tails, to infinity, for normal ones. "auto" estimates it
    from the cells of four or more observations, or from the residuals where those
    give the weights. "amml" uses it for `distribution_` only.
step_down : bool, default=False
    Whether to test the contrasts in turn, from the strongest to the weakest,
    adjusting each only for those that remain. The p-values are then never larger.
    The intervals do not change, so that of a significant row may include zero.
cluster : str, default=None
    The column that names each row's cluster, such as its patient, school or user. Rows
    of one cluster may be related in any way. The fit is the ordinary one, and its
    covariance is a sandwich. See :doc:`/guide/counts`.
survey_weight : str, default=None
    The column that says how many people each row stands for. It weights the fit, whose
    covariance is then a sandwich. Only the ratios of the weights matter.
subject : str or tuple, default=None
    The column, or tuple of columns, that identifies the person, animal or plot that
    was measured more than once. These columns get no terms unless `terms` lists
    them. See :doc:`/guide/repeated`.
between : str or list, default=None
    The factors that never vary within a subject. Name them if the subjects' numbers
    restart in each group, so that subject 1 of one group is not taken for subject 1
    of another. It needs `subject`. An empty list says that there is none.
pos_label : label, default=None
    Which of the two labels of a binomial `y` is the success. It may be left out for 0
    and 1, for pairs such as "no" and "yes", and for a categorical whose order was
    stated. The second is then the success.
terms : str or list, default=None
    The model's terms, as a formula such as ``"block + a * b + poly(x, 2)"``, or as a
    list of names and, for interactions, tuples of names. An interaction takes in any of
    its simpler terms that are not listed, so ``"a / b"`` nests b in a. By default, the
    model has every term up to `max_order`. See :doc:`/guide/designs`.
[terms_of_means] terms : str or list, default=None
    The terms of the model that estimates the means, as a formula such as
    ``"block + a * b"`` or as a list of names and tuples of names. By default the
    factors interact up to `max_order`. See :doc:`/guide/designs`.
[terms_of_residuals] terms : str or list, default=None
    The terms of the model whose residuals are tested, as a formula or as a list of
    names and tuples of names. Without `terms` or `max_order`, each group has its own
    mean.
verbose : bool, default=False
    Whether to show a progress bar.
weights : {"proportional", "equal"}, default="proportional"
    How to average over the other factors. "proportional" counts each of their
    levels by its share of all rows, trials or exposure. "equal" counts them alike, as
    R's emmeans does.
cells_ : DataFrame
    The size `n`, the `mean` and the variance `var` of each cell that has data.
[robust_cells_] cells_ : DataFrame
    The size `n` and the ordinary `mean` and variance `var` of each cell that has
    data. These are not robust.
[bootstrap_critical_value_] critical_value_ : float
    The half-width of each interval, in standard errors. If `df_correction_` is
    True, each row has its own, and this is the largest.
df_correction_ : bool
    Whether the correction for small cells was used. If so, `null_distribution_`
    holds normal scores, while `statistic` stays uncorrected.
feature_names_in_ : ndarray of str
    The names of those columns, if they are all strings.
letters_ : Series
    The letters of each group, if all pairs are compared. Two groups in the same
    level of `by` share a letter if their difference was tested and is not
    significant.
ranks_ : DataFrame
    If all pairs are compared, each group's `rank` within its level of `by`, where 1 is
    the highest mean. `lower` is one more than the number of groups that are
    significantly higher, and `upper` leaves out those that are significantly lower.
    These intervals hold together, unless the comparisons are unadjusted.
means_ : DataFrame
    The `n`, `mean` and `std_error` of each group compared, with its own interval from
    `lower` to `upper`. With a link or a transform, `response`, `response_lower` and
    `response_upper` give these on the scale of `y`. Risks and rates are standardised:
    each is the mean prediction if every row were in that group.
[likelihoods] log_likelihood_ : float
    The maximum of the full likelihood, as in R. It exists whenever `aic_` does.
n_features_in_ : int
    The number of columns of `X`.
n_omitted_ : int
    The number of rows left out for missing values.
[largest_null_distribution_] null_distribution_ : ndarray
    The first 10,000 draws of the largest statistic.
slopes_ : DataFrame
    With covariates, each slope's `estimate`, `std_error`, t `statistic`, `df`,
    `lower`, `upper` and `pvalue`, not adjusted for the other slopes.
[simulated_table_] table_ : DataFrame
    One row for each contrast. The `estimate` is `group` minus `reference`. It is
    followed by its `std_error`, the t `statistic`, the interval from `lower` to
    `upper`, the adjusted `pvalue`, the p-value's standard error `mc_error`, and
    `reject`, which says whether the contrast is significant. Rows that the data
    cannot support are NaN, and do not count in the adjustment.
within_, between_ : list
    With `subject`, `within_` lists the factors that vary within a subject, and
    `between_` lists the others.
"""

import re
import textwrap
from typing import TypeVar

_PLACEHOLDER = re.compile(r"^( *)%\((\w+)\)s$", re.MULTILINE)
_ENTRY = re.compile(r"^(?:\[(\w+)\] )?((\w+)[\w, ]* : .*(?:\n    .*)+)", re.MULTILINE)
_ENTRIES = {key or name: text for key, text, name in _ENTRY.findall(__doc__ or "")}

_Documented = TypeVar("_Documented")


def documented(target: _Documented) -> _Documented:
    """Fill in the shared descriptions of a class or a function."""
    if target.__doc__:  # Python drops docstrings if it is told to optimise
        target.__doc__ = _PLACEHOLDER.sub(
            lambda line: textwrap.indent(_ENTRIES[line[2]], line[1]), target.__doc__
        )
    return target

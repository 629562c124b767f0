"""The analysis of variance for species that are related by a tree."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base.estimator import estimator_class
from ..._core.summary import Analysis
from ..._data.design import Sample
from ..._data.factors import Factors
from ..._data.observations import Observations
from ..._data.planned import Draw
from ..._inference.fit import Fit
from ...anova._base import ModelEstimator
from ._fitter import CORRELATIONS, evolution, fit_on_tree


@estimator_class
class PhyloAnova(ModelEstimator):
    """Test factors and slopes when the rows are species that share a history.

    Relatives resemble each other, so they count for less than independent rows would.
    This is phylogenetic generalised least squares: the covariance of two species is the
    length of the path that they share from the root. Its time and memory grow in
    proportion to the number of species.

    Read more in :doc:`/guide/traits`.

    Parameters
    ----------
    tree : Tree, str, path or fitted tree estimator, default=None
        A tree with lengths. It may have polytomies, and need not be clock-like. Leaves
        without data are pruned. With None, the species are independent.
    species : str, default=None
        The column of `X` that names each row's leaf. By default, the index of `X` does.
        An underscore matches a space. If a species has several rows, a variance within
        species is fitted too.
    correlation : {"pagel", "brownian", "ou"}, default="pagel"
        "pagel" multiplies the covariances between species by an estimated λ from 0 to
        1, and so withstands errors of measurement. "brownian" takes the tree as it is.
        "ou" is the Ornstein-Uhlenbeck model with a fixed root, in which the trait is
        pulled towards its mean. It needs a clock-like tree.
    method : {"reml", "ml"}, default="reml"
        Whether λ, the pull and any variance within species are estimated by restricted
        likelihood, as in R's nlme, or by the full one, as in phylolm.
    ss_type : {1, 2, 3}, default=2
        Which hypothesis each term tests, as in :class:`~skmulti.Anova`.
    %(terms)s
    %(max_order)s
    covariates : str or list, default=None
        The numeric columns of `X` that get a slope. For a regression, name them all.
        One that varies both within and between species gets a slope for each.
    %(response_transform)s
    %(term_alpha)s
    %(nan_policy)s

    Attributes
    ----------
    table_ : DataFrame
        One row for each term, with its F `statistic`, `df`, `df_error`, `pvalue` and
        `reject`. If several variances are estimated, `df_error` is Satterthwaite's.
    lambda_ : float
        With "pagel", the estimate of λ.
    lambda_interval_ : tuple of float
        With "pagel", the ends of its profile likelihood interval, at 1 - `alpha`.
    pull_, pull_interval_ : float, tuple of float
        With "ou", the same for α, the strength of the pull in one unit of length.
    residuals_ : Series
        Each row's response less the mean that the terms give it, by the index of `X`.
    %(likelihoods)s
    variance_components_ : DataFrame
        The `estimate` of the variance that the "tree" adds in one unit of length and,
        if there is one, of that "within species". Independent rows have a "residual".
    terms_ : list
        The terms.
    %(slopes_)s
    %(cells_)s
    %(n_omitted_)s
    %(n_features_in_)s
    %(feature_names_in_)s

    Notes
    -----
    For a leaf of the tree, `predict` and `transform` add the deviation that the other
    species in `fit` suggest. The standard error from `transform` is that of the fixed
    part alone.

    References
    ----------
    Felsenstein (1985); Grafen (1989); Hansen (1997); Pagel (1999).

    Examples
    --------
    >>> import pandas as pd
    >>> from skmulti import PhyloAnova
    >>> tree = "(((a:1,b:1):1,c:2):1,((d:1,e:1):1,f:2):1);"
    >>> X = pd.DataFrame({"diet": ["seeds"] * 3 + ["fish"] * 3}, index=list("abcdef"))
    >>> model = PhyloAnova(tree=tree, correlation="brownian")
    >>> model = model.fit(X, [1.0, 1.4, 2.1, 3.0, 3.3, 2.6])
    >>> model.table_[["statistic", "df_error", "pvalue"]].round(3)
          statistic  df_error  pvalue
    term
    diet      4.292       4.0   0.107
    """

    tree: Any = None
    species: Any = None
    correlation: str = "pagel"
    method: str = "reml"
    ss_type: int = 2
    covariates: Any = None
    response_transform: str | None = None

    _choices: ClassVar = {"correlation": list(CORRELATIONS), "method": ("reml", "ml")}
    _why_rows_are_needed = "PhyloAnova needs every species at once. Call fit."

    def _fit(self, sample: Sample) -> Fit:
        restricted = self.method == "reml"
        return fit_on_tree(sample, self.tree, self.correlation, restricted, self.alpha)

    def _analyze(self, sample: Sample, **options: Any) -> tuple[Fit, Analysis]:
        fit, analysis = super()._analyze(sample)
        if sample.species_means is None:
            return fit, analysis
        labels = dict(zip(sample.cells.names, sample.shown_names, strict=True))
        slopes = analysis.attributes["slopes_"].rename(labels, level=0)
        table = analysis.table.rename({str(old): new for old, new in labels.items()})
        attributes = {**analysis.attributes, "slopes_": slopes}
        return fit, analysis._replace(table=table, attributes=attributes)

    def _fit_rows(self, factors: Factors, y: Any, sample_weight: Any) -> Observations:
        observations = super()._fit_rows(factors, y, sample_weight)
        index = observations.used_factors.index
        self.residuals_ = pd.Series(
            self._fitted.residuals(observations)[1], index, name="residual"
        )
        return observations

    def _planned_spread(self) -> tuple[Any, Any, dict[Any, Any]]:
        """The `sd`, `covariance` and `variances` that `simulate_power` would take."""
        if getattr(self, "pull_", 0) > 0:
            raise ValueError(
                'simulate_power cannot draw from correlation="ou". Fit the pilot model '
                'with correlation="pagel".'
            )
        variances = dict(self.variance_components_["estimate"])
        own = variances.pop("within species", variances.pop("residual", 0.0))
        if np.isfinite(pagel := getattr(self, "lambda_", np.nan)):
            variances["lambda"] = pagel
        return own**0.5 or None, None, variances

    def _planned_traits(self, species: pd.Index, variances: dict[Any, Any]) -> Draw:
        """What draws each row's share of evolution. It takes out its `variances`."""
        rate, pagel = variances.pop("tree", np.nan), variances.pop("lambda", 1.0)
        if not (rate >= 0 and 0 <= pagel <= 1):
            raise ValueError(
                "Species are related, so the power depends on how much they share. "
                'Pass a fitted pilot model, or variances={"tree": ...} with the '
                'variance per unit of branch length, and any "lambda" from 0 to 1.'
            )
        return evolution(self.tree, species, rate, pagel)

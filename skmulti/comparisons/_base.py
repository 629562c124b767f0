"""The shell that every estimator of comparisons shares."""

from dataclasses import replace
from itertools import chain
from typing import Any

import pandas as pd

from .._base.estimator import estimator_class
from .._base.group_estimator import GroupEstimator
from .._core.messages import listing, quote
from .._core.params import ALTERNATIVES, check_between, check_choice, check_flag
from .._core.summary import Analysis
from .._core.typing import Seed
from .._data.design import Sample
from .._data.reading import list_terms
from .._fit.least_squares import least_squares_model
from .._fit.strata.f_tests import stratum_tests
from .._inference.comparisons.compare import compare_means
from .._inference.comparisons.contrasts import (
    UnknownLevelError,
    check_contrasts,
    check_weight_sums,
)
from .._inference.comparisons.effects import family_of_effects, for_slopes
from .._inference.comparisons.questions import (
    ContrastFamily,
    Question,
    choose_factors,
    make_family,
)
from .._inference.fit import Fit
from .._inference.means import slopes_table
from .._inference.term_tests import wald_table
from .._model.fitted import FittedModel
from .._model.linear.spaces import check_n_cells
from .._model.terms import term_labels
from .._numerics.resampling import Resampler

# Past these, no smaller model is tried for the sake of a suggestion.
_MOST_CELLS = 2_000
_HIGHEST_ORDER = 3
_MOST_TESTED_CELLS = 200
_ANY_WEIGHTS = "To test such a sum against some value, pass that value, as in null=0."


@estimator_class
class ComparisonEstimator(GroupEstimator):
    """Puts a `Question` to the fit that a model estimator would compare."""

    factors: Any = None
    by: Any = None
    weights: str = "proportional"
    alternative: str = "two-sided"
    null: float | None = None
    margin: float | None = None
    step_down: bool = False
    terms: Any = None
    max_order: int | str | None = "auto"
    alpha: float = 0.05
    n_resamples: int = 9999
    random_state: Seed = None
    n_jobs: int | None = None
    verbose: bool = False
    nan_policy: str = "raise"

    @property
    def _question(self) -> Question:
        names = Question.__annotations__.keys() & vars(self).keys() - {"method"}
        given = {name: getattr(self, name) for name in names}
        given["null"] = 0.0 if self.null is None else self.null
        question = Question(**given)
        if question.kind == "pairwise" and question.control is not None:
            return replace(question, contrasts="control")
        return question

    def _check_params(self) -> None:
        super()._check_params()
        question = self._question
        check_contrasts(question.contrasts)
        check_choice("weights", self.weights, ("proportional", "equal"))
        check_choice("alternative", self.alternative, (*ALTERNATIVES, "equivalence"))
        if self.null is None:
            check_weight_sums(question.contrasts, _ANY_WEIGHTS)
        else:
            check_between("null", self.null)
        self._check_hypothesis()
        check_flag("step_down", self.step_down)
        if question.control is not None and question.kind != "control":
            raise ValueError(
                f'control={quote(self.control)} needs contrasts="control". Pass that '
                "too, or leave control as None."
            )

    def _check_hypothesis(self) -> None:
        is_equivalence = self.alternative == "equivalence"
        if is_equivalence != (self.margin is not None):
            raise ValueError(
                'alternative="equivalence" and margin go together. The margin is the '
                "largest difference that does not matter. Pass both, or neither."
            )
        if is_equivalence:
            check_between("margin", self.margin, 0)
            check_between("For equivalence, alpha", self.alpha, 0, 0.5)
        is_one_sided = self.alternative in ("greater", "less")
        if self._question.kind == "best" and (
            self.null or self.step_down or not is_one_sided
        ):
            raise ValueError(
                'contrasts="best" needs alternative="greater" if more is better, or '
                '"less" if less is. It takes no null and no step_down.'
            )

    def _analyze(self, sample: Sample) -> tuple[Fit, Analysis]:
        if sample.terms is not None:
            check_n_cells(sample.cells)
        fit = self._fit(sample)
        return fit, self._ask(fit)

    def _with_draws(self, fit: Fit) -> tuple[Fit, Resampler | None]:
        """The fit with any draws that adjust its comparisons, and their settings."""
        return fit, None if fit.model.draws is None else Resampler.of(self)

    def _ask(self, fit: Fit, tests: pd.DataFrame | None = None) -> Analysis:
        """Compare the means of a fit, which may come with the tests of its terms."""
        sample, model, notes = fit.sample, fit.model, []
        question = _within_model(self._question, model)
        try:
            family = family_of_effects(fit, question)
        except UnknownLevelError as error:
            if not sample.is_partial:
                raise
            notes.append(f"{error} table_ stays empty until a chunk brings that level.")
            family = family_of_effects(fit, replace(question, contrasts={}))
        drawn, resampler = self._with_draws(fit)
        if question.slope is not None:
            drawn = for_slopes(drawn)
        analysis = compare_means(drawn, family, question, resampler)
        attributes = dict(analysis.attributes)
        notes += model.variances.notes
        if model.cells.covariates:
            attributes["slopes_"], slope_notes = slopes_table(fit, question.alpha)
            notes += slope_notes
        notes += analysis.notes
        if not family.estimable.all() and self._design.terms is None:
            notes += _smaller_model_notes(sample, question)
        legend = [*_interaction_legend(fit, family, question, tests), *analysis.legend]
        return analysis._replace(attributes=attributes, notes=notes, legend=legend)

    def _summary_table(self) -> pd.DataFrame:
        table = self._table
        labels = table.index.get_level_values(-1)
        is_unclear = any(label.count(" - ") > 1 for label in labels)
        if is_unclear and table["group"].notna().any():
            return table.copy()
        return table.drop(columns=["group", "reference"])


def _within_model(question: Question, model: FittedModel) -> Question:
    """By default compare the factors that the model holds. Refuse any other."""
    compared, _ = choose_factors(question.factors, question.by, model.cells)
    modelled = set(compared) if model.terms is None else set(chain(*model.terms))
    absent = [model.cells.names[f] for f in compared if f not in modelled]
    present = [model.cells.names[f] for f in compared if f in modelled]
    if absent and (question.factors is not None or not present):
        raise ValueError(
            f"The model has no term with {listing(absent)}, so it takes the means of "
            "those levels to be equal. Add the factor to terms, and fit again."
        )
    return replace(question, factors=present) if absent else question


def _interaction_legend(
    fit: Fit, family: ContrastFamily, question: Question, tests: pd.DataFrame | None
) -> list[str]:
    """Say so if the contrasts average over a significant interaction."""
    cells, terms = fit.model.cells, fit.sample.listed_terms
    held = {*family.factors, *family.by}
    named = [question.slope, *(question.at or ())]
    held.update(k for k in cells.measured if cells.names[k] in named)
    averaged = [t for t in terms if set(t) & set(family.factors) and set(t) - held]
    if not averaged or (tests is None and len(cells) > _MOST_TESTED_CELLS):
        return []
    if tests is None:
        tests = _term_tests(fit, question.alpha)
    pvalues = tests["pvalue"].reindex(term_labels(averaged, cells.term_names))
    if not pvalues.min() <= question.alpha:
        return []
    others = [k for k in averaged[pvalues.argmin()] if k not in held]
    by = [cells.names[k] for k in family.by + others if k in cells.factors]
    remedy = f"by=[{listing(by)}]"
    if numeric := [k for k in others if k in cells.covariates]:
        remedy = f"some values of {quote(cells.names[numeric[0]])} in at"
    return [
        f"The interaction {pvalues.idxmin()} is significant (p = {pvalues.min():.2g}), "
        f"so these averages may hide effects that differ. To see them, pass {remedy}."
    ]


def _term_tests(fit: Fit, alpha: float) -> pd.DataFrame:
    """Quick tests, for a comparison that was fitted without its model."""
    if fit.model.within is not None:
        return stratum_tests(fit, alpha, 2, "greenhouse_geisser").table
    return wald_table(fit.model, fit.sample.listed_terms, 2, alpha).table


def _smaller_model_notes(sample: Sample, question: Question) -> list[str]:
    """Name the highest `max_order` at which every row could be tested, if any."""
    cells = sample.cells
    if len(cells) > _MOST_CELLS or len(cells.factors) > 2 * _HIGHEST_ORDER:
        return []
    for order in range(min(len(cells.factors) - 1, _HIGHEST_ORDER), 0, -1):
        try:
            model = least_squares_model(sample, list_terms(sample, None, order))
            family = make_family(model, question)
        except ValueError:  # past a limit on size
            continue
        if family.estimable.all() and model.variances.pooled_df:
            which = f"interact at most {order} at a time"
            if order == 1:
                which = "do not interact"
            return [f"If the factors {which}, max_order={order} estimates them all."]
    return []

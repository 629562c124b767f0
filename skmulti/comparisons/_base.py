"""The shell that every estimator of comparisons shares."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .._base.groups import GroupEstimator
from .._core.messages import listing, quote
from .._core.params import ALTERNATIVES, check_between, check_choice, check_flag
from .._core.summary import Analysis
from .._core.typing import Term
from .._fit.least_squares import fit_least_squares
from .._inference.comparisons.compare import ComparedMeans, compare_means
from .._inference.comparisons.contrasts import (
    UnknownLevelError,
    check_contrasts,
    check_weight_sums,
)
from .._inference.comparisons.family import Question, choose_factors, make_family
from .._inference.slopes import slopes_table
from .._model.data.sample import Sample
from .._model.fitted import FittedModel
from .._model.linear.design import check_n_cells
from .._numerics.resampling import Resampler

# Past these, no smaller model is tried for the sake of a suggestion.
_MOST_CELLS = 2_000
_HIGHEST_ORDER = 3
_ANY_WEIGHTS = "To test such a sum against some value, pass that value, as in null=0."


class ComparisonEstimator(GroupEstimator):
    """Puts a `Question` to the model that a subclass fits."""

    # The parameters of the question, for the subclasses that lack some of them.
    contrasts: Any = "pairwise"
    control: Any = None
    at: Any = None

    _means: ComparedMeans | None  # None only if an old pickle did not determine them

    @abstractmethod
    def _fit_model(self, sample: Sample, terms: list[Term] | None) -> FittedModel:
        """Fit the model whose means are compared."""

    @property
    def _question(self) -> Question:
        is_pairwise = isinstance(self.contrasts, str) and self.contrasts == "pairwise"
        has_control = self.control is not None
        return Question(
            contrasts="control" if is_pairwise and has_control else self.contrasts,
            control=self.control,
            factors=self.factors,
            by=self.by,
            weights=self.weights,
            alternative=self.alternative,
            alpha=self.alpha,
            step_down=self.step_down,
            at=self.at,
            null=0.0 if self.null is None else self.null,
            margin=self.margin,
        )

    def _check_params(self) -> None:
        super()._check_params()
        check_contrasts(self.contrasts)
        check_choice("weights", self.weights, ("proportional", "equal"))
        check_choice("alternative", self.alternative, (*ALTERNATIVES, "equivalence"))
        if self.null is None:
            check_weight_sums(self.contrasts, _ANY_WEIGHTS)
        else:
            check_between("null", self.null)
        self._check_hypothesis()
        check_flag("step_down", self.step_down)
        if self.control is not None and self._question.kind != "control":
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

    def _list_terms(self, sample: Sample) -> tuple[list[Term] | None, list[str]]:
        """The model as `_fit_model` takes it, and a note on any term that was added."""
        cells = sample.cells
        compared, _ = choose_factors(self.factors, self.by, cells)
        if self.terms is None and self.max_order is None and not cells.covariates:
            return None, []
        terms = sample.list_terms(self.terms, self.max_order)
        check_n_cells(cells)
        if not (absent := absent_factors(compared, terms)):
            return terms, []
        note = (
            f"terms lacks {listing(cells.names[f] for f in absent)}, whose levels are "
            "compared, so its main effect has been added. Add it to terms."
        )
        return terms + [(factor,) for factor in absent], [note]

    def _fit_without_tests(self, sample: Sample) -> dict[str, Any]:
        terms, _ = self._list_terms(sample)
        return {"_model": self._fit_model(sample, terms)}

    def _analyze(self, sample: Sample) -> Analysis:
        terms, notes = self._list_terms(sample)
        model = self._fit_model(sample, terms)
        return self._compare(sample, model, self._question, None, notes)

    def _with_draws(
        self, sample: Sample, model: FittedModel, seed: int | None
    ) -> tuple[FittedModel, Resampler | None]:
        """The model with any draws that adjust its comparisons, and their settings."""
        return model, None if model.draws is None else Resampler.of(self, seed)

    def _compare(
        self,
        sample: Sample,
        model: FittedModel,
        question: Question,
        seed: int | None,
        notes: Sequence[str] = (),
    ) -> Analysis:
        try:
            family = make_family(model, question)
        except UnknownLevelError as error:
            if not sample.is_partial:
                raise
            notes = [
                f"{error} table_ stays empty until a chunk brings that level.",
                *notes,
            ]
            family = make_family(model, replace(question, contrasts={}))
        drawn, resampler = self._with_draws(sample, model, seed)
        analysis = compare_means(drawn, family, question, resampler)
        attributes = {**analysis.attributes, "_model": model}
        notes = [*notes, *model.variances.notes]
        if model.cells.covariates:
            attributes["slopes_"], slope_notes = slopes_table(model, question.alpha)
            notes += slope_notes
        notes += analysis.notes
        if not family.estimable.all() and self._design.terms is None:
            notes += _smaller_model_notes(sample, question)
        return analysis._replace(attributes=attributes, notes=notes)

    def _summary_table(self) -> pd.DataFrame:
        table = self._table
        labels = table.index.get_level_values(-1)
        is_unclear = any(label.count(" - ") > 1 for label in labels)
        if is_unclear and table["group"].notna().any():
            return table.copy()
        return table.drop(columns=["group", "reference"])


def absent_factors(factors: Iterable[int], terms: list[Term] | None) -> list[int]:
    """Those of the factors that no term of a model holds."""
    if terms is None:
        return []
    return [factor for factor in factors if not any(factor in term for term in terms)]


def _smaller_model_notes(sample: Sample, question: Question) -> list[str]:
    """Name the highest `max_order` at which every row could be tested, if any."""
    cells = sample.cells
    if len(cells) > _MOST_CELLS or len(cells.factors) > 2 * _HIGHEST_ORDER:
        return []
    for order in range(min(len(cells.factors) - 1, _HIGHEST_ORDER), 0, -1):
        try:
            model = fit_least_squares(sample, sample.list_terms(None, order))
            family = make_family(model, question)
        except ValueError:  # past a limit on size
            continue
        if family.estimable.all() and model.variances.pooled_df:
            which = f"interact at most {order} at a time"
            if order == 1:
                which = "do not interact"
            return [f"If the factors {which}, max_order={order} estimates them all."]
    return []

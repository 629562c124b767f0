"""Fit the prior of one family of z-scores, and choose which effects get a sign."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.typing import Floats
from . import _fitting, _notes, _posteriors, _rules
from ._atoms import Atoms
from ._choice import FittedPrior, Scores

STEP_UPS = {"by": (1, 0), "loose": (2, 0), "loose_exact": (2, 2)}


class FamilyFit(NamedTuple):
    """The results for one column of z-scores, with NaN where one is missing."""

    method: str  # the one that gave the signs
    prior: FittedPrior
    region: tuple[float, float]
    least_odds: float | None  # None if the region alone decides
    mser: float
    msdr: float
    sign: np.ndarray
    min_alpha: Floats
    shifts: Floats  # the posterior mean, lower and upper, each less z
    sign_error: Floats
    n_on_lean: int | None  # None unless the rule relies on a fitted lean
    notes: list[str]


class _Outcome(NamedTuple):
    decision: _rules.Decision
    sign: np.ndarray
    odds: Floats | None = (
        None  # the log odds of a positive effect, if the rule uses them
    )


class Procedure(NamedTuple):
    """The checked parameters of a `SignErrorController`."""

    method: str
    alpha: float
    prior: Any
    split: str | float
    lean: bool

    def _fit_prior(self, scores: Scores) -> FittedPrior:
        if isinstance(self.prior, str):
            return scores.fit(self.prior, self.lean)
        if not self.lean:
            _notes.check_symmetric(self.prior)
        return FittedPrior(self.prior, "given")

    def _threshold(self, z: Floats, atoms: Atoms) -> _rules.Decision:
        if self.method in STEP_UPS:
            return _rules.step_up(z, self.alpha, *STEP_UPS[self.method])
        split = self.split
        if self.method == "fixed":
            if isinstance(split, str):
                split = _rules.best_split(atoms, self.alpha, split)
            return _rules.fixed(z, self.alpha, split)
        if isinstance(split, str):
            return _rules.tight(z, self.alpha, atoms, 0.5 if split == "auto" else None)
        return _rules.tight(z, self.alpha, atoms, split)

    def _decide(self, scores: Scores, prior: FittedPrior, atoms: Atoms) -> _Outcome:
        z, knots = scores.z, _rules.SIGNED_KNOTS
        if self.method != "posterior":
            decision = self._threshold(z, atoms)
            return _Outcome(decision, _rules.infer(z, decision.lower, decision.upper))
        if prior.of_effects is not None:
            assert scores.std_error is not None
            typical = np.full(len(knots), np.median(scores.std_error))
            odds = _posteriors.effect_odds(prior.of_effects, z, scores.std_error)
            curve = _posteriors.effect_odds(prior.of_effects, knots, typical)
            decision = _rules.posterior(z, self.alpha, odds, curve)
            sign = _rules.infer_by_odds(z, odds, decision.least_odds)
            return _Outcome(decision, sign, odds)
        if prior.name != "laplace":
            curve = np.subtract(*atoms.log_joint(knots))
        elif self.lean:
            curve = _fitting.averaged_log_odds(scores.bins, knots)
        else:
            curve = _fitting.symmetric_log_odds(scores.bins, knots)
        odds = _rules.odds_at(z, curve)
        decision = _rules.posterior(z, self.alpha, odds, curve)
        decision = _rules.fitted_to(z, self.alpha, decision)
        return _Outcome(decision, _rules.infer(z, decision.lower, decision.upper), odds)

    @property
    def _relies_on_a_fitted_lean(self) -> bool:
        if not (self.lean and isinstance(self.prior, str)):
            return False
        if self.prior == "normal_mixture" or self.method in STEP_UPS:
            return False
        return self.method != "fixed" or isinstance(self.split, str)

    def _count_on_lean(
        self, scores: Scores, prior: FittedPrior, sign: np.ndarray
    ) -> int:
        """How many of the z-scores with a sign would have none with lean=False."""
        symmetric = self._replace(lean=False)
        other = symmetric._fit_prior(scores)
        if other.of_z == prior.of_z:
            return 0
        without = symmetric._decide(scores, other, Atoms(other.of_z)).sign
        return int(np.count_nonzero((sign != 0) & (without == 0)))

    @property
    def trusts_a_fitted_prior(self) -> bool:
        """Whether the rule is sensitive to the prior, yet takes its fit as known."""
        if not isinstance(self.prior, str):
            return False
        if self.method == "posterior":
            return self.prior not in ("auto", "laplace")
        return self.method == "tight" and self.split == "msdr"

    def _describe(
        self, scores: Scores, prior: FittedPrior, outcome: _Outcome
    ) -> tuple[Floats, Floats]:
        """The posterior's shifts, and the chance that the sign is wrong."""
        std_error = scores.std_error if prior.of_effects else None
        shifts, (positive, negative) = _posteriors.summarize(
            prior.of_effects or prior.of_z,
            scores.z,
            std_error,
            self.alpha,
            prior.name != "given",
        )
        if outcome.odds is not None and prior.name != "given":
            positive, negative = (
                special.expit(outcome.odds),
                special.expit(-outcome.odds),
            )
        # An undecided effect has the chance for its likelier sign.
        is_positive = np.where(outcome.sign == 0, positive > negative, outcome.sign > 0)
        sign_error = np.where(is_positive, negative, positive)
        sign_error[np.isinf(scores.z)] = 0.0
        return shifts, sign_error

    def fit(self, z: Floats, std_error: Floats | None = None) -> FamilyFit:
        """Fit one family, leaving out its missing z-scores."""
        present = ~np.isnan(z)
        if not present.any():
            raise ValueError(
                "A column of X has no z-score that is not missing. Drop it."
            )
        given, z = z, z[present]
        scores = Scores(z, None if std_error is None else std_error[present])
        prior = self._fit_prior(scores)
        notes = list(prior.notes)
        atoms = Atoms(prior.of_z)
        outcome = self._decide(scores, prior, atoms)
        lower, upper, needed, least_odds = outcome.decision
        needed[z == 0], needed[np.isinf(z)] = 1.0, 0.0
        error_rate, share = map(float, atoms.rates(lower, upper))
        shifts, sign_error = self._describe(scores, prior, outcome)
        n_inferred = int(np.count_nonzero(outcome.sign))
        goes_by_odds = self.method == "posterior" and prior.of_effects is not None
        if goes_by_odds:  # no one region describes the rule
            error_rate = float(sign_error[outcome.sign != 0].sum() / max(n_inferred, 1))
            share = n_inferred / len(z)
        if self.method in ("tight", "posterior") and isinstance(self.prior, str):
            doubts = _notes.noise_notes(scores.bins)
            doubts += _notes.misfit_notes(n_inferred, len(z) * share)
            if doubts:
                safe = self._replace(method="loose").fit(given, std_error)
                return safe._replace(notes=[*safe.notes, *doubts, _notes.FALLBACK])
        n_on_lean = None
        if self._relies_on_a_fitted_lean:
            n_on_lean = self._count_on_lean(scores, prior, outcome.sign)
        return FamilyFit(
            method=self.method,
            prior=prior,
            region=(float(lower), float(upper)),
            least_odds=least_odds if goes_by_odds else None,
            mser=error_rate,
            msdr=share,
            sign=_with_gaps(outcome.sign, present, 0),
            min_alpha=_with_gaps(needed, present),
            shifts=_with_gaps(shifts, present),
            sign_error=_with_gaps(sign_error, present),
            n_on_lean=n_on_lean,
            notes=notes,
        )


def _with_gaps(values: np.ndarray, present: np.ndarray, fill: float = np.nan) -> Any:
    if present.all():
        return values
    result = np.full((*values.shape[:-1], len(present)), fill, dtype=values.dtype)
    result[..., present] = values
    return result

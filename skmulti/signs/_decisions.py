"""Choose and fit the prior of one family of z-scores, and decide which get a sign."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.typing import Floats
from . import _doubts, _fitting, _posteriors, _rules
from ._atoms import Atoms
from ._priors import AsymmetricLaplace, NormalMixture

NAMES = ("auto", "laplace", "laplace_moments", "normal_mixture")
# A mixture has more freedom than a Laplace distribution, and one that leans has more
# than a symmetric one. Each must gain this much log-likelihood to be chosen.
_GAIN_OF_MIXTURE = 2.5
_GAIN_OF_LEAN = 3.0
# The hyperprior of the effects' size, as a power. The rule that gives signs doubts that
# there are any effects, and their chance of error is flat in the size. Intervals doubt
# that the effects are small, or those of a few would shrink to nothing.
_FOR_RULE, _FOR_ERRORS, _FOR_INTERVALS = 0.0, 1.0, 5.0
_FEWEST_FOR_A_SHAPE = 20  # effects, before a mixture describes their posteriors
_STEPHENS_NULL_COUNT = 9  # as in Stephens (2017)


class FittedPrior(NamedTuple):
    """A distribution of the true effects."""

    of_z: Any  # in standard errors
    name: str  # that of the fit, or "given"
    of_effects: NormalMixture | None = None  # in their own units, if it was fitted so
    notes: tuple[str, ...] = ()


class HeldOutScores:
    """One family's z-scores, none of them missing, and the priors that suit them.

    `std_error` is None unless the effects could have a prior in their own units.
    """

    def __init__(self, z: Floats, std_error: Floats | None) -> None:
        self.z = z
        self.std_error = std_error
        self.bins = _fitting.bin_scores(z)

    def fit(self, name: str, lean: bool) -> FittedPrior:
        """Fit one of the `NAMES`."""
        if name == "auto":
            return self._choose(lean)
        if name == "normal_mixture":
            points = _fitting.of_scores(self.bins)
            mixture = _fitting.fit_normal_mixture(points, _STEPHENS_NULL_COUNT)
            return FittedPrior(mixture, name)
        if name == "laplace":
            return FittedPrior(self._laplace(lean), name)
        match = (
            _fitting.match_laplace_moments if lean else _fitting.match_symmetric_moments
        )
        if matched := match(self.z):
            return FittedPrior(matched, name)
        note = (
            "The z-scores vary too little for the moment equations to have a "
            "solution, so the prior was fitted by likelihood."
        )
        return FittedPrior(self._laplace(lean), name, notes=(note,))

    def averaged_odds(self, lean: bool, size_power: float) -> Floats:
        """The log odds of a positive effect at the knots, over all Laplace priors."""
        average = _fitting.average_laplace(self.bins, lean, size_power)
        return np.asarray(np.subtract(*average.halves(_rules.SIGNED_KNOTS).log_joint()))

    @cached_property
    def _leaning_laplace(self) -> AsymmetricLaplace:
        return _fitting.fit_laplace(self.bins)

    def _laplace(self, lean: bool) -> AsymmetricLaplace:
        return (
            self._leaning_laplace if lean else _fitting.fit_symmetric_laplace(self.bins)
        )

    @cached_property
    def _null_count(self) -> float:
        """Pseudo-observations of no effect: up to 2, if most z-scores look like noise.

        A spike at zero cannot be told from a slightly wider one, whose signs would be
        right more often. Without a spike, they would only cost signs.
        """
        central = self.bins.n[np.abs(self.bins.z) < 1].sum() / self.bins.n.sum()
        like_noise = min(central / special.erf(0.5**0.5), 1.0)
        return float(2 * like_noise**8)

    @cached_property
    def _symmetric(self) -> tuple[NormalMixture, _fitting.Points, bool]:
        """The likelier mixture, its points, and whether it is in the effects' units."""
        of_z = _fitting.of_scores(self.bins)
        on_z = _fitting.fit_normal_mixture(of_z, self._null_count)
        if self.std_error is None or not np.isfinite(self.z).any():
            return on_z, of_z, False
        points = _fitting.bin_effects(self.z, self.std_error)
        on_effects = _fitting.fit_normal_mixture(points, self._null_count)
        same_bins = points._replace(std_error=np.ones(len(points.z)))
        gain = _fitting.log_likelihood(on_effects, points)
        gain -= _fitting.log_likelihood(on_z, same_bins)
        return (on_effects, points, True) if gain > 0 else (on_z, of_z, False)

    def _choose(self, lean: bool) -> FittedPrior:
        laplace = self._leaning_laplace
        mixture, points, is_of_effects = self._symmetric
        likelihood = _fitting.log_likelihood(mixture, points)
        # Only the sizes judge the shape. Otherwise a lean would excuse a wrong one.
        halves = np.vstack(
            [laplace._log_joint(points.z), laplace._log_joint(-points.z)]
        )
        of_sizes = (np.logaddexp.reduce(halves) - np.log(2)) @ points.n
        if likelihood - of_sizes < _GAIN_OF_MIXTURE:
            return FittedPrior(self._laplace(lean), "laplace")
        if lean:
            direction = 1 if laplace.skew < 0.5 else -1
            leaning = _fitting.fit_normal_mixture(points, self._null_count, direction)
            if _fitting.log_likelihood(leaning, points) - likelihood > _GAIN_OF_LEAN:
                mixture = leaning
        if not is_of_effects:
            return FittedPrior(mixture, "normal_mixture")
        of_z = _fitting.on_scale_of_z(mixture, points)
        return FittedPrior(of_z, "normal_mixture", mixture)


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


class _Attempt(NamedTuple):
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

    def _fit_prior(self, scores: HeldOutScores) -> FittedPrior:
        if isinstance(self.prior, str):
            return scores.fit(self.prior, self.lean)
        if not self.lean:
            _doubts.check_symmetric(self.prior)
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

    def _decide(
        self, scores: HeldOutScores, prior: FittedPrior, atoms: Atoms
    ) -> _Attempt:
        z, knots = scores.z, _rules.SIGNED_KNOTS
        if self.method != "posterior":
            decision = self._threshold(z, atoms)
            return _Attempt(decision, _rules.infer(z, decision.lower, decision.upper))
        if prior.of_effects is not None:
            assert scores.std_error is not None
            typical = np.full(len(knots), np.median(scores.std_error))
            odds = _posteriors.effect_odds(prior.of_effects, z, scores.std_error)
            curve = _posteriors.effect_odds(prior.of_effects, knots, typical)
            decision = _rules.posterior(z, self.alpha, odds, curve)
            sign = _rules.infer_by_odds(z, odds, decision.least_odds)
            return _Attempt(decision, sign, odds)
        if prior.name != "laplace":
            curve = np.subtract(*atoms.log_joint(knots))
        else:
            curve = scores.averaged_odds(self.lean, _FOR_RULE)
        odds = _rules.odds_at(z, curve)
        decision = _rules.posterior(z, self.alpha, odds, curve)
        decision = _rules.fitted_to(z, self.alpha, decision)
        return _Attempt(decision, _rules.infer(z, decision.lower, decision.upper), odds)

    @property
    def _relies_on_a_fitted_lean(self) -> bool:
        if not (self.lean and isinstance(self.prior, str)):
            return False
        if self.prior == "normal_mixture" or self.method in STEP_UPS:
            return False
        return self.method != "fixed" or isinstance(self.split, str)

    def _count_on_lean(
        self, scores: HeldOutScores, prior: FittedPrior, sign: np.ndarray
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
        self, scores: HeldOutScores, prior: FittedPrior, outcome: _Attempt
    ) -> tuple[Floats, Floats]:
        """The posterior's shifts, and the chance that the sign is wrong."""
        std_error = scores.std_error if prior.of_effects else None
        believed = prior.of_effects or prior.of_z
        odds = None if prior.name == "given" else outcome.odds
        is_few = prior.name != "given" and len(scores.z) < _FEWEST_FOR_A_SHAPE
        if prior.name.startswith("laplace") or is_few:
            believed = _fitting.average_laplace(scores.bins, self.lean, _FOR_INTERVALS)
            std_error = None
            if odds is None or prior.name != "laplace":
                curve = scores.averaged_odds(self.lean, _FOR_ERRORS)
                odds = _rules.odds_at(scores.z, curve)
        shifts, (positive, negative) = _posteriors.summarize(
            believed,
            scores.z,
            std_error,
            self.alpha,
            prior.name != "given",
        )
        if odds is not None:
            positive, negative = special.expit(odds), special.expit(-odds)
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
        scores = HeldOutScores(z, None if std_error is None else std_error[present])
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
            doubts = _doubts.noise_notes(scores.bins)
            doubts += _doubts.misfit_notes(n_inferred, len(z) * share)
            if doubts:
                safe = self._replace(method="loose").fit(given, std_error)
                return safe._replace(notes=[*safe.notes, *doubts, _doubts.FALLBACK])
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

"""Fit the prior of one family of z-scores, and choose its acceptance region."""

from typing import Any, NamedTuple

import numpy as np

from .._core.typing import Floats
from . import _fitting, _notes, _rules
from ._atoms import Atoms

STEP_UPS = {"by": (1, 0), "loose": (2, 0), "loose_exact": (2, 2)}


class FamilyFit(NamedTuple):
    """The results for one column of z-scores."""

    prior: Any
    region: tuple[float, float]
    mser: float
    msdr: float
    min_alpha: Floats
    n_on_lean: int | None  # None unless the rule relies on a fitted lean
    notes: list[str]


class Procedure(NamedTuple):
    """The checked parameters of a `SignErrorController`."""

    method: str
    alpha: float
    prior: Any
    split: str | float
    lean: bool

    def _fit_prior(self, z: Floats, bins: _fitting.Bins) -> tuple[Any, list[str]]:
        """The prior, and what deserves a warning."""
        if not isinstance(self.prior, str):
            return self.prior, [] if self.lean else _notes.given_lean_notes(self.prior)
        if self.prior == "normal_mixture":
            return _fitting.fit_normal_mixture(bins), []
        if self.lean:
            by_likelihood = _fitting.fit_laplace
            by_moments = _fitting.match_laplace_moments
        else:
            by_likelihood = _fitting.fit_symmetric_laplace
            by_moments = _fitting.match_symmetric_moments
        if self.prior == "laplace":
            return by_likelihood(bins), []
        if prior := by_moments(z):
            return prior, []
        return by_likelihood(bins), [
            "The z-scores vary too little for the moment equations to have a "
            "solution, so the prior was fitted by likelihood."
        ]

    def _decide(self, z: Floats, bins: _fitting.Bins, atoms: Atoms) -> _rules.Decision:
        if self.method in STEP_UPS:
            return _rules.step_up(z, self.alpha, *STEP_UPS[self.method])
        split = self.split
        if self.method == "fixed":
            if isinstance(split, str):
                split = _rules.best_split(atoms, self.alpha, split)
            return _rules.fixed(z, self.alpha, split)
        if self.method == "tight":
            if isinstance(split, str):
                share = 0.5 if split == "auto" else None
                return _rules.tight(z, self.alpha, atoms, share)
            return _rules.tight(z, self.alpha, atoms, split)
        if not (isinstance(self.prior, str) and self.prior == "laplace"):
            odds = np.subtract(*atoms.log_joint(_rules.SIGNED_KNOTS))
        elif self.lean:
            odds = _fitting.averaged_log_odds(bins, _rules.SIGNED_KNOTS)
        else:
            odds = _fitting.symmetric_log_odds(bins, _rules.SIGNED_KNOTS)
        return _rules.posterior(z, self.alpha, odds)

    @property
    def _relies_on_a_fitted_lean(self) -> bool:
        if not (self.lean and isinstance(self.prior, str)):
            return False
        if self.prior == "normal_mixture" or self.method in STEP_UPS:
            return False
        return self.method != "fixed" or isinstance(self.split, str)

    def _count_on_lean(self, z: Floats, bins: _fitting.Bins, signed: Floats) -> int:
        """How many of the z-scores with a sign would have none with lean=False."""
        symmetric = self._replace(lean=False)
        prior, _ = symmetric._fit_prior(z, bins)
        # The other rules take their region from the prior alone.
        scores = z if self.method == "posterior" else z[:0]
        lower, upper, _ = symmetric._decide(scores, bins, Atoms(prior))
        return int(np.count_nonzero(_rules.infer(signed, lower, upper) == 0))

    @property
    def _trusts_a_fitted_prior(self) -> bool:
        """Whether the rule is sensitive to the prior, yet takes its fit as known."""
        if not isinstance(self.prior, str):
            return False
        if self.method == "posterior":
            return self.prior != "laplace"
        return self.method == "tight" and self.split == "msdr"

    def fit(self, z: Floats) -> FamilyFit:
        """Fit one family, leaving out its missing z-scores."""
        present = ~np.isnan(z)
        if not present.any():
            raise ValueError(
                "A column of X has no z-score that is not missing. Drop it."
            )
        z = z[present]
        bins = _fitting.bin_scores(z)
        prior, prior_notes = self._fit_prior(z, bins)
        notes = _notes.pvalue_notes(z) + prior_notes
        if self._trusts_a_fitted_prior:
            notes += _notes.few_effects_notes(len(z))
        atoms = Atoms(prior)
        lower, upper, needed = self._decide(z, bins, atoms)
        needed[z == 0], needed[np.isinf(z)] = 1.0, 0.0
        error_rate, share = map(float, atoms.rates(lower, upper))
        if self.method in ("tight", "posterior"):
            n_inferred = int(np.sum(needed <= self.alpha))
            notes += _notes.noise_notes(bins)
            notes += _notes.misfit_notes(n_inferred, len(z) * share)
        min_alpha = np.full(len(present), np.nan)
        min_alpha[present] = needed
        region = lower, upper
        n_on_lean = None
        if self._relies_on_a_fitted_lean:
            signed = z[_rules.infer(z, lower, upper) != 0]
            n_on_lean = self._count_on_lean(z, bins, signed)
        return FamilyFit(prior, region, error_rate, share, min_alpha, n_on_lean, notes)

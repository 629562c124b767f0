"""The likelihood with the random effects integrated out, and its exact gradient.

The integral is centred at the effects' mode, and scaled by their information H there.
One node gives Laplace's method, and several give adaptive Gauss-Hermite quadrature.

The *parameters* are the fixed effects, the entries of the covariances' triangular
factor, and any spread. None has a bound, so a variance of zero is an ordinary point.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ..._core.typing import Floats
from .response import Curve, Response
from .system import EffectInformation, EffectLayout

_MOST_STEPS = 200
_TOLERANCE = 1e-19  # of the gain that a further step of the effects should bring
_MANY_OUTER = 200  # from which an earlier H serves for as long as it works well
_STEP = 1e-4  # of a central difference in the spread, relative to it


class Position(NamedTuple):
    """The likelihood at some parameters."""

    parameters: Floats
    value: float
    gradient: Floats
    effects: Floats  # at their mode
    weight: Floats  # of each row there
    residual: Floats  # the working one about the fixed effects, times the weight


class _Integral(NamedTuple):
    """An integral over the effects, without the determinant of H."""

    value: float
    nodes: list[tuple[Floats, Any]]  # the linear predictors, and their rows' shares
    score: Floats  # the mean of each row's
    score_by_effect: Floats  # the mean of that times each of the row's effects
    effects: Floats  # their mean
    stretch: Any  # the whole value's derivative in log H, for each row's block


class MarginalLikelihood:
    """It remembers its last mode, from which the next search starts."""

    def __init__(
        self,
        response: Response,
        layout: EffectLayout,
        fixed: Floats,
        offset: Floats,
        n_nodes: int,
    ) -> None:
        self.response, self.layout, self.n_nodes = response, layout, n_nodes
        self.fixed, self.offset = fixed, offset
        self.effects: Floats = np.zeros(layout.n_effects)
        self.information: EffectInformation | None = None

    def split(self, parameters: Floats) -> tuple[Floats, Floats, float]:
        """The fixed effects, the factor and the spread."""
        n_fixed, is_free = self.fixed.shape[1], self.layout.is_free
        factor = np.zeros(is_free.shape)
        factor[is_free] = parameters[n_fixed : n_fixed + is_free.sum()]
        spread = float(parameters[-1]) if self.response.has_spread else 0.0
        return parameters[:n_fixed], factor, spread

    def _find_mode(
        self, base: Floats, loadings: Floats, spread: float
    ) -> tuple[Floats, Curve, EffectInformation]:
        """The effects, by Newton's method, with the rows' curve and H there."""
        columns = self.layout.columns(loadings)

        def at(effects: Floats) -> tuple[Curve, float]:
            curve = self.response.curve(base + columns @ effects, spread)
            return curve, float(curve.value.sum() - effects @ effects / 2)

        effects, information = self.effects, self.information
        (curve, height), last_gain, is_slow = at(effects), np.inf, False
        for _ in range(_MOST_STEPS):
            is_fresh = is_slow or self.layout.n_outer < _MANY_OUTER
            if is_fresh or information is None:
                information = EffectInformation(self.layout, loadings, curve.weight)
            gradient = curve.score @ columns - effects
            step = information.solve(gradient)
            gain = float(step @ gradient)
            enough = _TOLERANCE * (1e-4 if is_fresh else len(effects))
            if gain < enough or last_gain / 2 < gain < 1e-12:
                break
            is_slow, last_gain = gain > 0.2 * last_gain, gain
            for length in 0.5 ** np.arange(40):
                curve, higher = at(effects + length * step)
                if gain < 1e-6 or higher >= height - 1e-14 * abs(height):
                    break
            effects, height = effects + length * step, higher
        else:
            raise np.linalg.LinAlgError
        if not is_fresh:
            information = EffectInformation(self.layout, loadings, curve.weight)
        return effects, curve, information

    def _by_quadrature(
        self, base: Floats, columns: sparse.csr_array, spread: float
    ) -> _Integral:
        """With one effect for each block, the blocks' integrals are separate."""
        assert self.information is not None
        block, mode = self.layout.index[:, 0], self.effects
        places, weights = special.roots_hermitenorm(self.n_nodes)
        offsets = places[:, None] * np.sqrt(self.information.inverses.ravel())
        nodes = mode + offsets
        linears = [base + columns @ node for node in nodes]
        logs = np.log(weights / weights.sum()) + places**2 / 2
        logs, scores = logs[:, None] - nodes**2 / 2, []
        for log, linear in zip(logs, linears, strict=True):
            value, score = self.response.height(linear, spread)
            log += np.bincount(block, value)
            scores.append(score)
        totals = special.logsumexp(logs, axis=0)
        chances = np.exp(logs - totals)
        shares = [chance[block] for chance in chances]
        score, moved = np.zeros((2, len(block)))
        for share, own, offset in zip(shares, scores, offsets, strict=True):
            score += (part := share * own)
            moved += part * offset[block]
        drift = moved @ columns - np.sum(chances * nodes * offsets, axis=0)
        return _Integral(
            float(totals.sum()),
            list(zip(linears, shares, strict=True)),
            score,
            (moved + score * mode[block])[:, None],
            np.sum(chances * nodes, axis=0),
            -(1 + drift[block]) / 2,
        )

    def _by_laplace(self, linear: Floats, curve: Curve) -> _Integral:
        effects, score = self.effects, curve.score + curve.extra_score
        value = float(np.sum(curve.value + curve.extra) - effects @ effects / 2)
        by_effect = score[:, None] * effects[self.layout.index]
        return _Integral(value, [(linear, 1.0)], score, by_effect, effects, -0.5)

    def __call__(self, parameters: Floats) -> Position:
        """Evaluate it. Where no mode is found, this raises `LinAlgError`."""
        layout, response = self.layout, self.response
        estimate, factor, spread = self.split(parameters)
        base, loadings = self.offset + self.fixed @ estimate, layout.design @ factor
        effects, curve, information = self._find_mode(base, loadings, spread)
        self.effects, self.information = effects, information
        columns = layout.columns(loadings)
        linear = base + columns @ effects
        if self.n_nodes == 1:
            integral = self._by_laplace(linear, curve)
        else:
            integral = self._by_quadrature(base, columns, spread)
        value = integral.value - information.log_det / 2 + response.constant(spread)

        # The parameters also act through the rows' weights in H, and through the mode.
        solved = information.solve_rows()
        by_weight = integral.stretch * np.einsum("ij,ij->i", solved, loadings)
        indirect = by_weight * curve.bend
        by_mode = information.solve(
            (integral.score + indirect) @ columns - integral.effects
        )
        by_score = columns @ by_mode
        indirect -= curve.weight * by_score
        by_loadings = (
            integral.score_by_effect
            + indirect[:, None] * effects[layout.index]
            + curve.score[:, None] * by_mode[layout.index]
            + (2 * integral.stretch * curve.weight)[:, None] * solved
        )
        gradients = [
            (integral.score + indirect) @ self.fixed,
            (layout.design.T @ by_loadings)[layout.is_free],
        ]

        def with_spread(own: float) -> float:
            moved = response.curve(linear, own)
            direct = sum(
                np.sum(p * response.height(x, own)[0]) for x, p in integral.nodes
            )
            through = by_weight @ moved.weight + by_score @ moved.score
            return float(direct + through + response.constant(own))

        if response.has_spread:
            step = _STEP * (abs(spread) + 0.01)
            rise = with_spread(spread + step) - with_spread(spread - step)
            gradients.append(np.array([rise / (2 * step)]))
        residual = curve.weight * (linear - base) + curve.score
        gradient = np.concatenate(gradients)
        return Position(parameters, value, gradient, effects, curve.weight, residual)

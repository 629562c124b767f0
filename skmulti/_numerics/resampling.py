"""Seeded resampling in chunks of bounded memory, and Monte Carlo p-values."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state as as_random_state

from .._core.params import check_integer, check_parallel, check_random_state
from .._core.typing import Floats, Seed
from .workers import Result, Workers

# Random numbers in one chunk. Changing it changes every seeded result.
CHUNK_ENTRIES = 2**18


def draw_seed(random_state: Seed) -> int:
    """Reduce any accepted `random_state` to one integer.

    None draws from NumPy's global generator, and so follows `numpy.random.seed`.
    """
    check_random_state(random_state)
    if isinstance(random_state, Integral):
        return int(random_state)
    source: Any = as_random_state(None) if random_state is None else random_state
    return int.from_bytes(source.bytes(8), "little")


def _run_chunk(
    function: Callable[[np.random.Generator, int], Result],
    seed: int,
    number: int,
    size: int,
) -> Result:
    sequence = np.random.SeedSequence(seed, spawn_key=(number,))
    return function(np.random.Generator(np.random.SFC64(sequence)), size)


@dataclass(frozen=True)
class Resampler:
    """How many resamples to draw, from which seed, and on how many workers.

    Each chunk has its own spawned seed, and chunk sizes depend on the problem
    alone, so results do not depend on `n_jobs` or the joblib backend.
    """

    n_resamples: int
    seed: int
    n_jobs: int | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        check_integer("n_resamples", self.n_resamples)
        check_parallel(self.n_jobs, self.verbose)

    @classmethod
    def of(cls, estimator: Any, seed: int | None = None) -> "Resampler":
        """Follow an estimator's parameters, and draw a seed unless one is given."""
        seed = draw_seed(estimator.random_state) if seed is None else seed
        return cls(estimator.n_resamples, seed, estimator.n_jobs, estimator.verbose)

    @property
    def workers(self) -> Workers:
        """Those that share the chunks."""
        return Workers(self.n_jobs, self.verbose)

    def chunk_sizes(self, width: int) -> list[int]:
        """Split the resamples, each of which takes `width` numbers."""
        size = max(CHUNK_ENTRIES // max(width, 1), 1)
        n_full, rest = divmod(int(self.n_resamples), size)
        return [size] * n_full + [rest] * (rest > 0)

    def map(
        self, function: Callable[[np.random.Generator, int], Result], width: int
    ) -> Iterator[Result]:
        """Yield `function(rng, size)` for each chunk."""
        sizes = self.chunk_sizes(width)
        run = partial(_run_chunk, function, self.seed)
        return self.workers.map(run, list(enumerate(sizes)), "resample", sizes)

    def pvalue(self, hits: Any) -> tuple[Floats, Floats]:
        """The p-value that counts the data as one resample, and its error."""
        pvalue = (1 + np.asarray(hits, dtype=float)) / (1 + self.n_resamples)
        return pvalue, np.sqrt(pvalue * (1 - pvalue) / self.n_resamples)

    def check_can_reject(self, alpha: float) -> None:
        """Refuse so few resamples that no p-value could reach alpha."""
        if 1 / (1 + self.n_resamples) > alpha:
            raise ValueError(
                f"With n_resamples={self.n_resamples} no p-value can reach "
                f"alpha={alpha:g}. Use at least {math.ceil(1 / alpha) - 1:.0f}, and "
                "preferably 100 times as many."
            )


def lower_for_ties(statistic: Any) -> Floats:
    """A threshold just under a statistic, so that rounding cannot break a tie."""
    value = np.asarray(statistic, dtype=float)
    threshold: Floats = value * (1 - 1e-11 * np.sign(value))
    return threshold


def critical_value(null: Floats, alpha: float) -> float:
    """The value that a statistic must exceed for its p-value to be at most alpha."""
    n = len(null)
    n_rejecting = int(np.count_nonzero(np.arange(1, n + 1) / (n + 1) <= alpha))
    if not n_rejecting:
        return math.inf
    return float(np.partition(null, n - n_rejecting)[n - n_rejecting])


def _once(
    function: Callable[[np.random.Generator], Result],
    rng: np.random.Generator,
    size: int,
) -> Result:
    return function(rng)


def replicate(
    function: Callable[[np.random.Generator], Result],
    n: int,
    seed: int,
    n_jobs: int | None,
    verbose: bool,
) -> Iterator[Result]:
    """Yield `function(rng)` n times, for work that is too large to batch."""
    if n:
        yield from Resampler(n, seed, n_jobs, verbose).map(
            partial(_once, function), CHUNK_ENTRIES
        )

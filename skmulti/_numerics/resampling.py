"""Seeded resampling in chunks of bounded memory, and Monte Carlo p-values."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import check_random_state as as_random_state
from sklearn.utils import gen_batches
from sklearn.utils.parallel import Parallel, delayed

from .._core.params import check_integer, check_parallel, check_random_state
from .._core.typing import Floats, Seed
from .threads import one_blas_thread

Result = TypeVar("Result")

# Random numbers in one chunk. Changing it changes every seeded result.
CHUNK_ENTRIES = 2**18
_TASKS_PER_WORKER = 32


def draw_seed(random_state: Seed) -> int:
    """Reduce any accepted `random_state` to one integer.

    None draws from NumPy's global generator, and so follows `numpy.random.seed`.
    """
    check_random_state(random_state)
    if isinstance(random_state, Integral):
        return int(random_state)
    source: Any = as_random_state(None) if random_state is None else random_state
    return int.from_bytes(source.bytes(8), "little")


def _run_task(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with one_blas_thread():
        return function(*arguments)


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    sizes: Sequence[int],
    *,
    n_jobs: int | None,
    verbose: bool,
    unit: str,
) -> Iterator[Result]:
    """Yield `function(*task)` in order, through joblib, with a progress bar."""
    # Each task limits BLAS itself. A limit held across a yield would outlive a caller
    # that stops early.
    results: Iterator[Result]
    if len(tasks) <= 1:
        results = (_run_task(function, task) for task in tasks)
    else:
        results = _parallel(function, tasks, n_jobs)
    if not verbose:
        yield from results
        return
    from tqdm.auto import tqdm

    with tqdm(total=sum(sizes), unit=unit) as bar:
        for size, result in zip(sizes, results, strict=True):
            bar.update(size)
            yield result


def _parallel(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
) -> Iterator[Result]:
    """A few tasks for each worker at a time, so that their results never pile up."""
    n_at_once = _TASKS_PER_WORKER * effective_n_jobs(n_jobs)
    for batch in gen_batches(len(tasks), n_at_once):
        calls = (delayed(_run_task)(function, task) for task in tasks[batch])
        yield from Parallel(n_jobs=n_jobs)(calls)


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
        return run_tasks(
            partial(_run_chunk, function, self.seed),
            list(enumerate(sizes)),
            sizes,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            unit="resample",
        )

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

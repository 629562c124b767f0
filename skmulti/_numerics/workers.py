"""Share tasks among workers, and hold BLAS to one thread while each is computed.

In most BLAS libraries the number of threads belongs to the whole process. A fit that
starts while another runs finds it at 1, and must not restore that as if it were the
user's setting. So only a caller that changes the setting restores it. The other fit may
then finish on several threads, which can change no more than its rounding.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple, TypeVar

from joblib import effective_n_jobs
from sklearn.utils import gen_batches
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

_lock = threading.RLock()


def _renew_lock() -> None:
    """Free a forked process from a lock that a thread of its parent held."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, since its rounding depends on their number."""
    changes = ExitStack()
    try:
        with _lock:
            if any(library.num_threads != 1 for library in _blas().lib_controllers):
                changes.enter_context(_blas().limit(limits=1))
        yield
    finally:
        with _lock:
            changes.close()


Result = TypeVar("Result")
_TASKS_PER_WORKER = 32


def _run_task(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with one_blas_thread():
        return function(*arguments)


class Workers(NamedTuple):
    """How many workers share some tasks, and whether a bar shows their progress."""

    n_jobs: int | None = None
    verbose: bool = False

    def map(
        self,
        function: Callable[..., Result],
        tasks: Sequence[tuple[Any, ...]],
        unit: str,
        sizes: Sequence[int] = (),
    ) -> Iterator[Result]:
        """Yield `function(*task)` in order. `sizes` counts each task's units."""
        results = self._results(function, tasks)
        if not self.verbose:
            yield from results
            return

        from tqdm.auto import tqdm

        sizes = sizes or [1] * len(tasks)
        with tqdm(total=sum(sizes), unit=unit) as bar:
            for size, result in zip(sizes, results, strict=True):
                bar.update(size)
                yield result

    def _results(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Result]:
        """A few tasks for each worker at a time, so that results never pile up."""
        # Each task limits BLAS itself. A limit held across a yield would outlive a
        # caller that stops early.
        if len(tasks) <= 1:
            yield from (_run_task(function, task) for task in tasks)
            return
        n_at_once = _TASKS_PER_WORKER * effective_n_jobs(self.n_jobs)
        for batch in gen_batches(len(tasks), n_at_once):
            calls = (delayed(_run_task)(function, task) for task in tasks[batch])
            yield from Parallel(n_jobs=self.n_jobs)(calls)

"""Hold BLAS to one thread while a result is computed, and then let it go.

In most BLAS libraries the number of threads belongs to the whole process. A fit that
starts while another runs finds it at 1, and must not restore that as if it were the
user's setting. So only a caller that changes the setting restores it. The other fit may
then finish on several threads, which can change no more than its rounding.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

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

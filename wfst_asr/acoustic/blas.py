"""Hold NumPy's matrix products to the calling thread.

Ours are small, so more threads would only spin, and would fight with those that decode other recordings.
"""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_holders = 0
_limit: Any = None


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The setting belongs to the whole process, so the first thread in makes it and the last one out undoes it."""
    global _holders, _limit
    with _lock:
        if not _holders:
            _limit = _libraries().limit(limits=1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")

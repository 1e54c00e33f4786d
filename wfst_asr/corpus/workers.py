"""Mapping work over utterances, here or on a cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

from wfst_asr.errors import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_AHEAD = 8  # items in hand for each worker: enough to keep it busy, and few enough to bound the memory


class Workers:
    """Local workers are threads. The kernels release the GIL, so threads share one graph and still run at once."""

    def __init__(self, jobs: int = 1) -> None:
        if jobs < 1:
            raise InputError(f"jobs is {jobs}; it must be 1 or more")
        self._jobs = jobs
        self._pool = ThreadPoolExecutor(jobs) if jobs > 1 else None

    def map(self, work: Callable[[Shared, Item], Outcome], shared: Shared, items: Iterable[Item]) -> Iterator[Outcome]:
        """Yield `work(shared, item)` for each item, in order. `work` is a module's function, and changes nothing."""
        if self._pool is None:
            yield from (work(shared, item) for item in items)
            return
        waiting: deque[Future[Outcome]] = deque()
        for item in items:
            waiting.append(self._pool.submit(work, shared, item))
            if len(waiting) >= _AHEAD * self._jobs:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)

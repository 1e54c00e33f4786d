"""Mapping work over utterances on a `concurrent.futures` executor: local threads, or the workers of a Dask cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self, TypeVar

from wfst_asr.errors import InputError

if TYPE_CHECKING:
    from wfst_asr.corpus.cluster import Cluster

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_AHEAD = 8  # items in hand for each worker: enough to keep it busy, and few enough to bound the memory


class Workers:
    """Local workers are threads. The kernels release the GIL, so threads share one graph and still run at once."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        if not isinstance(jobs, int) or jobs < 1:
            raise InputError(f"jobs is {jobs!r}; it must be 1 or more")
        self._jobs = jobs
        self._pool = ThreadPoolExecutor(jobs) if jobs > 1 and scheduler is None else None
        self._cluster: Cluster | None = None
        if scheduler is not None:
            from wfst_asr.corpus import cluster

            self._cluster = cluster.Cluster(scheduler)

    def map(self, work: Callable[[Shared, Item], Outcome], shared: Shared, items: Iterable[Item]) -> Iterator[Outcome]:
        """Yield `work(shared, item)` for each item, in order.

        `work` is a module's function, and changes neither argument. `shared` goes to each worker once.
        """
        if self._cluster is not None:
            cluster, sent = self._cluster, self._cluster.send(shared)
            return map(cluster.receive, _in_order(lambda item: cluster.submit(work, sent, item), items, cluster.size))
        if (pool := self._pool) is not None:
            futures = _in_order(lambda item: pool.submit(work, shared, item), items, lambda: self._jobs)
            return (future.result() for future in futures)
        return (work(shared, item) for item in items)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
        if self._cluster is not None:
            self._cluster.close()


def _in_order(submit: Callable[[Any], Future], items: Iterable[Any], workers: Callable[[], int]) -> Iterator[Future]:
    waiting: deque[Future] = deque()
    for item in items:
        waiting.append(submit(item))
        while len(waiting) >= _AHEAD * workers():
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()

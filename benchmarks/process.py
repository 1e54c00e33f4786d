"""Whole processes, by the clock on the wall: start-up, a first run, a build, and two jobs against one.

python -m benchmarks.process
"""

from __future__ import annotations

import statistics
import tempfile
import time
from collections.abc import Iterator

from benchmarks import peers
from benchmarks.common import DATA, Process, print_table, recordings, run_program

COFFEE = DATA / "coffee/coffee.gram"


def _build() -> float:
    import wfst_asr as w

    model = w.load_model()
    began = time.perf_counter()
    w.build_graph(COFFEE, model=model, cache=False)
    return time.perf_counter() - began


def median(runs: int, *arguments: object, **environment: object) -> Process:
    done = sorted(run_program(*arguments, **environment) for _ in range(runs))
    assert all(process.status == 0 for process in done), done[0].stderr
    return done[runs // 2]


def rows() -> Iterator[list[object]]:
    clip = next(iter(recordings("coffee").values()))
    with tempfile.TemporaryDirectory() as folder:
        empty = {"WFST_ASR_CACHE": f"{folder}/graphs", "NUMBA_CACHE_DIR": f"{folder}/kernels"}
        first = median(1, "decode", COFFEE, clip, **empty)
        yield [
            f"One clip, the very first run (says: {first.stderr.strip()})",
            f"{first.wall_seconds:.2f}",
            first.megabytes,
        ]
        warm = median(7, "decode", COFFEE, clip, **empty)
        yield ["One clip, caches warm, median of 7", f"{warm.wall_seconds:.2f}", warm.megabytes]
    seconds = statistics.median(peers.call("_build", "benchmarks.process") for _ in range(5))
    yield ["Coffee graph, no cache, importing pynini included, median of 5", f"{seconds:.2f}", ""]
    for task, corpus in (COFFEE, "coffee"), ("en-us", "librispeech"):
        median(1, "decode", task, clip)
        one, two = (median(3, "decode", task, DATA / corpus, "--jobs", jobs) for jobs in (1, 2))
        assert one.stdout == two.stdout
        yield [f"{corpus}, one job, median of 3", f"{one.wall_seconds:.2f}", one.megabytes]
        faster = one.wall_seconds / two.wall_seconds
        yield [f"{corpus}, two jobs: {faster:.2f} times faster", f"{two.wall_seconds:.2f}", two.megabytes]


if __name__ == "__main__":
    print_table(["Work", "Seconds", "Peak MB"], rows())

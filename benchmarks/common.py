"""What the benchmarks share: the data folder, CPU timing and tables."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

T = TypeVar("T")

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("WFST_ASR_DATA", ROOT.parent / "shared" / "data"))


def cpu_seconds() -> float:
    """CPU time of this process and of its finished children."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result of `work`, and the CPU seconds that it took."""
    before = cpu_seconds()
    return work(), cpu_seconds() - before


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def recordings(corpus: str) -> dict[str, Path]:
    """The files of a corpus under the data folder, by id."""
    from wfst_asr.corpus.inputs import find_utterances

    return {utterance.id: utterance.file() for utterance in find_utterances([DATA / corpus])}


def word_error_rate(corpus: str, texts: Mapping[str, str]) -> float:
    from wfst_asr.corpus.wer import count_errors, read_transcripts

    references = read_transcripts(DATA / corpus / "text")
    return count_errors({key: references[key] for key in texts}, texts).rate


def orders_right(slots: Mapping[str, Mapping[str, str]]) -> float:
    """The share of these coffee orders whose slots are exactly the source's."""
    right = json.loads((DATA / "coffee" / "slots.json").read_text())
    return sum(found == right[key] for key, found in slots.items()) / len(slots)


def audio_seconds(files: Iterable[Path]) -> float:
    import soundfile

    return sum(soundfile.info(path).duration for path in files)


class Process(NamedTuple):
    wall_seconds: float
    megabytes: int  # the peak of the process or of its largest child
    status: int
    stdout: str
    stderr: str


def run_program(*arguments: object, **environment: object) -> Process:
    """Run `wfst-asr` as a user would, with these environment variables added."""
    command = [sys.executable, "-m", "wfst_asr", *map(str, arguments)]
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began = time.perf_counter()
        process = subprocess.Popen(command, cwd=ROOT, env=variables, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        return Process(seconds, usage.ru_maxrss * 1024 // 10**6, process.returncode, out.read(), err.read())

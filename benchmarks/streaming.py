"""Streams against whole files, and an hour of joined clips against six minutes.

python -m benchmarks.streaming [long]
"""

from __future__ import annotations

import itertools
import json
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

import wfst_asr as w
from benchmarks.common import DATA, orders_right, print_table, recordings, run_program, timed

COFFEE = DATA / "coffee/coffee.gram"
RATE = 16000


def streamed(recognizer: w.Recognizer, samples: np.ndarray, size: int) -> list[w.Result]:
    stream = recognizer.stream(RATE)
    fed = [result for first in range(0, len(samples), size) for result in stream.feed(samples[first : first + size])]
    return fed + stream.finish()


def chunks(
    recognizer: w.Recognizer, clips: dict[str, np.ndarray], whole: dict[str, w.Result]
) -> Iterator[list[object]]:
    """A stream is right if it accepts one utterance, and that has the right slots."""
    yield ["whole files", f"{orders_right({key: result.slots for key, result in whole.items()}):.1%}", "", ""]
    first = None
    for size in 1600, 333, 40_000:
        found, seconds = timed(lambda size=size: {key: streamed(recognizer, clip, size) for key, clip in clips.items()})
        first = first or found
        accepted = {key: [r.slots for r in results if r.status == "ok"] for key, results in found.items()}
        right = orders_right({key: slots[0] if len(slots) == 1 else {} for key, slots in accepted.items()})
        same = sum(found[key] == first[key] for key in clips)
        yield [f"chunks of {size:,} samples", f"{right:.1%}", f"{same} of {len(clips)}", f"{seconds:.1f}"]


def joined(clips: dict[str, np.ndarray], whole: dict[str, w.Result], minutes: int, path: Path) -> list[object]:
    """Drift is the median difference from the whole file's time, for the last word's start, in the last 20 clips."""
    placed, length = [], 0
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for key in itertools.cycle(clips):
            if length >= 60 * minutes * RATE:
                break
            placed.append((key, length / RATE, (length + len(clips[key])) / RATE))
            file.write(clips[key])
            length += len(clips[key])
    done = run_program("decode", COFFEE, path, "--format", "jsonl")
    records = [record for record in map(json.loads, done.stdout.splitlines()) if record["status"] == "ok"]
    truth, shifts, right = json.loads((DATA / "coffee/slots.json").read_text()), [], 0
    for key, start, end in placed:
        inside = [record for record in records if start <= record["words"][-1]["start"] < end]
        right += [record["slots"] for record in inside] == [truth[key]]
        if inside and inside[0]["text"] == whole[key].text:
            shifts.append(inside[0]["words"][-1]["start"] - start - whole[key].words[-1].start)
    drift = f"{1000 * statistics.median(shifts[-20:]):+.0f}"
    return [minutes, f"{right} of {len(placed)}", drift, f"{done.wall_seconds:.1f}", done.megabytes]


def main() -> None:
    recognizer = w.Recognizer(COFFEE)
    clips = {key: soundfile.read(path, dtype="int16")[0] for key, path in recordings("coffee").items()}
    whole = {key: recognizer.decode(clip, RATE) for key, clip in clips.items()}
    if "long" not in sys.argv[1:]:
        header = ["Input", "Orders right", "Results equal to the first stream's", "CPU s"]
        print_table(header, chunks(recognizer, clips, whole))
    with tempfile.TemporaryDirectory() as folder:
        # The peak is set by the hardest clip, so only an hour of the same clips tells whether memory grows.
        first = dict(itertools.islice(clips.items(), 45))
        runs = (first, 6), (first, 60), (clips, 60)
        rows = ([len(used), *joined(used, whole, minutes, Path(folder, "joined.wav"))] for used, minutes in runs)
        print_table(["Different clips", "Minutes", "Orders right", "Drift at the end, ms", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    main()

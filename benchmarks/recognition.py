"""Grammar decoding with the default settings, from audio files to words, beside PocketSphinx.

python -m benchmarks.recognition [--no-peer]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import wfst_asr as w
from benchmarks import peers
from benchmarks.common import DATA, audio_seconds, orders_right, print_table, recordings, timed, word_error_rate

COFFEE = DATA / "coffee/coffee.gram"


def ours(recognizer: w.Recognizer, files: dict[str, Path]) -> tuple[dict[str, w.Result], float]:
    recognizer.decode(next(iter(files.values())))  # loads the kernels, as the peer's model is loaded before its clock
    return timed(lambda: {key: recognizer.decode(path) for key, path in files.items()})


def rows(with_peer: bool) -> Iterator[list[str]]:
    def row(work: str, decoder: str, figure: str, seconds: float) -> list[str]:
        return [work, decoder, figure, f"{seconds:.2f}", f"{seconds / duration:.4f}"]

    files = recordings("coffee")
    duration = audio_seconds(files.values())
    for name, settings in ("wfst-asr", {}), ("wfst-asr, english.rules", {"rules": "english"}):
        results, seconds = ours(w.Recognizer(COFFEE, **settings), files)
        right = orders_right({key: result.slots for key, result in results.items()})
        yield row("coffee", name, f"{right:.1%} right", seconds)
    if with_peer:
        run, grammar = peers.pocketsphinx(files, jsgf=COFFEE), w.load_grammar(COFFEE)
        right = orders_right({key: grammar.explain(text).slots for key, text in run.texts.items()})
        yield row("coffee", "PocketSphinx", f"{right:.1%} right", run.cpu_seconds)

    files = recordings("an4/test")
    duration = audio_seconds(files.values())
    results, seconds = ours(w.Recognizer(DATA / "an4/loop.gram", lexicon=DATA / "an4/an4.dic"), files)
    rate = word_error_rate("an4/test", {key: result.text for key, result in results.items()})
    yield row("an4/test", "wfst-asr, loop.gram", f"{rate:.1%} word errors", seconds)
    if with_peer:
        run = peers.pocketsphinx(files, lm=DATA / "an4/an4.lm", dict=DATA / "an4/an4.dic")
        rate = word_error_rate("an4/test", run.texts)
        yield row("an4/test", "PocketSphinx, an4.lm", f"{rate:.1%} word errors", run.cpu_seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", w.WfstAsrWarning)
    print_table(["Recordings", "Decoder", "Accuracy", "CPU s", "xRT"], rows("--no-peer" not in sys.argv))

"""Dictation with `en-us` on LibriSpeech, beside PocketSphinx with the same acoustic model and trigram.

    python -m benchmarks.dictation [graph] [accuracy] [boost]

The settings were chosen on every other speaker, in the order of their numbers. The rest are held out.
"""

from __future__ import annotations

import os
import resource
import sys
import tempfile
import time
from collections.abc import Mapping

import wfst_asr as w
from benchmarks import peers
from benchmarks.common import DATA, audio_seconds, print_table, recordings, timed, word_error_rate
from wfst_asr.corpus.wer import read_transcripts

CORPUS = "librispeech"
RARE = 13.0  # the cost of a word alone, from which it counts as rare


def error_rates(texts: Mapping[str, str]) -> list[str]:
    """Over all speakers, those that the settings were chosen on, and the others."""
    speaker = {key: int(key.split("-")[0]) for key in texts}
    speakers = sorted(set(speaker.values()))
    groups = speakers, speakers[::2], speakers[1::2]
    return [f"{word_error_rate(CORPUS, {k: t for k, t in texts.items() if speaker[k] in g}):.1%}" for g in groups]


def _megabytes() -> int:
    """The peak of this process, and of its largest child on top of that."""
    return sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) // 1000


def _open() -> tuple[float, float, int]:
    began = time.perf_counter()
    _, seconds = timed(lambda: w.Recognizer("en-us"))
    return seconds, time.perf_counter() - began, _megabytes()


def _decode(**settings: object) -> tuple[dict[str, str], float, int]:
    recognizer, files = w.Recognizer("en-us", **settings), recordings(CORPUS)
    recognizer.decode(next(iter(files.values())))  # loads the kernels
    return *timed(lambda: {key: recognizer.decode(path).text for key, path in files.items()}), _megabytes()


def _fresh(function: str, **arguments: object) -> list:
    return peers.call(function, "benchmarks.dictation", **arguments)


def graph() -> None:
    """The first start and a later one, each in a new process. This run's later parts use the new cache."""
    os.environ["WFST_ASR_CACHE"] = _CACHE.name
    starts = [(name, *_fresh("_open")) for name in ("built, with an empty cache", "opened from the cache")]
    rows = [(name, f"{cpu:.2f}", f"{wall:.2f}", size) for name, cpu, wall, size in starts]
    print_table([repr(w.build_graph("en-us")), "CPU s", "Wall s", "Peak MB"], rows)


def accuracy() -> None:
    _fresh("_open")
    files = recordings(CORPUS)
    runs = {"wfst-asr": _fresh("_decode"), "wfst-asr, first pass only": _fresh("_decode", lattice_beam=0)}
    runs["PocketSphinx"] = [*peers.pocketsphinx(files), ""]
    peer, length = runs["PocketSphinx"][1], audio_seconds(files.values())
    print_table(
        ["Recogniser", "WER", "Chosen on", "Held out", "CPU s", "xRT", "Times faster", "Peak MB"],
        (
            [name, *error_rates(texts), f"{seconds:.1f}", f"{seconds / length:.3f}", f"{peer / seconds:.1f}", size]
            for name, (texts, seconds, size) in runs.items()
        ),
    )


def boost() -> None:
    """All the transcripts' rare words are boosted at once, so most of them are absent from any one recording."""
    spoken = {key: text.lower().split() for key, text in read_transcripts(DATA / CORPUS / "text").items()}
    grammar = w.load_grammar("en-us")
    alone = {grammar.words[label]: cost for label, _, cost, _ in grammar.acceptor.arcs_of(0).tolist()}
    rare = {word for words in spoken.values() for word in words if alone.get(word, 0) > RARE}

    def row(name: str, **settings: object) -> list[object]:
        texts = _fresh("_decode", **settings)[0]
        counts = [(spoken[key].count(word), text.split().count(word)) for key, text in texts.items() for word in rare]
        said, found = sum(count for count, _ in counts), sum(map(min, counts))
        return [name, f"{found} of {said}", sum(count for _, count in counts) - found, *error_rates(texts)]

    rows = [row("not boosted"), row("boosted", boost=sorted(rare))]
    print_table([f"{len(rare)} rare words", "Found", "False", "WER", "Chosen on", "Held out"], rows)


if __name__ == "__main__":
    _CACHE = tempfile.TemporaryDirectory()
    with _CACHE:
        for part in (graph, accuracy, boost):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()

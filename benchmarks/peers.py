"""The other recognisers, each run in a process of its own: their libraries and pynini hang when loaded together.

A peer's time is the CPU time of its decoding alone, with its model and graph already loaded.
"""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.common import ROOT


class Run(NamedTuple):
    texts: dict[str, str]
    cpu_seconds: float


def pocketsphinx(files: Mapping[str, Path], **settings: object) -> Run:
    """Decode 16 kHz files whole. `settings` are PocketSphinx's own, such as `jsgf`, `lm` and `dict`."""
    return Run(*call("_pocketsphinx", files=files, settings=settings))


def faster_decoder(exported: Path, scores: Mapping[str, Path], beam: float, max_active: int, scale: float) -> Run:
    """Kaldi's `FasterDecoder` on a graph that `export` wrote, against `.npy` scores."""
    return Run(*call("_faster_decoder", folder=exported, scores=scores, beam=beam, max_active=max_active, scale=scale))


def call(function: str, module: str = "benchmarks.peers", **arguments: object) -> Any:
    """Call a module's function in a new process. Arguments and result pass as JSON."""
    request = json.dumps([module, function, arguments], default=str)
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.peers"],
        input=request,
        cwd=ROOT,
        text=True,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def _pocketsphinx(files: dict[str, str], settings: dict[str, Any]) -> Run:
    import soundfile
    from pocketsphinx import Decoder

    if "jsgf" in settings:
        settings = {"bestpath": False, **settings}  # with a grammar, its default takes many minutes
    decoder, texts = Decoder(loglevel="FATAL", **settings), {}
    began = time.process_time()
    for key, path in files.items():
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        hypothesis = decoder.hyp()
        texts[key] = hypothesis.hypstr if hypothesis else ""
    return Run(texts, time.process_time() - began)


def _faster_decoder(folder: str, scores: dict[str, str], beam: float, max_active: int, scale: float) -> Run:
    import kaldi_decoder
    import kaldifst
    import numpy as np

    graph = kaldifst.StdConstFst(kaldifst.StdVectorFst.read(f"{folder}/HCLG.fst"))  # the faster of its two forms
    words = [line.split()[0] for line in Path(folder, "words.txt").read_text().splitlines()]
    decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=max_active))
    texts, seconds = {}, 0.0
    for key, path in scores.items():
        decodable = kaldi_decoder.DecodableCtc(np.load(path) * np.float32(scale))  # scaling and copying are not timed
        began = time.process_time()
        decoder.decode(decodable)
        _, best = decoder.get_best_path()
        seconds += time.process_time() - began
        texts[key] = " ".join(words[label] for label in kaldifst.get_linear_symbol_sequence(best)[2])
    return Run(texts, seconds)


if __name__ == "__main__":
    import importlib

    module_name, function_name, keywords = json.load(sys.stdin)
    print("\n" + json.dumps(getattr(importlib.import_module(module_name), function_name)(**keywords)))

"""Two neural models' CTC scores with the `en-us` words and trigram, beside greedy decoding and pyctcdecode.

pip install --no-deps pyctcdecode pygtrie    # its pin on NumPy is older than ours
python -m benchmarks.ctc
"""

from __future__ import annotations

import itertools
import json
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import peers
from benchmarks.common import DATA, print_table, timed


class Set(NamedTuple):
    listing: Path
    tokens: list[str]
    blank: int
    matrices: list[np.ndarray]
    texts: list[str]


def load(name: str) -> Set:
    listing = DATA / "ctc" / name / ("lj_batch.json" if name == "dla" else "meta.json")
    meta = json.loads(listing.read_text())
    if name == "dla":
        return Set(listing, meta["tokens"], meta["blank"], list(np.load(listing.with_suffix(".npy"))), meta["text"])
    matrix = np.array(json.loads(listing.with_name("libri_logits.json").read_text()), np.float32)
    return Set(listing, meta["tokens"], meta["blank"], [matrix], [meta["text"]])


def greedy(data: Set, matrix: np.ndarray) -> str:
    return "".join(data.tokens[token] for token, _ in itertools.groupby(matrix.argmax(axis=1)) if token != data.blank)


def _pyctcdecode(name: str, arpa: str) -> tuple[list[str], float]:
    from pyctcdecode import build_ctcdecoder

    data = load(name)
    decoder = build_ctcdecoder(["" if n == data.blank else token for n, token in enumerate(data.tokens)], arpa)
    return timed(lambda: [decoder.decode(matrix) for matrix in data.matrices])


def rows(arpa: Path) -> Iterator[list[str]]:
    import wfst_asr as w
    from wfst_asr.corpus.wer import count_errors

    warnings.simplefilter("ignore", w.WfstAsrWarning)
    w.load_language_model("en-us").save(arpa)
    for name in "dla", "pyctcdecode":
        data = load(name)
        recognizer = w.Recognizer("en-us", model=data.listing)
        recognizer.decode_scores(data.matrices[0])  # loads the kernels
        runs = {
            "greedy": timed(lambda data=data: [greedy(data, matrix) for matrix in data.matrices]),
            "wfst-asr": timed(lambda d=data, r=recognizer: [r.decode_scores(matrix).text for matrix in d.matrices]),
            "pyctcdecode, its defaults": peers.call("_pyctcdecode", "benchmarks.ctc", name=name, arpa=arpa),
        }
        for decoder, (texts, seconds) in runs.items():
            errors = count_errors(*({str(n): text for n, text in enumerate(each)} for each in (data.texts, texts)))
            yield [name, decoder, f"{errors.errors} of {errors.words}", f"{seconds:.3f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table(["Scores", "Decoder", "Word errors", "CPU s"], rows(Path(folder, "en-us.arpa")))

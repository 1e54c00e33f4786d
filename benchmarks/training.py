"""Word errors on AN4 of models trained here, with one choice changed at a time.

    python -m benchmarks.training [ROW...]

Every model is trained on an4/train and decodes an4/test with the flat word loop and its own search settings, through
the command line. Name parts of the rows' titles to run only those. `default model` measures `adapt` on that model.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import DATA, print_table, word_error_rate

AN4 = DATA / "an4"
QUICK = "--no-speaker-adaptive"  # it changes only what `--adapt` gives


class Row(NamedTuple):
    title: str
    options: str = QUICK
    every: int = 1  # use each so manyth speaker
    lexicon: str = "all variants"


ROWS = [
    Row("default recipe", ""),
    Row("data: half the speakers", every=2),
    Row("data: a quarter", every=4),
    Row("data: an eighth", every=8),
    Row("mixtures: 1", f"{QUICK} --mixtures=1"),
    Row("mixtures: 4", f"{QUICK} --mixtures=4"),
    Row("density: tied mixtures", "--density=tied"),
    Row("density: discrete", "--density=discrete"),
    Row("context: monophones", "--context=monophone"),
    Row("context: word-internal", f"{QUICK} --context=word-internal"),
    Row("context: count threshold", f"{QUICK} --tying=threshold"),
    Row("context: whole words", f"{QUICK} --units=word"),
    Row("lexicon: one pronunciation", lexicon="one"),
    Row("lexicon: spelling only", lexicon="spelling"),
    Row("estimation: Viterbi", f"{QUICK} --estimation=viterbi"),
]


class Run(NamedTuple):
    output: str
    cpu: float
    wall: float
    megabytes: float


def command(*arguments: object) -> Run:
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = subprocess.Popen([sys.executable, "-m", "wfst_asr", *map(str, arguments)], stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        out.seek(0), err.seek(0)
        if status:
            sys.exit(err.read())
        return Run(out.read(), usage.ru_utime + usage.ru_stime, time.perf_counter() - began, usage.ru_maxrss / 1024)


def decode(corpus: Path, *options: object) -> dict[str, str]:
    lines = command("decode", AN4 / "loop.gram", corpus, *options).output.splitlines()
    return {key: text for key, _, text in (line.partition(" ") for line in lines)}


def speakers(part: str) -> dict[str, str]:
    return dict(line.split() for line in (AN4 / part / "utt2spk").read_text().splitlines())


def subset(part: str, keys: Sequence[str], folder: Path) -> Path:
    folder.mkdir()
    for name in "wav.scp", "text", "utt2spk":
        rows = dict(line.split(maxsplit=1) for line in (AN4 / part / name).read_text().splitlines())
        (folder / name).write_text(
            "".join(f"{k} {AN4 / part / rows[k] if name == 'wav.scp' else rows[k]}\n" for k in keys)
        )
    return folder


def measure(row: Row, jobs: int) -> list[str]:
    import wfst_asr as w

    with tempfile.TemporaryDirectory() as scratch:
        folder, said_by = Path(scratch), speakers("train")
        chosen = sorted(set(said_by.values()))[:: row.every]
        corpus = subset("train", [key for key, speaker in said_by.items() if speaker in chosen], folder / "corpus")
        lexicon = {"all variants": AN4 / "an4.dic", "one": folder / "one.dic", "spelling": "spelling"}[row.lexicon]
        entries = (AN4 / "an4.dic").read_text().splitlines(keepends=True)
        (folder / "one.dic").write_text("".join(entry for entry in entries if "(" not in entry))
        model = folder / "model"
        run = command("train", corpus, "--lexicon", lexicon, "-o", model, "--jobs", jobs, *row.options.split())
        rates = [word_error_rate("an4/test", decode(AN4 / "test", "--model", model))]
        if w.load_model(model).normalised:
            rates.append(word_error_rate("an4/test", decode(AN4 / "test", "--model", model, "--adapt")))
        errors = [*(f"{rate:.2%}" for rate in rates), ""][:2]
        costs = f"{run.cpu:.0f}", f"{run.wall:.0f}", f"{run.megabytes:.0f}"
        return [row.title, str(w.load_model(model).num_columns), *errors, str(jobs), *costs]


def trained(rows: Sequence[Row]) -> Iterator[list[str]]:
    """The default recipe has both cores to itself. The others run side by side, on one each."""
    yield from (measure(row, 2) for row in rows if row is ROWS[0])
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(lambda row: measure(row, 1), [row for row in rows if row is not ROWS[0]])


def default_model() -> Iterator[list[str]]:
    """Each test speaker's utterances are dealt into two halves. One half adapts the model, and the other is decoded."""
    said_by = speakers("test")
    own = {speaker: [key for key in said_by if said_by[key] == speaker] for speaker in sorted(set(said_by.values()))}
    held_back = [key for keys in own.values() for key in keys[1::2]]
    found = {"none": decode(AN4 / "test"), "decode --adapt, on both halves": decode(AN4 / "test", "--adapt")}
    with tempfile.TemporaryDirectory() as scratch:
        for speaker, keys in own.items():
            heard, rest = (subset("test", keys[half::2], Path(scratch, f"{speaker}{half}")) for half in (0, 1))
            for title, options in ("adapt, with transcripts", []), ("adapt, without", ["--task", AN4 / "loop.gram"]):
                command("adapt", heard, "-o", heard / "model", *options)
                found.setdefault(title, {}).update(decode(rest, "--model", heard / "model"))
    for title, texts in found.items():
        yield [title, f"{word_error_rate('an4/test', {key: texts[key] for key in held_back}):.2%}"]


def main(wanted: Sequence[str]) -> None:
    def is_wanted(title: str) -> bool:
        return not wanted or any(part in title for part in wanted)

    if rows := [row for row in ROWS if is_wanted(row.title)]:
        header = "Model", "States", "Word errors", "With --adapt", "Jobs", "CPU s", "Wall s", "Peak MB"
        print_table(header, trained(rows))
    if is_wanted("default model"):
        print_table(("Adaptation of the default model", "Word errors on the held-back halves"), default_model())


if __name__ == "__main__":
    main(sys.argv[1:])

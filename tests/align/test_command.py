"""The `align` command and its formats. praatio is the judge of TextGrids."""

import json
import sys

import numpy as np
import pytest

import wfst_asr as w
from wfst_asr.cli.main import run
from wfst_asr.corpus.transcripts import read_corpus

TOKENS = ["<blank>", "|", *"abcdehlnortw'"]


def save(path, said):
    path.parent.mkdir(exist_ok=True)
    np.save(path, [[0.0 if token == best.replace("_", "<blank>") else -12.0 for token in TOKENS] for best in said])


@pytest.fixture
def corpus(tmp_path):
    (tmp_path / "tokens.txt").write_text("\n".join(TOKENS))
    save(tmp_path / "corpus" / "one.npy", "__hel_lo_|_world__")
    (tmp_path / "corpus" / "one.txt").write_text('"Hello,"\r\n“world”\r\n', "utf-16")
    return tmp_path / "corpus"


def align(corpus, *arguments):
    return run(["align", str(corpus), "--model", str(corpus.parent / "tokens.txt"), *map(str, arguments)])


def test_a_bad_utterance_stops_no_other(corpus, capsys):
    save(corpus / "short.npy", "_a_")
    (corpus / "short.lab").write_text("hello world")
    save(corpus / "mute.npy", "_a_")
    (corpus / "lost.txt").write_text("hello")
    (corpus / "README.txt").write_text("about")
    assert align(corpus, "--jobs", 2) == 1
    records = {record["id"]: record for record in map(json.loads, capsys.readouterr().out.splitlines())}
    assert list(records) == ["mute", "one", "short", "lost"]
    for key, reason in ("mute", "no transcript"), ("short", "cannot be fitted"), ("lost", "no recording"):
        assert records[key]["status"] == "error" and reason in records[key]["reason"]
    one = records["one"]
    assert [(word["word"], word["start"]) for word in one["words"]] == [('"Hello,"', 0.04), ("“world”", 0.22)]
    assert one["duration"] == one["phones"][-1]["end"] == one["states"][-1]["end"] == 0.36


def test_ctm(corpus, capsys):
    assert align(corpus, "--format", "ctm") == 0
    assert capsys.readouterr().out.startswith('one 1 0.040 0.120 "Hello," 0.9')
    assert align(corpus, "--format", "ctm", "--phones", "--frame-shift", 0.04) == 0
    assert capsys.readouterr().out.splitlines()[:2] == ["one 1 0.000 0.080 <blank>", "one 1 0.080 0.040 h"]


@pytest.mark.parametrize("states", [False, True])
def test_praatio_reads_the_textgrid(corpus, states):
    textgrid = pytest.importorskip("praatio.textgrid")
    (corpus / "one.txt").write_text('"Hello," "cab" bread world"')
    assert align(corpus, "--flexible", "--format", "textgrid", "-o", corpus.parent, *["--states"] * states) == 0
    grid = textgrid.openTextgrid(str(corpus.parent / "one.TextGrid"), False, reportingMode="error")
    assert list(grid.tierNames) == ["words", "phones", *["states"] * states, "missing"]
    assert list(map(tuple, grid.getTier("words").entries)) == [(0.04, 0.16, '"Hello,"'), (0.22, 0.32, 'world"')]
    assert [entry.label for entry in grid.getTier("phones").entries][1:6] == list("hello")
    ((time, missing),) = grid.getTier("missing").entries
    assert (time, missing.replace('""', '"')) == (0.16, '"cab" bread')  # praatio leaves a point's quotes doubled


def test_no_transcript_is_overwritten(corpus):
    before = (corpus / "one.txt").read_bytes()
    assert align(corpus, "-o", corpus / "one.txt") == 2
    assert (corpus / "one.txt").read_bytes() == before


def test_pictures_show_words_as_text(corpus):
    pytest.importorskip("matplotlib")
    aligner = w.Aligner(model=corpus.parent / "tokens.txt", lexicon={r"$\nosuch{$": "w o r l d"})
    figure = aligner.align(corpus / "one.npy", r"hello $\nosuch{$").plot(corpus.parent / "one.svg")
    assert {"hello", r"$\nosuch{$", "w"} <= {text.get_text() for text in figure.axes[0].texts}
    assert align(corpus, "--plot", corpus.parent) == 0
    assert (corpus.parent / "one.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_message_says_how_to_get_it(corpus, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert align(corpus, "--plot", corpus.parent) == 2
    assert "pip install matplotlib" in capsys.readouterr().err


def test_a_kaldi_corpus_keeps_what_is_incomplete(tmp_path):
    (tmp_path / "wav.scp").write_text("a a.wav\nb b.wav\nc c.wav\n")
    (tmp_path / "text").write_text("a Hello there\nc\nd unheard\n")
    (tmp_path / "utt2spk").write_text("a first\n")
    found = [(each.id, each.transcript, each.speaker, each.problem is None) for each in read_corpus(tmp_path)]
    expected = [("a", "Hello there", "first", True), ("b", "", "b", False), ("c", "", "c", True)]
    assert found == [*expected, ("d", "unheard", "d", False)]


def test_subfolders_name_the_speakers(corpus):
    save(corpus / "second" / "two.npy", "_a_")
    (corpus / "second" / "two.lab").write_text("a")
    assert [(each.id, each.speaker) for each in read_corpus(corpus)] == [("one", "one"), ("two", "second")]


def test_a_cluster_gives_the_same_records(corpus, capsys):
    distributed = pytest.importorskip("distributed")
    assert align(corpus) == 0
    alone = capsys.readouterr().out
    local = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**local, scheduler_kwargs=quiet) as cluster:
        assert align(corpus, "--scheduler", cluster.scheduler_address) == 0
    assert capsys.readouterr().out == alone

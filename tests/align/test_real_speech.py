"""Alignment of read speech with the default model."""

import json
import pickle

import numpy as np
import pytest

import wfst_asr as w
from benchmarks.alignment import count_marks
from benchmarks.peers import call
from wfst_asr.cli.main import run
from wfst_asr.corpus.transcripts import read_corpus

pytestmark = pytest.mark.filterwarnings("ignore:.*guessed")


@pytest.fixture(scope="module")
def utterances(data):
    return read_corpus(data / "librispeech")


def test_boundaries_agree_with_pocketsphinx(utterances):
    jobs = {each.id: (each.path, each.transcript) for each in utterances[::14]}
    aligner, gaps = pickle.loads(pickle.dumps(w.Aligner())), []
    for key, (spans, _) in call("_pocketsphinx", "benchmarks.alignment", jobs=jobs).items():
        gaps += np.subtract(spans, [(word.start, word.end) for word in aligner.align(*jobs[key]).words]).tolist()
    assert len(gaps) > 50
    assert np.mean(np.abs(gaps) < 0.031) >= 0.9


def test_corrupted_transcripts_are_found_out(utterances):
    short = [each for each in utterances if 12 <= len(each.transcript.split()) <= 24]
    counts = count_marks(w.Aligner(flexible=True), short[:4])
    assert counts["added"] + counts["replaced"] + counts["dropped"] >= 2 * counts["changed"] >= 6
    assert counts["marks"] <= 0.03 * counts["words"]


def test_one_recording_with_an_unknown_word(utterances, capsys, tmp_path):
    pytest.importorskip("matplotlib")
    each = utterances[1]
    text = each.transcript.title() + "."
    assert run(["align", str(each.path), "--text", text, "--rules", "english", "--plot", str(tmp_path)]) == 0
    words = json.loads(capsys.readouterr().out)["words"]
    assert [word["word"] for word in words] == text.split()
    assert [word["word"] for word in words if "mark" in word] == ["Gathercole."]
    assert (tmp_path / f"{each.id}.png").stat().st_size > 100_000


def test_another_recordings_transcript_earns_a_warning(utterances):
    with pytest.warns(w.WfstAsrWarning, match="fit the sound poorly"):
        w.Aligner().align(utterances[0].path, utterances[30].transcript)


def test_silence_is_refused():
    with pytest.raises(w.WfstAsrError, match="no speech"):
        w.Aligner().align(np.zeros(16000, np.int16), "hello", 16000)

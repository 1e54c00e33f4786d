"""The recogniser: a task and a recording in, words and slots out."""

from __future__ import annotations

import functools
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wfst_asr.acoustic.audio import Audio, as_audio, read_audio
from wfst_asr.acoustic.load import load_model
from wfst_asr.acoustic.model import Model, Scorer
from wfst_asr.corpus.matrices import is_matrix_file, read_matrix
from wfst_asr.files import PathLike
from wfst_asr.graph.build import stamp_of
from wfst_asr.scoring import features_of, hearing
from wfst_asr.search.decoder import Decoder
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.result import Result, failure
from wfst_asr.search.scores import check_values, checked_scores
from wfst_asr.task import check_model, graph_of

if TYPE_CHECKING:
    from wfst_asr.lexicon.rules import Rules

_LATTICE_BEAM = 6.0


class Recognizer:
    """Decodes recordings against one task. Threads may share it."""

    def __init__(
        self,
        task: Any,
        *,
        model: Model | PathLike | None = None,
        lexicon: Any = None,
        rules: Rules | PathLike | None = None,
        options: SearchOptions | None = None,
        reject: bool | None = None,
        **changes: Any,
    ) -> None:
        self.model = load_model(model)
        self.graph = graph_of(task, model=self.model, lexicon=lexicon, rules=rules)
        check_model(self.graph, self.model, task)
        self.options = replace(options or _default_options(self.model), **changes)
        self._columns = self.graph.network.columns
        self._decoder = Decoder(self.graph, self.options, _columns=self._columns)

    def decode(self, audio: PathLike | ArrayLike | bytes, *, sample_rate: int | None = None) -> Result:
        """Decode a file of audio or of scores, or samples at `sample_rate`, as one utterance."""
        if not isinstance(audio, str | os.PathLike):
            return self._decode_audio(as_audio(audio, sample_rate), "")
        if is_matrix_file(audio):
            return self.decode_scores(read_matrix(audio))
        return self._decode_audio(read_audio(audio), str(audio))

    def decode_scores(self, logliks: ArrayLike) -> Result:
        """Decode the model's own scores, frames x columns."""
        scores = checked_scores(logliks, stamp_of(self.model))
        check_values(scores)
        return self._search(scores.take(self._columns, axis=1), 0.0)

    @functools.cached_property
    def _scorer(self) -> Scorer:
        return hearing(self.model).scorer(self._columns)

    def _decode_audio(self, audio: Audio, name: str, start: float = 0.0) -> Result:
        features = features_of(audio, self.model, name)
        if features.speech is None:
            return failure("no_speech", "the recording is silent" if len(audio.samples) else "the recording is empty")
        first, end = features.speech
        return self._search(self._scorer(features.frames[first:end]), start + first * self.model.frame_shift)

    def _search(self, scores: np.ndarray, start: float) -> Result:
        result, _ = self._decoder._decode(scores, start, self.model.frame_shift)
        return result


def _default_options(model: Model) -> SearchOptions:
    defaults = model.defaults
    return SearchOptions(
        beam=defaults.beam,
        max_active=defaults.max_active,
        acoustic_scale=defaults.acoustic_scale,
        word_penalty=defaults.word_penalty,
        lattice_beam=_LATTICE_BEAM,
    )

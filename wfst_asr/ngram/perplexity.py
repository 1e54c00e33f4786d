"""How well a model predicts a text."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wfst_asr.ngram.model import START, UNKNOWN, LanguageModel
from wfst_asr.ngram.sentences import Text, join_phrases


class Perplexity(NamedTuple):
    """`perplexity` is over the known words and the sentences' ends. An unknown word is only history, as `<unk>`."""

    perplexity: float
    sentences: int
    words: int
    unknown: dict[str, int]  # how often each occurs, the commonest first


def measure(model: LanguageModel, text: Text) -> Perplexity:
    joined = join_phrases(text, model.words) if model.classes else text
    number = model.vocabulary.find(joined.words)
    stream = number[joined.stream]
    known = (stream != START) & (stream != UNKNOWN)
    sentences, times = int((stream == START).sum()), np.bincount(joined.stream, minlength=len(number))
    events = known.sum() + len(text.stream) - len(stream)  # a phrase counts as its words
    unknown = np.flatnonzero((number == UNKNOWN) & (times > 0))
    listed = {joined.words[word]: int(times[word]) for word in unknown[np.argsort(-times[unknown], kind="stable")]}
    perplexity = np.exp(min(model.stream_costs(stream)[known].sum() / events, 700))
    return Perplexity(float(perplexity), sentences, int((text.stream >= UNKNOWN).sum()), listed)

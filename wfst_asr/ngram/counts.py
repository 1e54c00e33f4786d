"""Counting a text's n-grams by sorting, and turning shares of those counts into a back-off model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wfst_asr.ngram.model import NEVER, ROOT, START, LanguageModel
from wfst_asr.ngram.sentences import Text


@dataclass(frozen=True, eq=False)
class Counts:
    """Every n-gram of a text, as the nodes of a model that has no costs yet."""

    trie: LanguageModel
    count: np.ndarray  # int32 for each node; `<s>` is never predicted, and counts 0
    suffix: np.ndarray  # int32: the node without its first token
    longest: np.ndarray  # int32: for each place in the text, the longest n-gram that ends there

    @classmethod
    def of(cls, text: Text, order: int) -> Counts:
        """An order that no sentence is long enough for is left out."""
        stream, width = text.stream, len(text.words)
        ends, keys = [1, width], [np.arange(width, dtype=np.int64)]
        counts, suffixes = [np.bincount(stream, minlength=width).astype(np.int32)], [np.zeros(width, np.int32)]
        counts[0][START] = 0
        longest, places = stream.copy(), np.flatnonzero(stream != START).astype(np.int32)
        while len(keys) < order and len(places):
            distinct, number = _number(longest[places - 1].astype(np.int64) * width + stream[places])
            suffixes.append(np.empty(len(distinct), np.int32))
            suffixes[-1][number] = longest[places]
            longest[places] = ends[-1] + number
            keys.append(distinct)
            counts.append(np.bincount(number).astype(np.int32))
            places = places[longest[places - 1] >= ends[-1]]  # the others' n-grams already reach back to `<s>`
            ends.append(ends[-1] + len(distinct))
        costs, backoffs = np.zeros((2, ends[-1]), np.float32)
        trie = LanguageModel(text.name, text.words, tuple(ends), np.concatenate(keys), costs, backoffs)
        return cls(trie, np.concatenate(counts), np.concatenate(suffixes), longest)

    def totals(self, amounts: np.ndarray) -> np.ndarray:
        """For each history, the sum of these amounts over the n-grams that extend it."""
        return np.bincount(self.trie.parent, amounts, self.trie.ends[-2])

    def interpolated(self, own: np.ndarray, passed_on: np.ndarray) -> LanguageModel:
        """Fill in the model with `P(w | h) = own[h w] + passed_on[h] * P(w | h without its first word)`.

        Below the unigrams, all tokens are equally likely. As a back-off model, `passed_on` is the back-off weight.
        """
        model, chance = self.trie, np.empty(len(own))
        chance[ROOT] = 1 / (len(model.tokens) - 2)  # all but the empty word and `<s>`
        for level in model.levels():
            chance[level] = own[level] + passed_on[model.parent[level]] * chance[self.suffix[level]]
        model.costs[1:], model.backoffs[1 : len(passed_on)] = -np.log(chance[1:]), -np.log(passed_on[1:])
        model.costs[START] = NEVER
        return model


def _number(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, in half the memory."""
    order = np.argsort(keys)
    keys.sort()
    is_new = np.append(True, keys[1:] != keys[:-1])
    number = np.empty(len(keys), np.int32)
    number[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return keys[is_new], number

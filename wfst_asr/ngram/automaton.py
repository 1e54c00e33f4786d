"""An n-gram model as an automaton: a state for each history, an arc for each n-gram, and a back-off arc.

A back-off arc is labelled epsilon. The graph may take it at any time, which is close to the model. The second pass
takes it only when the word has no arc, which is exact. State 0 is the empty history, and arcs are sorted by label.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wfst_asr import store
from wfst_asr.files import PathLike
from wfst_asr.fst.flat import EPSILON, FlatFst, spans
from wfst_asr.ngram.model import END, FIRST_WORD, MARKS, NEVER, ROOT, START, UNKNOWN, LanguageModel, Vocabulary

_KIND = "n-gram automaton"


class Automaton(NamedTuple):
    """A whole model as the second pass reads it. The labels are its tokens, `<unk>` among them if it has that."""

    name: str
    vocabulary: Vocabulary
    fst: FlatFst

    @classmethod
    def of(cls, model: LanguageModel) -> Automaton:
        return cls(model.name, model.vocabulary, _token_fst(model, UNKNOWN if model.is_open else FIRST_WORD))

    def save(self, path: PathLike) -> None:
        words, token, cost = self.vocabulary
        arrays = {"words": store.pack_strings(words), "token": token, "cost": cost, **self.fst.to_store("fst")}
        store.save(path, _KIND, 1, {"name": self.name}, arrays)

    @classmethod
    def load(cls, path: PathLike) -> Automaton:
        with store.opened(path, _KIND, 1) as stored:
            words, token, cost = stored.strings("words"), stored.array("token", "i4"), stored.array("cost", "f4")
            if not len(words) == len(token) == len(cost) or words[:FIRST_WORD] != MARKS:
                raise ValueError("its words do not match its tokens")
            return cls(str(stored.meta["name"]), Vocabulary(words, token, cost), FlatFst.from_store(stored, "fst"))


def word_acceptor(model: LanguageModel) -> FlatFst:
    """G: deterministic, with label k for `model.words[k - 1]`. An arc of a class becomes one for each member."""
    fst, (_, token, cost) = _token_fst(model, FIRST_WORD), model.vocabulary
    by_token = np.argsort(token, kind="stable")  # the empty word is the one member of epsilon
    sizes = np.bincount(token, minlength=len(model.tokens))
    counts = sizes[fst.arcs["ilabel"]]
    word = by_token[spans((np.cumsum(sizes) - sizes)[fst.arcs["ilabel"]], counts)]
    arcs, source = np.repeat(fst.arcs, counts), np.repeat(fst.sources(), counts)
    arcs["ilabel"] = arcs["olabel"] = np.maximum(word - (FIRST_WORD - 1), EPSILON)
    arcs["cost"] += cost[word]
    order = np.lexsort((word, source)) if model.classes else slice(None)
    return FlatFst.gather(fst.start, fst.final, source[order], arcs[order])


def _token_fst(model: LanguageModel, first_label: int) -> FlatFst:
    """The automaton over the tokens from `first_label` on. `<s>` is its start, and `</s>` its final costs."""
    parent, token = model.parent, model.token
    reachable = token >= first_label
    reachable[[ROOT, START]] = True
    for level in model.levels(2):
        reachable[level] &= reachable[parent[level]]
    ngrams = np.flatnonzero(reachable & (token >= first_label))
    endings = np.flatnonzero(reachable[parent] & (token == END))
    is_state = np.zeros(len(token), bool)
    is_state[[ROOT, START]] = is_state[parent[ngrams]] = is_state[parent[endings]] = True
    number, histories = np.cumsum(is_state, dtype=np.int32) - 1, np.flatnonzero(is_state)[1:]

    # A history that nothing follows needs no state: the arcs into it pay its back-off cost and go straight on.
    lands, toll = np.arange(len(token), dtype=np.int32), np.zeros(len(token), np.float32)
    for level in model.levels():
        passed = level.start + np.flatnonzero(~is_state[level])
        lands[passed], toll[passed] = lands[model.suffix[passed]], model.backoffs[passed] + toll[model.suffix[passed]]

    final = np.full(len(histories) + 1, np.inf, np.float32)
    final[number[parent[endings]]] = model.costs[endings]
    target = np.concatenate((model.suffix[histories], ngrams))
    label = np.concatenate((np.full(len(histories), EPSILON, np.int32), token[ngrams]))
    return FlatFst.from_arcs(
        start=int(number[START]),
        final=final,
        source=number[np.concatenate((histories, parent[ngrams]))],
        next=number[lands[target]],
        ilabel=label,
        olabel=label,
        cost=np.clip(np.concatenate((model.backoffs[histories], model.costs[ngrams])) + toll[target], -NEVER, NEVER),
    )

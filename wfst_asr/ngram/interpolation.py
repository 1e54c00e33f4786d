"""Deleted interpolation (Jelinek and Mercer, 1980).

    P(w | h) = weight * count(h w) / count(h) + (1 - weight) * P(w | h without its first word)

Histories of one length and about one count share a weight. The text is cut into blocks, each is predicted from the
counts of the others, and EM finds the weights that predict all of them best.
"""

from __future__ import annotations

import itertools

import numpy as np

from wfst_asr.ngram.counts import Counts
from wfst_asr.ngram.model import START, LanguageModel

_BLOCKS = 10
_MOST_EVENTS = 500_000  # held-out words; a few hundred weights need no more
_BUCKETS = 64
_UNSEEN = 0  # the bucket of the histories that have no count, and so no weight
_MOST_ROUNDS = 200
_SETTLED = 1e-6  # nats for each word


def deleted_interpolation(counts: Counts) -> LanguageModel:
    trie, total = counts.trie, counts.totals(counts.count)
    weights = estimate_weights(*_held_out(counts, total), floor=1 / (len(trie.tokens) - 2))
    length = np.repeat(np.arange(trie.order), np.diff([0, *trie.ends[:-1]]))
    weight = weights[length, _bucket(total)]
    return counts.interpolated(counts.count * (weight / np.maximum(total, 1))[trie.parent], 1 - weight)


def _bucket(history_count: np.ndarray) -> np.ndarray:
    """Two buckets for each doubling of the count."""
    return np.where(history_count > 0, 1 + 2 * np.log2(np.maximum(history_count, 1)), _UNSEEN).astype(np.int8)


def _held_out(counts: Counts, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each order and held-out word: its relative frequency in the other blocks, and its history's bucket there."""
    trie, starts = counts.trie, np.flatnonzero(counts.longest == START)
    cuts = [*np.unique(starts[np.arange(_BLOCKS) * len(starts) // _BLOCKS]).tolist(), len(counts.longest)]
    stride, frequencies, buckets = 1 + len(counts.longest) // _MOST_EVENTS, [], []
    for first, end in itertools.pairwise(cuts):
        nodes = counts.longest[first:end][counts.longest[first:end] != START]
        frequency = np.zeros((trie.order, len(nodes[::stride])))
        bucket = np.full(frequency.shape, _UNSEEN, np.int8)
        for order in range(trie.order, 0, -1):
            reaches = nodes >= trie.ends[order - 1]
            inside, asked = nodes[reaches], nodes[::stride][reaches[::stride]]
            seen = counts.count[asked] - np.bincount(inside)[asked]
            seen_history = total[trie.parent[asked]] - np.bincount(trie.parent[inside])[trie.parent[asked]]
            frequency[order - 1, reaches[::stride]] = seen / np.maximum(seen_history, 1)
            bucket[order - 1, reaches[::stride]] = _bucket(seen_history)
            nodes[reaches] = counts.suffix[inside]
        frequencies.append(frequency)
        buckets.append(bucket)
    return np.hstack(frequencies), np.hstack(buckets).astype(np.intp)


def estimate_weights(frequency: np.ndarray, bucket: np.ndarray, floor: float) -> np.ndarray:
    """Orders x buckets, by EM. `floor` is the probability of a word below the unigrams."""
    weights, previous = np.full((len(frequency), _BUCKETS), 0.5), -np.inf
    weights[:, _UNSEEN] = 0
    for _ in range(_MOST_ROUNDS):
        weight = np.take_along_axis(weights, bucket, axis=1)
        chances = [np.full(frequency.shape[1], floor)]
        for own, share in zip(frequency, weight, strict=True):
            chances.append(share * own + (1 - share) * chances[-1])
        reached = np.ones(frequency.shape[1])  # the posterior that the longer histories all passed the word on
        for order in reversed(range(len(frequency))):
            used = reached * weight[order] * frequency[order] / chances[order + 1]
            # Half a use on each side keeps a weight from 0 and 1, and gives an empty bucket a half.
            uses, visits = (np.bincount(bucket[order], amount, _BUCKETS) for amount in (used, reached))
            weights[order, 1:] = ((uses + 0.5) / (visits + 1))[1:]
            reached = np.maximum(reached - used, 0)
        if (loglik := np.log(chances[-1]).mean()) - previous < _SETTLED:
            break
        previous = loglik
    return weights

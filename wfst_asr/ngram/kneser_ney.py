"""Modified Kneser-Ney smoothing (Chen and Goodman, 1998).

A fixed discount comes off each count, and what is saved goes to the shorter history. That one is asked only where
the longer has little to say, so it counts not how often an n-gram occurs but how many different words precede it.
"""

from __future__ import annotations

import numpy as np

from wfst_asr.ngram.counts import Counts
from wfst_asr.ngram.model import LanguageModel

_PLAIN_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])
_LEAST_DISCOUNT = 0.05


def kneser_ney(counts: Counts) -> LanguageModel:
    trie = counts.trie
    preceders = np.bincount(counts.suffix[trie.ends[1] :], minlength=trie.ends[-2])
    amount = counts.count.astype(np.float32)  # this stays for the longest n-grams, and for those that begin with `<s>`
    np.copyto(amount[: len(preceders)], preceders, where=preceders > 0)
    discount = np.zeros(len(amount), np.float32)
    for level in trie.levels():
        capped = np.minimum(amount[level], 5).astype(np.int8)
        discount[level] = _discounts(np.bincount(capped, minlength=6))[np.minimum(capped, 3)]
    total = counts.totals(amount)
    passed_on = np.divide(counts.totals(discount), total, out=np.ones(len(total)), where=total > 0)
    return counts.interpolated((amount - discount) / total[trie.parent], passed_on)


def _discounts(times: np.ndarray) -> np.ndarray:
    """For counts of 0, 1, 2 and more, where `times[k]` n-grams have count k.

    The estimate supposes that rarer n-grams are more numerous. In a tiny or repetitive text they are not.
    """
    if not times[1:5].all():
        return _PLAIN_DISCOUNTS
    count = np.arange(1, 4)
    estimate = count - (count + 1) * times[1] / (times[1] + 2 * times[2]) * times[2:5] / times[1:4]
    return np.append(0, estimate) if estimate.min() >= _LEAST_DISCOUNT else _PLAIN_DISCOUNTS

"""The fewest word errors that any path through a lattice makes: what a perfect rescoring would leave."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.jit import lean_kernel
from wfst_asr.lexicon.spelling import fold
from wfst_asr.phones import WILDCARD

if TYPE_CHECKING:
    from wfst_asr.search.lattice import Lattice

_PAUSE, _UNSAID = 0, -1


def oracle_errors(lattice: Lattice, reference: str) -> int:
    """Words are compared as `wer` compares them. The wildcard counts as a pause."""
    numbers = {"": _PAUSE}
    said = [numbers.setdefault(word, len(numbers)) for word in map(fold, reference.split()) if word]
    labels, label_of_arc = np.unique(lattice.arcs["word"], return_inverse=True)
    spelled = ["" if lattice.words[label] == WILDCARD or not label else fold(lattice.words[label]) for label in labels]
    words = np.array([numbers.get(word, _UNSAID) for word in spelled], np.int32)[label_of_arc]

    source, ahead = lattice.arcs["source"].copy(), lattice.arcs["next"].copy()
    errors = np.zeros(len(lattice.times), np.int32)
    for word in [_PAUSE, *said]:
        errors, before = np.empty_like(errors), errors
        _next_row(source, ahead, words, word, before, errors)
    return int(errors[-1])


@lean_kernel
def _next_row(
    source: np.ndarray, ahead: np.ndarray, words: np.ndarray, said: int, before: np.ndarray, errors: np.ndarray
) -> None:
    """One row of the edit distance: each node's fewest errors once `said` is used up. A pause makes the first row."""
    for node in range(len(errors)):
        if said != _PAUSE:
            errors[node] = before[node] + 1  # deleted
        else:
            errors[node] = len(source) if node else 0
    for arc in range(len(source)):
        fewest = errors[source[arc]] + (words[arc] != _PAUSE)  # inserted
        if said != _PAUSE and words[arc] != _PAUSE:
            fewest = min(fewest, before[source[arc]] + (words[arc] != said))  # matched or substituted
        errors[ahead[arc]] = min(errors[ahead[arc]], fewest)

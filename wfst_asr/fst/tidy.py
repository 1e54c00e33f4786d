"""Cheap clean-ups on flat arrays that keep a transducer's weighted relation and make it quicker to search."""

from __future__ import annotations

import numpy as np

from wfst_asr.fst.flat import EPSILON, FlatFst, spans

_MOST_COPIED = 4  # an epsilon arc costs the search about as much as this many emitting arcs
_ROUNDS = 3


def bypass_epsilons(fst: FlatFst) -> FlatFst:
    """Remove the input epsilons that can go without making the transducer much larger.

    Full epsilon removal would copy a back-off state's every arc into every history. Here an epsilon arc gives way to
    copies of its destination's arcs only if those are few, or if nothing else leads there.
    """
    for _ in range(_ROUNDS):
        bypassed = _bypassable(fst)
        if not len(bypassed):
            break
        fst = _drop_orphans(_bypass(fst, bypassed))
    return fst


def _bypassable(fst: FlatFst) -> np.ndarray:
    sources, arcs = fst.sources(), fst.arcs
    candidates = np.flatnonzero((arcs["ilabel"] == EPSILON) & (arcs["next"] != sources))
    ahead = arcs["next"][candidates]
    cheap = (np.diff(fst.offsets)[ahead] <= _MOST_COPIED) | (_entries(fst)[ahead] == 1)
    takes_label = np.isinf(fst.final)  # an arc has room for one output label, and a final cost for none
    takes_label[sources[arcs["olabel"] != EPSILON]] = False
    return candidates[cheap & ((arcs["olabel"][candidates] == EPSILON) | takes_label[ahead])]


def _bypass(fst: FlatFst, bypassed: np.ndarray) -> FlatFst:
    sources, gone = fst.sources(), fst.arcs[bypassed]
    counts = np.diff(fst.offsets)[gone["next"]]
    copies = fst.arcs[spans(fst.offsets[gone["next"]], counts)]
    copies["cost"] += np.repeat(gone["cost"], counts)
    copies["olabel"] += np.repeat(gone["olabel"], counts)
    final = fst.final.copy()
    np.minimum.at(final, sources[bypassed], gone["cost"] + fst.final[gone["next"]])
    return FlatFst.gather(
        fst.start,
        final,
        np.concatenate((np.delete(sources, bypassed), np.repeat(sources[bypassed], counts))),
        np.concatenate((np.delete(fst.arcs, bypassed), copies)),
    )


def _entries(fst: FlatFst) -> np.ndarray:
    """The number of ways into each state; being the start is one."""
    counts = np.bincount(fst.arcs["next"], minlength=fst.num_states)
    counts[fst.start] += 1
    return counts


def _drop_orphans(fst: FlatFst) -> FlatFst:
    while not (entries := _entries(fst)).all():
        fst = select_states(fst, np.flatnonzero(entries))
    return fst


def depth_first(fst: FlatFst) -> FlatFst:
    """Renumber the reachable states depth first, so that the states of one word lie together in memory."""
    offsets, ahead = fst.offsets.data, np.ascontiguousarray(fst.arcs["next"]).data
    seen, order, stack = bytearray(fst.num_states), [], [fst.start]
    while stack:
        state = stack.pop()
        if not seen[state]:
            seen[state] = True
            order.append(state)
            stack.extend(ahead[offsets[state] : offsets[state + 1]][::-1])
    return select_states(fst, np.array(order))


def select_states(fst: FlatFst, states: np.ndarray) -> FlatFst:
    """Keep these states, numbered in this order. They include the start and every state that their arcs lead to."""
    number = np.zeros(fst.num_states, np.int32)
    number[states] = np.arange(len(states))
    counts = np.diff(fst.offsets)[states]
    arcs = fst.arcs.take(spans(fst.offsets[states], counts))
    arcs["next"] = number[arcs["next"]]
    return FlatFst(int(number[fst.start]), fst.final[states], np.concatenate(([0], np.cumsum(counts))), arcs)

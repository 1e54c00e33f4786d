"""Small operations on a grammar's FST, without pynini."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from wfst_asr.fst.flat import EPSILON, FlatFst

T = TypeVar("T", bound=Hashable)


def trim(fst: FlatFst) -> FlatFst:
    """Keep the states and arcs that lie on a path of finite cost from the start to a final state."""
    if fst.num_states == 0:
        return fst
    usable = np.isfinite(fst.arcs["cost"])
    sources, targets = fst.sources()[usable], fst.arcs["next"][usable]
    keep = _reached([fst.start], sources, targets, fst.num_states)
    keep &= _reached(np.flatnonzero(np.isfinite(fst.final)).tolist(), targets, sources, fst.num_states)
    if keep.all() and usable.all():
        return fst
    return _rebuilt(fst, keep, sources, targets, fst.arcs[usable])


def contract_epsilons(fst: FlatFst) -> FlatFst:
    """Remove each epsilon arc that is the only way out of a state or into one. `fst` is trim; no cost changes."""
    for contract in (_skip_sole_exits, _skip_sole_entries):
        fst = contract(fst)
    return fst


def has_negative_epsilon_cycle(fst: FlatFst) -> bool:
    """Bellman and Ford's test: without such a cycle, costs stop falling after as many rounds as there are arcs."""
    silent = fst.arcs["ilabel"] == EPSILON
    sources, targets, costs = fst.sources()[silent], fst.arcs["next"][silent], fst.arcs["cost"][silent]
    best = np.zeros(fst.num_states)
    for _ in range(min(len(costs), 10_000) + 1):
        reached = best[sources] + costs
        if not (reached < best[targets] - 1e-6).any():
            return False
        np.minimum.at(best, targets, reached)
    return True


def strong_components(starts: Iterable[T], following: Callable[[T], Iterable[T]]) -> Iterator[list[T]]:
    """The sets of nodes that all lead to each other, each after those it leads to (Tarjan's algorithm, unrolled)."""
    place: dict[T, int] = {}  # in `unfinished`
    lowest: dict[T, int] = {}  # of unfinished nodes only
    unfinished: list[T] = []
    calls: list[tuple[T, Iterator[T]]] = []

    def enter(node: T) -> None:
        place[node] = lowest[node] = len(unfinished)
        unfinished.append(node)
        calls.append((node, iter(following(node))))

    for start in starts:
        if start not in place:
            enter(start)
        while calls:
            node, remaining = calls[-1]
            for other in remaining:
                if other not in place:
                    enter(other)
                    break
                if other in lowest:
                    lowest[node] = min(lowest[node], place[other])
            else:
                calls.pop()
                if lowest[node] < place[node]:
                    lowest[calls[-1][0]] = min(lowest[calls[-1][0]], lowest[node])
                    continue
                component = unfinished[place[node] :]
                del unfinished[place[node] :]
                for member in component:
                    del lowest[member]
                yield component


def by_source(sources: np.ndarray, values: np.ndarray, num_states: int) -> Callable[[int], list]:
    """A function that gives the values of the arcs that leave a state."""
    listed = values[np.argsort(sources, kind="stable")].tolist()
    offsets = [0, *np.cumsum(np.bincount(sources, minlength=num_states)).tolist()]
    return lambda state: listed[offsets[state] : offsets[state + 1]]


def _reached(seeds: list[int], sources: np.ndarray, targets: np.ndarray, num_states: int) -> np.ndarray:
    following = by_source(sources, targets, num_states)
    seen = bytearray(num_states)
    while seeds:
        state = seeds.pop()
        if not seen[state]:
            seen[state] = True
            seeds += following(state)
    return np.frombuffer(seen, bool).copy()


def _skip_sole_exits(fst: FlatFst) -> FlatFst:
    sources, targets = fst.sources(), fst.arcs["next"]
    passing = (np.diff(fst.offsets) == 1) & np.isinf(fst.final)
    passing[fst.start] = False
    gone = (fst.arcs["ilabel"] == EPSILON) & passing[sources]
    into, extra = _follow(fst.num_states, sources[gone], targets[gone], fst.arcs["cost"][gone])
    arcs = fst.arcs[~gone]
    arcs["cost"] += extra[arcs["next"]]
    keep = into == np.arange(fst.num_states)
    return _rebuilt(fst, keep, sources[~gone], into[arcs["next"]], arcs)


def _skip_sole_entries(fst: FlatFst) -> FlatFst:
    sources, targets = fst.sources(), fst.arcs["next"]
    passing = (np.bincount(targets, minlength=fst.num_states) == 1) & np.isinf(fst.final)
    passing[fst.start] = False
    gone = (fst.arcs["ilabel"] == EPSILON) & passing[targets]
    into, extra = _follow(fst.num_states, targets[gone], sources[gone], fst.arcs["cost"][gone])
    arcs = fst.arcs[~gone]
    arcs["cost"] += extra[sources[~gone]]
    keep = into == np.arange(fst.num_states)
    return _rebuilt(fst, keep, into[sources[~gone]], arcs["next"], arcs)


def _follow(count: int, states: np.ndarray, heirs: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the end of its line of heirs and the cost of getting there, by doubling the stride."""
    into, extra = np.arange(count), np.zeros(count)
    into[states], extra[states] = heirs, costs
    for _ in range(count.bit_length()):
        into, extra = into[into], extra + extra[into]
    return into, extra


def _rebuilt(fst: FlatFst, keep: np.ndarray, sources: np.ndarray, targets: np.ndarray, arcs: np.ndarray) -> FlatFst:
    number = np.cumsum(keep) - 1
    inside = keep[sources] & keep[targets]
    return FlatFst.from_arcs(
        start=int(number[fst.start]) if keep.any() else -1,
        final=fst.final[keep],
        source=number[sources[inside]],
        next=number[targets[inside]],
        ilabel=arcs["ilabel"][inside],
        olabel=arcs["olabel"][inside],
        cost=arcs["cost"][inside],
    )

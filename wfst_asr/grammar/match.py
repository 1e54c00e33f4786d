"""Matching words against a tagged FST: the cheapest path, and its slots. It runs after every decode."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.marks import Kind, Mark, interpret

Steps = Sequence[Sequence[tuple[int, int]]]
"""The words to match. For each position but the last: the labels that can be read there, and where each leads.

A step may lead to its own position. Its label can then be read there any number of times.
"""

PASS = -1  # the label of a step that reads nothing

Arc = tuple[int, int, float, int]  # ilabel, olabel, cost, next
_TIE = 1e-4  # costs are float32, so equal parses differ by rounding
_MOST_VISITS = 50  # of one state in one closure; only a damaged file has the negative loop that would pass it


class Match(NamedTuple):
    """The cheapest parse of a sentence. Among equals, it takes the alternative written first and the longest repeat."""

    cost: float
    slots: dict[str, str]
    tags: tuple[str, ...]
    words: tuple[str, ...]  # one for each label, spelled as the grammar spells it at that place


class Matcher:
    def __init__(self, fst: FlatFst, words: Sequence[str], marks: Sequence[Mark]) -> None:
        self.fst, self.words, self.marks = fst, words, marks
        self.slot_end = len(words)  # a label that is no word

    @cached_property
    def with_slot_ends(self) -> Matcher:
        """A matcher that reads `slot_end` where a slot ends, so that the steps can say where one may, or must."""
        arcs = self.fst.arcs
        ends = np.isin(arcs["olabel"], [label for label, mark in enumerate(self.marks, 1) if mark.kind == Kind.SLOT])
        fst = self.fst.with_arcs(ilabel=np.where(ends, self.slot_end, arcs["ilabel"]))
        return Matcher(fst, self.words, self.marks)

    def match(self, steps: Steps) -> Match | None:
        columns = self.forward(steps)
        ends = {state: cost + float(self.fst.final[state]) for state, cost in columns[-1].items()}
        best = min(ends.values(), default=math.inf)
        if best == math.inf:
            return None
        path = self._first_path(steps, columns, {state for state, cost in ends.items() if cost <= best + _TIE})
        events = list(self.events(path))
        return Match(best, *interpret(events), tuple(event for event in events if isinstance(event, str)))

    def forward(self, steps: Steps) -> list[dict[int, float]]:
        """For each position, the least cost of every state that can be reached there."""
        columns: list[dict[int, float]] = [{} for _ in range(len(steps) + 1)]
        if self.fst.num_states:
            columns[0][self.fst.start] = 0.0
        for position, column in enumerate(columns):
            moves = steps[position] if position < len(steps) else ()
            self._close(column, [EPSILON, *[label for label, end in moves if end == position]])
            for label, end in moves:
                for state, cost in column.items():
                    for _, _, arc_cost, target in self._arcs(state, label):
                        if cost + arc_cost < columns[end].get(target, math.inf):
                            columns[end][target] = cost + arc_cost
        return columns

    def _arcs(self, state: int, *labels: int) -> list[Arc]:
        if PASS in labels:
            others = [label for label in labels if label != PASS]
            return [(PASS, EPSILON, 0.0, state), *(self._arcs(state, *others) if others else ())]
        arcs = self.fst.arcs_of(state)
        if len(arcs) <= 32:
            return [arc for arc in arcs.tolist() if arc[0] in labels]
        wanted = arcs["ilabel"] == labels[0]
        for label in labels[1:]:
            wanted |= arcs["ilabel"] == label
        return arcs[wanted].tolist()

    def _close(self, column: dict[int, float], labels: list[int]) -> None:
        """Follow these labels, cheapest state first. A back-off arc may cost less than 0, so a state can come again."""
        waiting = sorted((cost, state) for state, cost in column.items())
        visits: dict[int, int] = {}
        while waiting:
            cost, state = heapq.heappop(waiting)
            if cost > column[state] or visits.get(state, 0) == _MOST_VISITS:
                continue
            visits[state] = visits.get(state, 0) + 1
            for _, _, arc_cost, target in self._arcs(state, *labels):
                if cost + arc_cost < column.get(target, math.inf):
                    column[target] = cost + arc_cost
                    heapq.heappush(waiting, (cost + arc_cost, target))

    def _first_path(self, steps: Steps, columns: list[dict[int, float]], ends: set[int]) -> list[Arc]:
        """Search depth first, in the order of the arcs, using only arcs that lie on a cheapest path to their end."""
        path: list[Arc] = []
        seen = set()
        waiting: list[tuple[int, Arc, int]] = [(0, (EPSILON, EPSILON, 0.0, self.fst.start), 0)]
        while waiting:
            depth, taken, position = waiting.pop()
            state = taken[3]
            if (position, state) in seen:
                continue
            seen.add((position, state))
            path[depth:] = [taken]
            if position == len(steps) and state in ends:
                break
            moves = [(EPSILON, position), *(steps[position] if position < len(steps) else ())]
            for arc in reversed(self._arcs(state, *{label for label, _ in moves})):
                reached = columns[position][state] + arc[2]
                for label, end in moves:
                    if label == arc[0] and reached <= columns[end].get(arc[3], -math.inf) + _TIE:
                        waiting.append((depth + 1, arc, end))
        return path

    def events(self, path: list[Arc]) -> Iterator[str | Mark]:
        """The words and marks along a path."""
        for label, output, _, _ in path:
            mark = self.marks[output - 1] if output and self.marks else None
            if EPSILON < label < self.slot_end:
                yield mark.text if mark and mark.kind == Kind.SPELL else self.words[label]
            elif mark:
                yield mark

"""One search in progress: start, feed, finish. This class owns the memory that the kernels work in."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.errors import GraphError
from wfst_asr.graph.graph import Graph
from wfst_asr.search import viterbi
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.path import Path
from wfst_asr.search.traceback import prune_links, trace
from wfst_asr.search.viterbi import NO_LINK, ROOT, Frames, Links, Pruning, Workspace

if TYPE_CHECKING:
    from wfst_asr.search.lattice import Lattice

_FIRST_LINKS = 1 << 18
_FIRST_FRAMES = 1 << 10
_MOST_LATTICE_LINKS = 1 << 22  # beyond this many, the lattice beam is narrowed: that bounds the memory
_NO_LIMIT = 1 << 40


def penalised(graph: Graph, word_penalty: float) -> np.ndarray:
    """The graph's arcs with the penalty added wherever a word is written."""
    arcs = graph.network.arcs
    if word_penalty:
        arcs = arcs.copy()
        arcs["cost"][graph.network.olabel != 0] += np.float32(word_penalty)
    return arcs


class Search:
    """For one thread at a time. Starting again reuses the memory. `arcs` are the graph's, perhaps `penalised`."""

    def __init__(self, graph: Graph, arcs: np.ndarray) -> None:
        self.graph, self.arcs = graph, arcs
        self._work = Workspace.of_size(graph.num_states)
        self._links = Links(*(np.empty(_FIRST_LINKS, dtype) for dtype in (np.uint32, np.uint32, np.float32, np.uint32)))
        self._frames = Frames(*(np.empty(_FIRST_FRAMES, dtype) for dtype in (np.int64, np.int64, np.float64, np.int64)))
        self._rows = 0

    @property
    def num_frames(self) -> int:
        return self._rows - 1

    def start(self, options: SearchOptions) -> None:
        self.options, self._lattice_beam = options, float(options.lattice_beam)
        self._pruning = Pruning(
            beam=float(options.beam),
            min_active=int(min(options.min_active, options.max_active, _NO_LIMIT)),
            max_active=int(min(options.max_active, _NO_LIMIT)),
            word_end_beam=float(options.word_end_beam),
            max_word_ends=int(min(options.max_word_ends or _NO_LIMIT, _NO_LIMIT)),
            max_epsilon_links=1_000_000 + self.graph.num_arcs,
            keep_losers=bool(options.lattice_beam > 0),
        )
        links = self._links
        links.previous[ROOT], links.arc[ROOT], links.target[ROOT] = NO_LINK, 0, self.graph.network.start
        links.cost[NO_LINK], links.cost[ROOT] = np.inf, 0
        self._frames.first_link[0], self._rows = ROOT, 0
        self._advance(np.empty((0, 0), np.float32), 1)

    def feed(self, logliks: np.ndarray) -> None:
        """Search these frames. Their first columns are those of `graph.network.columns`; any others are ignored."""
        if logliks.ndim != 2 or logliks.shape[1] < len(self.graph.network.columns):
            raise ValueError(f"scores of shape {logliks.shape} do not cover the graph's columns")
        self._advance(np.ascontiguousarray(logliks, np.float32), self._rows + len(logliks))

    def partial(self) -> Path | None:
        """The best path so far, wherever it ends."""
        costs = self._work.tokens.cost[: self._num_tokens]
        return self._path(int(costs.argmin()), 0.0) if len(costs) else None

    def finish(self) -> Path | None:
        """The best path that ends in a final state, if any survived."""
        final = self._final_costs()
        costs = self._work.tokens.cost[: self._num_tokens] + final
        if not np.isfinite(costs).any():
            return None
        token = int(costs.argmin())
        return self._path(token, float(final[token]))

    def lattice(self, start: float, frame_shift: float) -> Lattice:
        """The paths near the best, as words. Needs a lattice beam and a path from `finish`; feed nothing after it."""
        from wfst_asr.search.word_lattice import make_lattice

        final = self._final_costs()
        costs = self._work.tokens.cost[: self._num_tokens] + final
        slack = self._free_links(costs - costs.min())
        last = self._work.tokens.link[: self._num_tokens]
        ending = (last != NO_LINK) & np.isfinite(final)
        return make_lattice(
            self.graph,
            self.arcs,
            self.options,
            Links(*(field[: len(slack)] for field in self._links)),
            Frames(*(field[: self._rows] for field in self._frames)),
            slack,
            (last[ending], final[ending]),
            self._lattice_beam,
            start + frame_shift * np.arange(self._rows),
        )

    def active_states(self) -> np.ndarray:
        return self._frames.active[1 : self._rows].copy()

    @property
    def _num_tokens(self) -> int:
        return int(self._frames.active[self._rows - 1]) if self._rows else 0

    def _final_costs(self) -> np.ndarray:
        return self.graph.network.final[self._work.tokens.state[: self._num_tokens]]

    def _advance(self, logliks: np.ndarray, end_row: int) -> None:
        if end_row >= len(self._frames.offset):
            self._frames = Frames(*(np.resize(field, 2 * end_row) for field in self._frames))
        scale, stuck_at = np.float32(self.options.acoustic_scale), -1
        while True:
            memory = self._work, self._links, self._frames
            self._rows, status = viterbi.advance(
                self.graph.network.bounds, self.arcs, logliks, scale, self._pruning, *memory, self._rows, end_row
            )
            if status == viterbi.DONE:
                return
            if status == viterbi.ENDLESS_EPSILONS:
                raise GraphError("the graph has a cycle of epsilon arcs whose cost is negative, so no path is best")
            self._make_room(grow=self._rows == stuck_at)
            stuck_at = self._rows

    def _make_room(self, grow: bool) -> None:
        """Free the links of the hypotheses that have died. Grow if that leaves little room, so as not to do it often."""
        used = len(self._free_links(np.zeros(self._num_tokens, np.float32))) if self._rows else 0
        if used > _MOST_LATTICE_LINKS:
            self._lattice_beam = 0.75 * min(self._lattice_beam, 100.0)
        if grow or used > len(self._links.cost) // 4:
            self._links = Links(*(np.concatenate((field, np.empty_like(field))) for field in self._links))

    def _free_links(self, token_slack: np.ndarray) -> np.ndarray:
        """Keep the links on paths whose slack is within the lattice beam, and return their slack."""
        tokens, count = self._work.tokens.link[: self._num_tokens], self._frames.first_link[self._rows]
        slack, moved_to = np.full(count, np.inf, np.float32), np.empty(count, np.uint32)
        slack[tokens] = token_slack
        beam = min(self._lattice_beam, 1e30)
        prune_links(self._links, self._frames, self._rows, slack, beam, self._pruning.keep_losers, moved_to)
        tokens[:] = moved_to[tokens]
        return slack[: self._frames.first_link[self._rows]]

    def _path(self, token: int, final_cost: float) -> Path:
        frames, tokens = self._frames, self._work.tokens
        links = trace(self._links.previous, int(tokens.link[token]))
        rows = np.searchsorted(frames.first_link[: self._rows], links, side="right") - 1
        takes_frame = links < frames.first_epsilon[rows]
        arcs = self._links.arc[links]
        total = frames.offset[self._rows - 1] + float(tokens.cost[token])
        acoustic = (total - self.arcs["cost"][arcs].sum(dtype=np.float64)) / self.options.acoustic_scale
        graph_cost = self.graph.network.arcs["cost"][arcs].sum(dtype=np.float64) + final_cost
        return Path(
            self.graph, arcs, rows - takes_frame, takes_frame, self.num_frames, float(acoustic), float(graph_cost)
        )

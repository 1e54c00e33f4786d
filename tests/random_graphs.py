"""Seeded random graphs and scores, and OpenFst as the oracle for searching them."""

import math

import numpy as np
import pynini

from wfst_asr.fst.flat import FlatFst
from wfst_asr.graph.graph import Graph
from wfst_asr.search.options import SearchOptions

WORDS = ("", "ant", "bee", "cat", "dog")
COLUMNS = 5


def unpruned(**changes):
    return SearchOptions(**{"beam": math.inf, "max_active": 10**9, "acoustic_scale": 1.0, **changes})


def random_case(seed, *, epsilon_cycles=False, states=8, frames=7):
    """A list of arcs (source, next, ilabel, olabel, cost), final costs, and scores. Label k is column k - 1."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, states + 1))
    rank, arcs = rng.permutation(size), []
    for _ in range(int(rng.integers(2 * size, 4 * size))):
        source, ahead = map(int, rng.integers(size, size=2))
        silent = rng.random() < 0.3 and (epsilon_cycles or rank[source] < rank[ahead])
        word = int(rng.integers(1, len(WORDS))) if rng.random() < 0.4 else 0
        cost = rng.uniform(0.1 if epsilon_cycles else -0.5, 3)
        arcs.append((source, ahead, 0 if silent else int(rng.integers(1, COLUMNS + 1)), word, cost))
    final = np.where(rng.random(size) < 0.4, rng.uniform(0, 2, size), np.inf)
    return arcs, final, rng.normal(-2, 2, (int(rng.integers(1, frames + 1)), COLUMNS)).astype(np.float32)


def graph_of(arcs, final):
    source, ahead, ilabel, olabel, cost = zip(*arcs, strict=True)
    fst = FlatFst.from_arcs(start=0, final=final, source=source, next=ahead, ilabel=ilabel, olabel=olabel, cost=cost)
    return Graph.from_columns(fst, WORDS)


def trellis(arcs, final, scores, scale=1.0, penalty=0.0):
    """Every path through the graph that takes these frames, as an acceptor of words."""
    graph = pynini.Fst()
    graph.add_states(len(final))
    graph.set_start(0)
    for source, ahead, ilabel, olabel, cost in arcs:
        graph.add_arc(source, pynini.Arc(ilabel, olabel, cost + penalty * bool(olabel), ahead))
    for state in np.flatnonzero(np.isfinite(final)):
        graph.set_final(int(state), float(final[state]))
    frames = pynini.Fst()
    frames.add_states(len(scores) + 1)
    frames.set_start(0)
    frames.set_final(len(scores))
    for (frame, column), score in np.ndenumerate(scores):
        frames.add_arc(frame, pynini.Arc(column + 1, column + 1, -scale * float(score), frame + 1))
    return pynini.compose(frames, graph).project("output")


def best_sentences(acceptor, count):
    """OpenFst's `count` shortest distinct paths, as (cost, text), cheapest first."""
    if not acceptor.num_states():
        return []
    paths = pynini.shortestpath(pynini.rmepsilon(acceptor), nshortest=count, unique=count > 1, delta=1e-6).paths()
    found = []
    while not paths.done():
        found.append((float(paths.weight()), " ".join(WORDS[label] for label in paths.olabels() if label)))
        paths.next()
    return sorted(found)


def total_cost(result, options):
    return options.acoustic_scale * result.acoustic_cost + result.graph_cost + options.word_penalty * len(result.words)

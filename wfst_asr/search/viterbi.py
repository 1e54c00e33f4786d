"""The time-synchronous Viterbi beam search.

A *link* is one use of one arc in one frame: it holds the link before it, the arc, and the cost so far. The cheapest
link into a state is that state's *token*. Each frame,

1. `_cutoff` and `_survivors` drop the tokens that are outside the beam or too many,
2. `_expand` makes a link for every arc out of the rest that takes a frame,
3. `_recombine` finds the cheapest link into each state,
4. `_follow_epsilons` does both for the arcs that take no frame, and
5. `_collect` lists the new tokens.

The links are the traceback, and with the losers among them they are the lattice.

Whether a hypothesis passes a test is close to a coin toss, and a mispredicted branch costs more than a whole arc.
So the loops store first and then *add* the test's outcome to their counter, which overwrites what failed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wfst_asr.jit import kernel, step

NO_LINK = 0  # link 0 costs infinity, so that any link beats it
ROOT = 1  # the link into the start state

DONE, OUT_OF_LINKS, ENDLESS_EPSILONS = 0, 1, 2

_BINS = 256
_BEAM_SLACK = np.float32(
    0.5
)  # when a limit narrows the beam, the next frame's is this much wider, so that it can recover
_INF = np.float32(np.inf)
_u = np.uint32  # an unsigned index spares numba its test for a negative one


class Links(NamedTuple):
    previous: np.ndarray  # uint32
    arc: np.ndarray  # uint32
    cost: np.ndarray  # float32, less the frame's offset, which keeps the numbers small and exact
    target: np.ndarray  # uint32: the state entered; for a lattice, once the frame is over, that state's token


class Frames(NamedTuple):
    """Row 0 is the time before the first frame."""

    first_link: np.ndarray  # int64
    first_epsilon: np.ndarray  # int64: a frame's epsilon links come after its others
    offset: np.ndarray  # float64: what to add to its links' costs
    active: np.ndarray  # int64: the number of tokens that it ended with


class Tokens(NamedTuple):
    state: np.ndarray  # uint32
    link: np.ndarray  # uint32
    cost: np.ndarray  # float32


class Batch(NamedTuple):
    """Tokens about to be expanded, each with a range of arcs."""

    first: np.ndarray  # uint32
    end: np.ndarray  # uint32
    link: np.ndarray  # uint32
    cost: np.ndarray  # float32


class Workspace(NamedTuple):
    """Arrays as long as the graph has states, and one more."""

    tokens: Tokens
    inner: Batch
    word_ends: Batch
    winner: np.ndarray  # uint32: each state's cheapest link in this frame; all NO_LINK between frames
    entered: np.ndarray  # uint32: the states that have one
    histogram: np.ndarray  # int64, _BINS + 1 long

    @classmethod
    def of_size(cls, num_states: int) -> Workspace:
        def arrays(indices: int) -> list[np.ndarray]:
            return [np.empty(num_states + 1, dtype) for dtype in [np.uint32] * indices + [np.float32]]

        winner, entered = np.zeros(num_states, np.uint32), np.empty(num_states + 1, np.uint32)
        histogram = np.empty(_BINS + 1, np.int64)
        return cls(Tokens(*arrays(2)), Batch(*arrays(3)), Batch(*arrays(3)), winner, entered, histogram)


class Pruning(NamedTuple):
    beam: float
    min_active: int
    max_active: int
    word_end_beam: float
    max_word_ends: int
    max_epsilon_links: int
    keep_losers: bool


@kernel
def advance(
    bounds: np.ndarray,
    arcs: np.ndarray,
    logliks: np.ndarray,
    acoustic_scale: np.float32,
    pruning: Pruning,
    work: Workspace,
    links: Links,
    frames: Frames,
    row: int,
    end_row: int,
) -> tuple[int, int]:
    """Fill the rows of `frames` from `row` up to `end_row`; the last of them takes the last row of `logliks`.

    Returns the next row to fill and why the work stopped. A frame that stops it is left undone, and can be run again.
    """
    while row < end_row:
        first = frames.first_link[row]
        if row == 0:
            end, limit, best = ROOT + 1, _INF, np.float32(0)
        else:
            scores = logliks[len(logliks) - (end_row - row)]
            end, limit, best = _take_frame(
                bounds, arcs, scores, acoustic_scale, pruning, work, frames.active[row - 1], links, first
            )
            if end < 0:
                return row, OUT_OF_LINKS
        frames.first_epsilon[row] = end
        entered = _recombine(links, first, end, work.winner, work.entered)
        end, entered, status = _follow_epsilons(bounds, arcs, limit, pruning, work, entered, links, end)
        if status != DONE:
            for index in range(entered):
                work.winner[work.entered[index]] = NO_LINK
            return row, status
        if pruning.keep_losers:
            for link in range(first, end):
                links.target[_u(link)] = work.winner[links.target[_u(link)]]
        _collect(work, entered, links.cost)
        frames.offset[row] = frames.offset[row - 1] + best if row else 0.0
        frames.active[row] = entered
        row += 1
        frames.first_link[row] = end
    return row, DONE


@step
def _take_frame(
    bounds: np.ndarray,
    arcs: np.ndarray,
    scores: np.ndarray,
    scale: np.float32,
    pruning: Pruning,
    work: Workspace,
    count: int,
    links: Links,
    end: int,
) -> tuple[int, np.float32, np.float32]:
    """Make this frame's links from `end` on. Returns their end (-1: no room), their limit, and the cost taken off."""
    if count == 0:
        return end, _INF, np.float32(0)
    tokens, inner, ends = work.tokens, work.inner, work.word_ends
    leader = _cheapest(tokens.cost, count)
    best = tokens.cost[leader]
    cutoff, beam = _cutoff(tokens.cost, count, best, pruning, work.histogram)
    num_inner, num_ends, num_arcs = _survivors(bounds, tokens, count, best, cutoff, inner, ends)
    if end + num_arcs >= len(links.cost):
        return -1, _INF, best

    # The best token's arcs give a good first guess at the next frame's limit, so few hopeless links are kept.
    limit = _INF
    for arc in range(bounds[3 * tokens.state[leader]], bounds[3 * tokens.state[leader] + 2]):
        limit = min(limit, arcs[arc]["cost"] - scale * scores[arcs[arc]["column"]] + beam)

    end, limit = _expand(arcs, scores, scale, inner, num_inner, _INF, beam, limit, links, end)
    word_cutoff = _word_end_cutoff(ends.cost, num_ends, pruning, work.histogram)
    end, limit = _expand(arcs, scores, scale, ends, num_ends, word_cutoff, beam, limit, links, end)
    return end, limit, best


@step
def _cheapest(costs: np.ndarray, count: int) -> int:
    leader, best = 0, costs[0]
    for index in range(count):
        if costs[_u(index)] < best:
            leader, best = index, costs[_u(index)]
    return leader


@step
def _cutoff(
    costs: np.ndarray, count: int, best: np.float32, pruning: Pruning, histogram: np.ndarray
) -> tuple[np.float32, np.float32]:
    """The highest cost that survives, and the beam for the next frame's links."""
    if count <= pruning.min_active:
        return _INF, _INF
    cutoff, within = np.float32(best + pruning.beam), 0
    for index in range(count):
        within += costs[_u(index)] <= cutoff
    if pruning.min_active <= within <= pruning.max_active:
        return cutoff, np.float32(pruning.beam)
    rank = pruning.min_active if within < pruning.min_active else pruning.max_active
    cutoff = _cost_at_rank(costs, count, rank, best, _INF if within < rank else cutoff, histogram)
    return cutoff, cutoff - best + _BEAM_SLACK


@step
def _word_end_cutoff(costs: np.ndarray, count: int, pruning: Pruning, histogram: np.ndarray) -> np.float32:
    """The highest cost at which a token may begin a new word, where the graph fans out most."""
    if count == 0 or (count <= pruning.max_word_ends and pruning.word_end_beam == np.inf):
        return _INF
    best = costs[_cheapest(costs, count)]
    cutoff = np.float32(best + pruning.word_end_beam)
    if count > pruning.max_word_ends:
        return _cost_at_rank(costs, count, pruning.max_word_ends, best, cutoff, histogram)
    return cutoff


@step
def _cost_at_rank(
    costs: np.ndarray, count: int, rank: int, low: np.float32, high: np.float32, histogram: np.ndarray
) -> np.float32:
    """A cost, at most `high`, that admits the `rank` cheapest: found by a histogram, then a finer one of one bin."""
    if high == _INF:
        high = low
        for index in range(count):
            high = max(high, costs[_u(index)])
    for _ in range(2):
        width = (high - low) / np.float32(_BINS - 1)
        if not 1e-6 < width < np.inf:
            break
        histogram[:] = 0
        per_cost = np.float32(1) / width
        for index in range(count):  # bin 0 takes all that is below the range, and the last bin all above it
            place = (costs[_u(index)] - low) * per_cost + np.float32(1)
            histogram[_u(min(max(place, np.float32(0)), np.float32(_BINS)))] += 1
        chosen, admitted = 1, histogram[0] + histogram[1]
        while admitted < rank and chosen < _BINS - 1:
            chosen += 1
            admitted += histogram[chosen]
        if chosen < _BINS - 1:
            high = low + np.float32(chosen) * width
        low += np.float32(chosen - 1) * width
    return high


@step
def _survivors(
    bounds: np.ndarray, tokens: Tokens, count: int, best: np.float32, cutoff: np.float32, inner: Batch, ends: Batch
) -> tuple[int, int, int]:
    """List the tokens within `cutoff` with their arcs: in `ends` those that begin a word, in `inner` the others."""
    num_inner = num_ends = num_arcs = 0
    for index in range(count):
        at, link, cost = 3 * tokens.state[_u(index)], tokens.link[_u(index)], tokens.cost[_u(index)]
        first, middle, last = bounds[at], bounds[at + 1], bounds[at + 2]
        i, j = _u(num_inner), _u(num_ends)
        inner.first[i], inner.end[i], inner.link[i], inner.cost[i] = first, middle, link, cost - best
        ends.first[j], ends.end[j], ends.link[j], ends.cost[j] = middle, last, link, cost - best
        num_inner += (cost <= cutoff) & (first < middle)
        num_ends += (cost <= cutoff) & (middle < last)
        num_arcs += int(last) - int(first)
    return num_inner, num_ends, num_arcs


@step
def _expand(
    arcs: np.ndarray,
    scores: np.ndarray,
    scale: np.float32,
    batch: Batch,
    count: int,
    cutoff: np.float32,
    beam: np.float32,
    limit: np.float32,
    links: Links,
    end: int,
) -> tuple[int, np.float32]:
    """Add a link for each arc whose cost stays under `limit`, which falls as better links are found."""
    for index in range(count):
        so_far, previous = batch.cost[_u(index)], batch.link[_u(index)]
        if so_far > cutoff:
            continue
        for number in range(batch.first[_u(index)], batch.end[_u(index)]):
            arc, at = arcs[number], _u(end)
            cost = so_far + arc["cost"] - scale * scores[arc["column"]]
            links.previous[at], links.arc[at], links.cost[at], links.target[at] = previous, number, cost, arc["next"]
            end += cost < limit
            limit = min(limit, cost + beam)
    return end, limit


@step
def _recombine(links: Links, first: int, end: int, winner: np.ndarray, entered: np.ndarray) -> int:
    """The Viterbi maximum: note the cheapest of these links into each state. Returns the number of states."""
    count = 0
    for link in range(first, end):
        count = _offer(links.cost, _u(link), links.target[_u(link)], winner, entered, count)
    return count


@step
def _offer(
    costs: np.ndarray, link: np.uint32, state: np.uint32, winner: np.ndarray, entered: np.ndarray, count: int
) -> int:
    held = winner[state]
    winner[state] = link if costs[link] < costs[held] else held
    entered[_u(count)] = state
    return count + int(held == NO_LINK)


@step
def _follow_epsilons(
    bounds: np.ndarray,
    arcs: np.ndarray,
    limit: np.float32,
    pruning: Pruning,
    work: Workspace,
    entered: int,
    links: Links,
    end: int,
) -> tuple[int, int, int]:
    """Take the null transitions: first out of this frame's tokens, then out of each new link that is a token."""
    winner, waiting, count = work.winner, work.inner.link, 0
    for index in range(entered):
        state = work.entered[_u(index)]
        waiting[_u(count)] = winner[state]
        count += bounds[3 * state + 2] < bounds[3 * state + 3]

    first, turn = end, 0
    while turn < count + end - first:
        previous = waiting[turn] if turn < count else _u(first + turn - count)
        state = links.target[previous]
        turn += 1
        if winner[state] != previous:
            continue
        if end + int(bounds[3 * state + 3]) - int(bounds[3 * state + 2]) >= len(links.cost):
            return end, entered, ENDLESS_EPSILONS if end - first > pruning.max_epsilon_links else OUT_OF_LINKS
        for number in range(bounds[3 * state + 2], bounds[3 * state + 3]):
            arc, at = arcs[number], _u(end)
            cost = links.cost[previous] + arc["cost"]
            if cost < limit:
                links.previous[at], links.arc[at], links.cost[at], links.target[at] = (
                    previous,
                    number,
                    cost,
                    arc["next"],
                )
                entered = _offer(links.cost, at, arc["next"], winner, work.entered, entered)
                end += 1
    return end, entered, DONE


@step
def _collect(work: Workspace, count: int, costs: np.ndarray) -> None:
    tokens = work.tokens
    for index in range(count):
        state = work.entered[_u(index)]
        link = work.winner[state]
        tokens.state[_u(index)], tokens.link[_u(index)], tokens.cost[_u(index)] = state, link, costs[link]
        work.winner[state] = NO_LINK

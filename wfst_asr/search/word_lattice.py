"""From the search's links, which are a lattice of HMM states, to a lattice of words.

The input labels say where a word or a filler begins, and there the paths are *cut*. The output labels say which word
it is, but optimisation has moved them, sometimes into the word before. So a *piece*, a stretch of path since the last
cut, carries a queue of up to two labels. Of the pieces that reach a token from one cut with the same queue, only the
best goes on: they differ in nothing but their state alignment.
"""

from __future__ import annotations

import numpy as np

from wfst_asr.graph.graph import Graph
from wfst_asr.graph.labels import Role
from wfst_asr.jit import lean_kernel, step
from wfst_asr.search.lattice import LATTICE_ARC, Lattice
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.path import arc_roles
from wfst_asr.search.viterbi import ROOT

_FILLER, _WORD = int(Role.FILLER), int(Role.WORD)
_FLUSH = _WORD + 1  # the role of the steps after the last frame, which empty the queue
_NONE = -1
_MOST_PIECES = 1 << 22  # beyond this many, the beam is narrowed
_MOST_EPSILON_DEPTH = 100

# A link between two tokens, which are numbered in topological order. `loss` is how much it lost by.
_STEP = np.dtype(
    [
        ("source", "i4"),
        ("target", "i4"),
        ("role", "i4"),
        ("word", "i4"),
        ("loss", "f4"),
        ("total", "f4"),
        ("graph", "f4"),
    ]
)
_PIECE = np.dtype(
    [
        ("origin", "i4"),  # the cut where it began
        ("in_word", "i4"),
        ("word", "i4"),
        ("next_word", "i4"),
        ("sibling", "i4"),  # the piece made before it from the same origin
        ("closed", "i4"),  # the cut where it ended, once known
        ("loss", "f4"),
        ("graph", "f4"),
        ("total", "f8"),
    ]
)
# A node of the word lattice: a token, and the labels still queued there.
_CUT = np.dtype([("token", "i4"), ("word", "i4"), ("next_word", "i4"), ("sibling", "i4"), ("newest_piece", "i4")])
_JOIN = np.dtype([("source", "i4"), ("next", "i4"), ("word", "i4"), ("graph", "f4"), ("total", "f8")])


def make_lattice(
    graph: Graph,
    arcs: np.ndarray,
    options: SearchOptions,
    links: np.ndarray,
    frames: np.ndarray,
    slack: np.ndarray,
    endings: tuple[np.ndarray, np.ndarray],
    beam: float,
    times: np.ndarray,
) -> Lattice:
    """The word lattice of pruned `links`. `endings` are the last frame's final tokens, and their final costs."""
    steps, token_row, token_slack = _steps(graph, arcs, links, frames, slack, endings)
    room = 8 * len(steps)
    while True:
        pieces, cuts, joins = np.empty(room, _PIECE), np.empty(room, _CUT), np.empty(room, _JOIN)
        by_token = np.repeat([[0], [0], [_NONE]], len(token_slack), axis=1)
        num_cuts, num_joins = _cut_into_words(steps, token_slack, min(beam, 1e30) + 1e-3, by_token, pieces, cuts, joins)
        if num_cuts:
            break
        if room < _MOST_PIECES or beam < 0.1:
            room *= 4
        else:
            beam = 0.75 * min(beam, 100.0)

    tokens, joins = cuts["token"][:num_cuts], joins[:num_joins]
    order = np.argsort(tokens, kind="stable")
    number = np.argsort(order)
    made = np.zeros(num_joins, LATTICE_ARC)
    made["source"], made["next"], made["word"] = number[joins["source"]], number[joins["next"]], joins["word"]
    made["acoustic"] = (joins["total"] - joins["graph"]) / options.acoustic_scale
    made["graph"] = joins["graph"] - options.word_penalty * (joins["word"] != 0)
    node_times = times[token_row[tokens[order]]]
    if (made["next"] == num_cuts - 1).sum() == 1 and not made[-1]["word"]:  # no label was left to flush
        made, node_times = made[:-1], node_times[:-1]
    return Lattice.of_arcs(graph.words, node_times, made, options.acoustic_scale, options.word_penalty, graph.grammar)


def _steps(
    graph: Graph,
    arcs: np.ndarray,
    links: np.ndarray,
    frames: np.ndarray,
    slack: np.ndarray,
    endings: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The links as steps sorted by target, and each token's row and slack. Three tokens are added at the end."""
    row = np.repeat(np.arange(len(frames)), np.diff(frames["first_link"], append=len(slack)))
    row = np.append(0, row)  # for link 0
    link = np.arange(ROOT + 1, len(slack))
    previous, target = links["previous"][link], links["target"][link]
    source = links["target"][previous]
    current = (source == previous) | (target == link)  # others were made again when their source improved
    link, previous, source, target = link[current], previous[current], source[current], target[current]

    tokens = np.append(ROOT, link[target == link])
    depth = _epsilon_depths(link, source, target, row)
    tokens = tokens[np.lexsort((depth[tokens], row[tokens]))]
    number = np.zeros(len(slack), np.int32)
    number[tokens] = np.arange(len(tokens))

    inner, arc = np.zeros(len(link), _STEP), links["arc"][link]
    inner["source"], inner["target"] = number[source], number[target]
    inner["role"], inner["word"], inner["graph"] = arc_roles(graph, arc), graph.network.olabel[arc], arcs["cost"][arc]
    inner["loss"] = links["cost"][link] - links["cost"][target]
    inner["total"] = (
        links["cost"][link] - links["cost"][previous] + (frames["offset"][row[link]] - frames["offset"][row[previous]])
    )
    forward = np.flatnonzero(inner["source"] < inner["target"])
    inner = inner.take(forward[np.argsort(inner["target"][forward], kind="stable")])

    last, final = endings
    closing, end = np.zeros(len(last) + 2, _STEP), len(tokens)
    closing["source"] = np.append(number[last], [end, end + 1])
    closing["target"] = np.append(np.full(len(last), end), [end + 1, end + 2])
    closing["role"][len(last) :] = _FLUSH
    closing["total"][: len(last)] = closing["graph"][: len(last)] = final
    closing["loss"][: len(last)] = links["cost"][last] + final - (links["cost"][last] + final).min()
    steps = np.concatenate((inner, closing))
    return steps, np.append(row[tokens], [row[-1]] * 3), np.append(slack[tokens], np.zeros(3, np.float32))


def _epsilon_depths(link: np.ndarray, source: np.ndarray, target: np.ndarray, row: np.ndarray) -> np.ndarray:
    """For each token, the longest run of epsilon links that leads to it within its frame.

    A cycle of epsilons has no longest run. Then only the winning links count, and those that lead back are lost.
    """
    within = row[source] == row[target]
    for chosen, rounds in (within, _MOST_EPSILON_DEPTH), (within & (link == target), len(row)):
        depth, before, after = np.zeros(len(row), np.int32), source[chosen], target[chosen]
        for _ in range(rounds):
            if (depth[after] > depth[before]).all():
                return depth
            np.maximum.at(depth, after, depth[before] + 1)
    return depth


@lean_kernel
def _cut_into_words(
    steps: np.ndarray,
    slack: np.ndarray,
    beam: float,
    by_token: np.ndarray,
    pieces: np.ndarray,
    cuts: np.ndarray,
    joins: np.ndarray,
) -> tuple[int, int]:
    """Fill `cuts` and `joins`, the word lattice's nodes and arcs. Returns their numbers, or zeros if out of room."""
    first_piece, end_piece, newest_cut = by_token[0], by_token[1], by_token[2]
    _, num_cuts = _find_cut(cuts, 0, newest_cut, 0, 0, 0)
    num_pieces = end_piece[0] = _keep_best(pieces, 0, 0, cuts, 0, 0, 0, 0, 0.0, 0.0, 0.0)
    num_joins = target = 0
    for index in range(len(steps)):
        move = steps[index]
        source, role, label = move["source"], move["role"], move["word"]
        if move["target"] != target:
            target = move["target"]
            first_piece[target] = num_pieces
        if max(num_pieces, num_cuts, num_joins) + end_piece[source] - first_piece[source] > len(pieces):
            return 0, 0
        for number in range(first_piece[source], end_piece[source]):
            piece = pieces[number]
            loss = piece["loss"] + move["loss"]
            if loss + slack[target] > beam:
                continue
            origin, in_word, word, next_word = piece["origin"], piece["in_word"], piece["word"], piece["next_word"]
            total, graph = piece["total"], piece["graph"]
            forced = role == _FLUSH or (label != 0 and next_word != 0)
            if forced or ((role >= _FILLER and word != 0) if in_word else role == _WORD):
                written = 0
                if in_word or forced:
                    written, word, next_word = word, next_word, 0
                if source != 0 and (forced or piece["closed"] == _NONE):
                    cut, num_cuts = _find_cut(cuts, num_cuts, newest_cut, source, word, next_word)
                    join = joins[num_joins]
                    join["source"], join["next"], join["word"] = origin, cut, written
                    join["total"], join["graph"] = total, graph
                    num_joins += 1
                    origin = cut
                    if not forced:
                        piece["closed"] = cut
                elif source != 0:
                    origin = piece["closed"]
                in_word, total, graph = int(role != _FILLER), 0.0, 0.0
            if word == 0:
                word = label
            elif label != 0:
                next_word = label
            total, graph = total + move["total"], graph + move["graph"]
            num_pieces = _keep_best(
                pieces, first_piece[target], num_pieces, cuts, origin, in_word, word, next_word, loss, total, graph
            )
        end_piece[target] = num_pieces
    return num_cuts, num_joins


@step
def _find_cut(
    cuts: np.ndarray, count: int, newest: np.ndarray, token: int, word: int, next_word: int
) -> tuple[int, int]:
    """The cut at `token` with this queue, added if it is new; and the number of cuts."""
    number = newest[token]
    while number != _NONE:
        if cuts[number]["word"] == word and cuts[number]["next_word"] == next_word:
            return number, count
        number = cuts[number]["sibling"]
    cut = cuts[count]
    cut["token"], cut["word"], cut["next_word"] = token, word, next_word
    cut["sibling"], cut["newest_piece"] = newest[token], _NONE
    newest[token] = count
    return count, count + 1


@step
def _keep_best(
    pieces: np.ndarray,
    first: int,
    count: int,
    cuts: np.ndarray,
    origin: int,
    in_word: int,
    word: int,
    next_word: int,
    loss: float,
    total: float,
    graph: float,
) -> int:
    """Add a piece to the token whose pieces begin at `first`, unless a better twin is there. Returns their end."""
    number = cuts[origin]["newest_piece"]
    while number >= first:
        twin = pieces[number]
        if twin["in_word"] == in_word and twin["word"] == word and twin["next_word"] == next_word:
            if loss < twin["loss"]:
                twin["loss"], twin["total"], twin["graph"] = loss, total, graph
            return count
        number = twin["sibling"]
    piece = pieces[count]
    piece["origin"], piece["in_word"], piece["word"], piece["next_word"] = origin, in_word, word, next_word
    piece["loss"], piece["total"], piece["graph"] = loss, total, graph
    piece["sibling"], piece["closed"] = cuts[origin]["newest_piece"], _NONE
    cuts[origin]["newest_piece"] = count
    return count + 1

"""Walking the search's links backwards: to read off a path, and to free the links that no good path uses."""

from __future__ import annotations

import numpy as np

from wfst_asr.jit import kernel, step
from wfst_asr.search.viterbi import NO_LINK, ROOT, Frames, Links

_u = np.uint32


@kernel
def trace(previous: np.ndarray, last: int) -> np.ndarray:
    """The links of the path that ends with `last`, in order, without the root."""
    length, link = 0, last
    while link > ROOT:
        length, link = length + 1, int(previous[link])
    path, link = np.empty(length, np.int64), last
    for index in range(length - 1, -1, -1):
        path[index], link = link, int(previous[link])
    return path


@kernel
def prune_links(
    links: Links, frames: Frames, rows: int, slack: np.ndarray, beam: float, keep_losers: bool, moved_to: np.ndarray
) -> None:
    """Drop each link that lies on no path within `beam` of the best, and close the gaps.

    A link's *slack* is how much worse than the best path the best one through it is. It is given for the last
    tokens, and is infinite elsewhere. On return `slack` matches the links that are left, and `moved_to` gives each
    old link's new number, or NO_LINK.
    """
    for row in range(rows - 1, -1, -1):
        first, middle, end = frames.first_link[row], frames.first_epsilon[row], frames.first_link[row + 1]
        # A losing epsilon link takes its slack from a token that may stand earlier in the frame, so go round again.
        while _pass_back(links, middle, end, slack, beam, keep_losers) and keep_losers:
            pass
        _pass_back(links, first, middle, slack, beam, keep_losers)

    kept = ROOT
    moved_to[NO_LINK] = NO_LINK
    for row in range(rows):
        first, middle, end = frames.first_link[row], frames.first_epsilon[row], frames.first_link[row + 1]
        frames.first_link[row] = kept
        frames.first_epsilon[row] = kept = _close_gaps(links, first, middle, slack, beam, moved_to, kept)
        kept = _close_gaps(links, middle, end, slack, beam, moved_to, kept)
    frames.first_link[rows] = kept
    if keep_losers:
        for link in range(ROOT, kept):
            links.target[link] = moved_to[links.target[link]]


@step
def _pass_back(links: Links, first: int, end: int, slack: np.ndarray, beam: float, keep_losers: bool) -> bool:
    changed = False
    for number in range(end - 1, first - 1, -1):
        link = _u(number)
        own = slack[link]
        if keep_losers:
            token = links.target[link]
            own = min(own, slack[token] + (links.cost[link] - links.cost[token]))
        if own <= beam:
            slack[link] = own
            if own < slack[links.previous[link]]:
                slack[links.previous[link]], changed = own, True
    return changed


@step
def _close_gaps(
    links: Links, first: int, end: int, slack: np.ndarray, beam: float, moved_to: np.ndarray, kept: int
) -> int:
    for number in range(first, end):
        link, at = _u(number), _u(kept)
        moved_to[link] = NO_LINK
        if slack[link] <= beam:
            moved_to[link], slack[at] = at, slack[link]
            links.previous[at], links.arc[at] = moved_to[links.previous[link]], links.arc[link]
            links.cost[at], links.target[at] = links.cost[link], links.target[link]
            kept += 1
    return kept

"""Walking the search's links backwards: to read off a path, and to free the links that no good path uses."""

from __future__ import annotations

import numpy as np

from wfst_asr.jit import lean_kernel, step
from wfst_asr.search.viterbi import NO_LINK, ROOT


@lean_kernel
def trace(links: np.ndarray, last: int, path: np.ndarray) -> int:
    """Write the links of the path that ends with `last`, backwards and without the root, as far as they fit.

    Returns how many there are.
    """
    length, link = 0, last
    while link > ROOT:
        if length < len(path):
            path[length] = link
        length, link = length + 1, links[link]["previous"]
    return length


@lean_kernel
def prune_links(
    links: np.ndarray, frames: np.ndarray, slack: np.ndarray, beam: np.float32, keep_losers: bool, moved_to: np.ndarray
) -> None:
    """Drop each link that lies on no path within `beam` of the best, and close the gaps.

    `frames` ends with the row after the last frame. A link's *slack* is how much worse than the best path the best
    one through it is. It is given for the last tokens, and is infinite elsewhere. On return `slack` matches the links
    that are left, and `moved_to` gives the new number of each of those.
    """
    for row in range(len(frames) - 2, -1, -1):
        first, middle, end = frames[row]["first_link"], frames[row]["first_epsilon"], frames[row + 1]["first_link"]
        # A losing epsilon link takes its slack from a token that may stand earlier in the frame, so go round again.
        while _pass_back(links, middle, end, slack, beam, keep_losers) and keep_losers:
            pass
        _pass_back(links, first, middle, slack, beam, keep_losers)

    kept = ROOT
    moved_to[NO_LINK] = NO_LINK
    for row in range(len(frames) - 1):
        first, middle, end = frames[row]["first_link"], frames[row]["first_epsilon"], frames[row + 1]["first_link"]
        frames[row]["first_link"] = kept
        frames[row]["first_epsilon"] = kept = _close_gaps(links, first, middle, slack, beam, moved_to, kept)
        kept = _close_gaps(links, middle, end, slack, beam, moved_to, kept)
    frames[len(frames) - 1]["first_link"] = kept
    if keep_losers:
        for link in range(ROOT, kept):
            links[link]["target"] = moved_to[links[link]["target"]]


@step
def _pass_back(links: np.ndarray, first: int, end: int, slack: np.ndarray, beam: np.float32, keep_losers: bool) -> bool:
    changed = False
    for backwards in range(end - 1, first - 1, -1):
        number = np.uint64(backwards)
        link = links[number]
        token = np.uint64(link["target"]) if keep_losers else number
        if slack[token] <= beam:
            own = slack[number] = min(slack[number], slack[token] + (link["cost"] - links[token]["cost"]))
            changed |= own < slack[link["previous"]]
            slack[link["previous"]] = min(own, slack[link["previous"]])
    return changed


@step
def _close_gaps(
    links: np.ndarray, first: int, end: int, slack: np.ndarray, beam: np.float32, moved_to: np.ndarray, kept: int
) -> int:
    for number in range(first, end):
        old, new = np.uint64(number), np.uint64(kept)
        if slack[old] <= beam:
            links[new], slack[new], moved_to[old] = links[old], slack[old], kept
            links[new]["previous"] = moved_to[links[new]["previous"]]
            kept += 1
    return kept

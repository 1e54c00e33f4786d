"""A word lattice: the sentences that the search found likely, with their times and costs."""

from __future__ import annotations

import functools
import itertools
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.errors import GraphError, InputError
from wfst_asr.files import PathLike
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.search.forward_backward import forward_backward
from wfst_asr.search.result import Result, sentence_result

if TYPE_CHECKING:
    from wfst_asr.fst.drawing import Drawing

LATTICE_ARC = np.dtype(
    [
        ("source", "<i4"),
        ("next", "<i4"),
        ("word", "<i4"),  # 0 for a pause
        ("acoustic", "<f8"),  # minus the unscaled log-likelihood
        ("graph", "<f8"),  # all other costs but the word penalty
        ("lm", "<f8"),  # the part of `graph` that is the language model's, if the lattice has it apart
    ]
)


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """Nodes are in topological order; every path runs from the first to the last. Arcs are sorted by source."""

    words: tuple[str, ...]
    times: np.ndarray  # seconds, for each node
    arcs: np.ndarray  # LATTICE_ARC
    acoustic_scale: float
    word_penalty: float = 0.0
    grammar: Grammar | None = None  # the G that it came from, whose labels are those of `words`
    lm_apart: bool = False  # the search cannot tell G's costs from the rest of the graph's; rescoring can

    @classmethod
    def of_arcs(
        cls,
        words: tuple[str, ...],
        times: np.ndarray,
        arcs: np.ndarray,
        acoustic_scale: float,
        word_penalty: float = 0.0,
        grammar: Grammar | None = None,
        lm_apart: bool = False,
    ) -> Lattice:
        """Check and sort arcs between topologically ordered nodes, and drop what lies on no complete path."""
        source, ahead = arcs["source"], arcs["next"]
        if not len(times) or not ((source >= 0) & (source < ahead) & (ahead < len(times))).all():
            raise GraphError("the lattice's nodes are not in topological order")
        arcs = arcs.take(np.argsort(source, kind="stable"))
        forward, backward = cls(words, times, arcs, acoustic_scale)._sweep(summed=False)
        useful = np.isfinite(forward + backward)
        if not useful[0]:
            raise GraphError("the lattice has no path from its start to its end")
        if not useful.all():
            arcs, number = arcs[useful[arcs["source"]] & useful[arcs["next"]]], np.cumsum(useful) - 1
            arcs["source"], arcs["next"] = number[arcs["source"]], number[arcs["next"]]
        return cls(words, times[useful], arcs, acoustic_scale, word_penalty, grammar, lm_apart)

    @functools.cached_property
    def _costs(self) -> np.ndarray:
        arcs = self.arcs
        return self.acoustic_scale * arcs["acoustic"] + arcs["graph"] + self.word_penalty * (arcs["word"] != 0)

    def _sweep(self, *, summed: bool) -> tuple[np.ndarray, np.ndarray]:
        source, ahead = self.arcs["source"].copy(), self.arcs["next"].copy()
        return forward_backward(source, ahead, self._costs, len(self.times), summed)

    def posteriors(self) -> np.ndarray:
        """For each arc, the probability that the spoken path goes through it."""
        forward, backward = self._sweep(summed=True)
        return np.exp(backward[0] - forward[self.arcs["source"]] - self._costs - backward[self.arcs["next"]])

    def best(self) -> Result:
        """The cheapest path."""
        return self._result(self._best_path())

    def nbest(self, count: int) -> list[Result]:
        """The `count` cheapest distinct sentences, or as many as there are, each as its best path has it."""
        return list(self._sentences(count))

    def first(self, accept: Callable[[Result], object], *, count: int = 1000) -> Result | None:
        """The cheapest sentence that `accept` holds true, among the first `count`. Later ones are not worked out."""
        return next(filter(accept, self._sentences(count)), None)

    def prune(self, beam: float) -> Lattice:
        """Keep the arcs of the paths that cost at most `beam` more than the best."""
        if not (isinstance(beam, numbers.Real) and beam >= 0):
            raise InputError(f"the beam is {beam!r}; it must be 0 or more, such as 4")
        forward, backward = self._sweep(summed=False)
        through = forward[self.arcs["source"]] + self._costs + backward[self.arcs["next"]]
        rounding = 1e-9 * (1 + max(np.abs(forward).max(), np.abs(backward).max()))
        return self._with_arcs(self.arcs[through <= backward[0] + beam + rounding], self.times)

    def compact(self) -> Lattice:
        """Keep one path for each word sequence, with its best costs. Of too many, the best are kept, with a warning."""
        from wfst_asr.search.compaction import compact

        return compact(self)

    def oracle(self, reference: str) -> int:
        """The fewest word errors that any path makes against this sentence."""
        from wfst_asr.search.oracle import oracle_errors

        if not isinstance(reference, str):
            raise InputError(f"the reference is a {type(reference).__name__}; give the sentence as one string")
        return oracle_errors(self, reference)

    def draw(self) -> Drawing:
        """A picture with times and posteriors, which shows itself in Jupyter and has `save`."""
        from wfst_asr.search.lattice_drawing import draw_lattice

        return draw_lattice(self)

    def save(self, path: PathLike) -> None:
        """Write HTK's SLF (`.slf`, `.slf.gz`) or an OpenFst acceptor (`.fst`, `.fst.txt`), as the name says."""
        from wfst_asr.search.lattice_files import save_lattice

        save_lattice(self, path)

    def _best_path(self) -> list[int]:
        through = self._costs + self._sweep(summed=False)[1][self.arcs["next"]]
        first = np.searchsorted(self.arcs["source"], np.arange(len(self.times)))
        path, node = [], 0
        while node < len(self.times) - 1:
            path.append(first[node] + through[first[node] : first[node + 1]].argmin())
            node = self.arcs["next"][path[-1]]
        return path

    def _with_arcs(self, arcs: np.ndarray, times: np.ndarray) -> Lattice:
        return self.of_arcs(
            self.words, times, arcs, self.acoustic_scale, self.word_penalty, self.grammar, self.lm_apart
        )

    def _sentences(self, count: int) -> Iterator[Result]:
        from wfst_asr.search.nbest import distinct_paths

        if not isinstance(count, numbers.Integral) or count < 1:
            raise InputError(f"the number of sentences is {count!r}; it must be a whole number, 1 or more")
        return map(self._result, itertools.islice(distinct_paths(self), min(int(count), 1 << 62)))

    def _result(self, path: Sequence[int]) -> Result:
        """The result that these arcs spell, with confidences and slots."""
        arcs = self.arcs[list(path)]
        spoken = arcs[arcs["word"] != 0]
        labels = spoken["word"].tolist()
        spans = zip(labels, self.times[spoken["source"]].tolist(), self.times[spoken["next"]].tolist(), strict=True)
        costs = float(arcs["acoustic"].sum()), float(arcs["graph"].sum())
        result = sentence_result(list(spans), self.words, self.grammar, *costs)
        return self._with_confidence(result, labels)

    def _with_confidence(self, result: Result, labels: Sequence[int]) -> Result:
        """Give each word the posterior of that word at its likeliest moment, whatever its exact times.

        The utterance's confidence is the geometric mean of its words'.
        """
        posteriors, label_of_arc = self.posteriors(), self.arcs["word"].copy()
        words = []
        for word, label in zip(result.words, labels, strict=True):
            same = np.flatnonzero(label_of_arc == label)
            starts, ends = self.times[self.arcs["source"][same]], self.times[self.arcs["next"][same]]
            moments = word.start + (word.end - word.start) * np.array([[0.25], [0.5], [0.75]])
            covering = (starts - 1e-5 <= moments) & (
                (moments < ends - 1e-5) | (moments <= starts + 1e-5) & (starts == ends)
            )
            words.append(replace(word, confidence=min(1.0, float((covering * posteriors[same]).sum(axis=1).max()))))
        mean = np.log([max(word.confidence or 0.0, 1e-6) for word in words]).mean() if words else 0.0
        return replace(result, words=tuple(words), confidence=float(np.exp(mean)), lattice=self)

    def __repr__(self) -> str:
        return f"<Lattice of {len(self.times):,} nodes and {len(self.arcs):,} arcs>"

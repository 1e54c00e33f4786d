"""Speech recognition on weighted finite-state transducers.

    import wfst_asr as w

    result = w.Recognizer("grammars/robot.gram").decode("clip.wav")
    print(result.text, result.slots)

The names in `__all__` are the public interface. Each is imported at its first use, so that start-up stays short.
"""

from __future__ import annotations

import importlib
from typing import Any

from wfst_asr.version import __version__ as __version__

_HOMES = {
    "Aligner": "align.aligner",
    "Alignment": "align.alignment",
    "Decoder": "search.decoder",
    "Grammar": "grammar.grammar",
    "Graph": "graph.graph",
    "Lattice": "search.lattice",
    "Recognizer": "recognizer",
    "Result": "search.result",
    "SearchOptions": "search.options",
    "Stream": "streaming",
    "WfstAsrError": "errors",
    "WfstAsrWarning": "errors",
    "Word": "search.result",
    "build_graph": "graph.build",
    "build_stages": "graph.build",
    "info": "inspect.info",
    "pronounce": "inspect.pronounce",
    "tune": "tuning",
    "view": "inspect.view",
    "load_grammar": "grammar.load",
    "load_lattice": "search.lattice_files",
    "load_graph": "task",
    "load_model": "acoustic.load",
    "train": "training.train",
    "adapt": "training.adapt",
    "add_word": "training.fenones.teach",
    "train_baseforms": "training.fenones.teach",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

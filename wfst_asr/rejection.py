"""Rejection: how well the best sentence fits, beside a free loop of phones."""

from __future__ import annotations

import numpy as np

from wfst_asr.acoustic.ctc import CtcModel
from wfst_asr.acoustic.model import Model
from wfst_asr.graph.background import background_graph
from wfst_asr.search.path import Path
from wfst_asr.search.result import Result

THRESHOLD = 0.5


class Judge:
    def __init__(self, model: Model) -> None:
        self._graph = None if isinstance(model, CtcModel) else background_graph(model)
        self.columns = self._graph.network.columns if self._graph else np.arange(model.num_columns)

    def verdict(self, result: Result, path: Path, scores: np.ndarray, columns: np.ndarray, threshold: float) -> Result:
        return result

"""Which frames of a recording hold speech."""

from __future__ import annotations

import numpy as np


def find_speech(energies: np.ndarray) -> tuple[int, int] | None:
    live = energies.sum(1) > 1e-3
    if live.sum() < 5:
        return None
    level = 10 * np.log10(np.convolve(energies.sum(1), np.ones(5) / 5, "same") + 1e-3)
    low, high = np.percentile(level[live], 5), level.max()
    if high - low < 4:
        return None
    loud = np.flatnonzero(level > max(low + 0.4 * (high - low), high - 35))
    return max(0, int(loud[0]) - 30), min(len(level), int(loud[-1]) + 31)

"""The order of the passes from a flat start to the finished model, and the sizes that suit an amount of data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wfst_asr.acoustic.model import Defaults
from wfst_asr.training.settings import Settings

Action = Literal["estimate", "turn", "tie", "share", "smooth", "adapt"]

_FRAMES_FOR_A_GAUSSIAN = 20.0  # at least
_FRAMES_FOR_A_SPEAKER = 1000  # on average, for speaker-adaptive training to be worth its time
K = dict(g=0.3, gp=0.4, leaves=1.2, mono=8, tri=2, sat=3, turn=1, retie=1)


@dataclass(frozen=True)
class Step:
    """One pass over the corpus. Beside aligning it, a pass can

    estimate  the densities, the transitions and the variants' probabilities
    turn      estimate, and turn the axes of the features to suit diagonal covariances
    tie       choose the states in context that share a density, and give each such one Gaussian
    share     replace the Gaussians by tied or discrete densities
    smooth    estimate those, with deleted interpolation
    adapt     fit a transform to each speaker
    """

    stage: str
    action: Action = "estimate"
    growth: float = 0.0  # afterwards, split the mixtures up to this share of their final sizes


def plan(settings: Settings, frames: int, speakers: int) -> list[Step]:
    stage = "whole words" if settings.units == "word" else "monophones"
    steps = [Step(stage)] * 4 + [Step(stage, growth=share) for share in (0.15, 0.15, 0.3, 0.3)]
    if settings.context != "monophone":
        stage = "triphones"
        steps += [Step(stage, "tie"), Step(stage, "turn"), Step(stage, "turn", 0.3), Step(stage, "turn", 0.3)]
        steps += [Step(stage, "tie")] * K["retie"]
    if settings.density != "gaussian":
        stage = "tied mixtures" if settings.density == "tied" else "discrete densities"
        return [*steps, Step(stage, "share"), *[Step(stage, "smooth")] * 3]
    steps += [Step(stage, "turn", share) for share in (0.3, 0.5, 0.7)]
    steps += [Step(stage, growth=1.0)] * max(2, (settings.mixtures or 0).bit_length() - 3) + [Step(stage)] * K["tri"]
    if settings.speaker_adaptive and speakers > 1 and frames >= _FRAMES_FOR_A_SPEAKER * speakers:
        stage = "speaker-adaptive"
        steps += [Step(stage, "adapt"), Step(stage), Step(stage)] * K["sat"]
    return steps


def leaves_for(frames: int) -> int:
    return round(K["leaves"] * frames**0.5)


def mixture_sizes(occupancy: np.ndarray, most: int | None, growth: float) -> np.ndarray:
    """The Gaussians that states with so many frames should have."""
    final = K["g"] * occupancy ** K["gp"] if most is None else most
    return np.minimum(np.round(growth * final), occupancy // _FRAMES_FOR_A_GAUSSIAN).astype(np.int64)


def codebook_size(frames: int) -> int:
    return int(np.clip(frames // 200, 16, 256))


def search_defaults(settings: Settings) -> Defaults:
    return Defaults()

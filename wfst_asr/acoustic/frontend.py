"""Audio to feature frames: mel cepstra less their mean over the speech, with first and second differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wfst_asr.acoustic.audio import Audio


@dataclass(frozen=True, eq=False)
class Features:
    frames: np.ndarray  # float32, frames x dimensions: every frame of the recording, ready for a scorer
    speech: tuple[int, int] | None  # the first and past-last frame worth searching; None if there is no speech
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class FrontEnd:
    sample_rate: int = 16000
    frame_rate: int = 100
    window_seconds: float = 0.025625
    fft_size: int = 512
    preemphasis: float = 0.97
    num_bands: int = 25
    low_hz: float = 130.0
    high_hz: float = 6800.0
    round_bands: bool = True
    num_cepstra: int = 13
    transform: str = "dct"
    lifter: int = 22
    subtract_mean: bool = True
    remove_noise: bool = True

    @property
    def window_samples(self) -> int:
        return round(self.window_seconds * self.sample_rate)

    @property
    def shift_samples(self) -> int:
        return round(self.sample_rate / self.frame_rate)

    @property
    def frame_shift(self) -> float:
        return self.shift_samples / self.sample_rate

    @property
    def dimension(self) -> int:
        return 3 * self.num_cepstra

    def analyse(self, audio: Audio) -> Features:
        from wfst_asr.acoustic.spectrum import band_energies
        from wfst_asr.acoustic.speech import find_speech

        energies = band_energies(audio.resampled(self.sample_rate).samples, self)
        speech = find_speech(energies)
        if not len(energies):
            return Features(np.zeros((0, self.dimension), np.float32), None, audio.notices)
        order = np.arange(self.num_cepstra)
        basis = np.cos(np.pi * np.outer(np.arange(self.num_bands) + 0.5, order) / self.num_bands)
        basis *= np.sqrt(np.where(order, 2, 1) / self.num_bands) * (1 + 11 * np.sin(np.pi * order / 22))
        cepstra = np.log(energies + 1e-4) @ basis.astype(np.float32)
        cepstra -= cepstra[slice(*speech or (None,))].mean(0)
        c = np.pad(cepstra, ((3, 3), (0, 0)), "edge")
        frames = np.hstack([cepstra, c[5:-1] - c[1:-5], (c[6:] - c[2:-4]) - (c[4:-2] - c[:-6])])
        return Features(frames, speech, audio.notices)

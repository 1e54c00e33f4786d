"""Samples to the energies of mel bands: window, Fourier transform and triangular filters."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from wfst_asr.acoustic.frontend import FrontEnd

_BLOCK = 128  # frames transformed at once, few enough to stay in cache


@functools.cache
def band_corners(settings: FrontEnd) -> np.ndarray:
    """Frequencies evenly spaced in mels. Band b rises from corner b to corner b + 1 and falls to corner b + 2."""
    low, high = np.log1p(np.array([settings.low_hz, settings.high_hz]) / 700)
    corners = 700 * np.expm1(np.linspace(low, high, settings.num_bands + 2))
    bin_hz = settings.sample_rate / settings.fft_size
    return np.floor(corners / bin_hz + 0.5) * bin_hz if settings.round_bands else corners


@functools.cache
def mel_filters(settings: FrontEnd) -> np.ndarray:
    """The weight of each FFT bin in each band (bins x bands). Each triangle has unit area."""
    corners = band_corners(settings)
    left, centre, right = corners[:-2], corners[1:-1], corners[2:]
    hz = np.fft.rfftfreq(settings.fft_size, 1 / settings.sample_rate)[:, None]
    triangles = np.minimum((hz - left) / (centre - left), (right - hz) / (right - centre)).clip(0)
    return (triangles * 2 / (right - left)).astype(np.float32)


def band_energies(samples: np.ndarray, settings: FrontEnd) -> np.ndarray:
    """Frames x bands, for every whole window. Frame t begins at sample t * shift and depends on its window alone."""
    length, shift = settings.window_samples, settings.shift_samples
    count = max(0, (len(samples) - length) // shift + 1)
    energies = np.empty((count, settings.num_bands), np.float32)
    if not count:
        return energies
    emphasised = np.append(samples[:1] * 0.03, samples[1:] - settings.preemphasis * samples[:-1])
    windows = np.lib.stride_tricks.sliding_window_view(emphasised, length)[::shift]
    window = np.hamming(length).astype(np.float32)
    for first in range(0, count, _BLOCK):
        block = windows[first : first + _BLOCK]
        spectrum = np.fft.rfft((block - block.mean(1, keepdims=True)) * window, settings.fft_size)
        energies[first : first + _BLOCK] = (spectrum.real**2 + spectrum.imag**2) @ mel_filters(settings)
    return energies

"""Features to log-likelihoods, as matrix products with a compiled exponential between them."""

from __future__ import annotations

import numpy as np

from wfst_asr.acoustic import blas, kernels
from wfst_asr.acoustic.mixtures import Mixtures, quadratic_form
from wfst_asr.acoustic.model import Scorer
from wfst_asr.errors import InputError

FLOOR = 12.0
"""No density counts as more than this many nats below its stream's reference, so one odd stream cannot veto a state."""

_BLOCK = 128  # frames scored at once: one codebook's densities then stay in the second-level cache
_BITS = np.float32(1 / np.log(2))  # in a nat
_HEADROOM = 120  # bits that the product of all streams may take in a float32


def make_scorer(mixtures: Mixtures, columns: np.ndarray) -> Scorer:
    columns = np.asarray(columns)
    count = len(mixtures.codebook_of)
    if columns.ndim != 1 or (len(columns) and (columns.dtype.kind not in "iu" or columns.min() < 0)):
        raise InputError("columns: pass a vector of integers, counted from 0")
    if len(columns) and columns.max() >= count:
        raise InputError(f"columns: asked for column {columns.max()}, but the model has {count}")
    shared = len(mixtures.means) < count and len(mixtures.stream_widths) > 1
    return (TiedScorer if shared else ContinuousScorer)(mixtures, columns.astype(np.intp))


def _checked(frames: np.ndarray, dimension: int) -> np.ndarray:
    frames = np.asarray(frames, np.float32)
    if frames.ndim != 2 or frames.shape[1] != dimension:
        raise InputError(f"features: found shape {frames.shape}; the model needs frames x {dimension}")
    return frames


class TiedScorer:
    """For columns that share codebooks. For each codebook and block of frames:

    1. log densities = `[x * x, x, 1]` times the Gaussians' coefficients;
    2. densities = their exponentials;
    3. mixtures = densities times weights;
    4. log-likelihood = log of the product of the streams' mixtures.

    Densities are taken relative to a reference, to keep them in the range of float32 and to floor them. The reference
    is the best of a few broad Gaussians, one for each landmark. Unlike the best density of all, it is known
    beforehand, so step 1 subtracts it for nothing, and it does not depend on which columns were asked for.
    """

    def __init__(self, mixtures: Mixtures, columns: np.ndarray) -> None:
        self._streams = mixtures.streams
        self._width = max(mixtures.stream_widths)
        self._num_columns = len(columns)
        self._densities = mixtures.means.shape[1]
        self._references = self._coefficients(*mixtures.moments(mixtures.landmarks))
        self._highest = np.float32(_HEADROOM / len(self._streams))
        self._lowest = max(np.float32(-FLOOR * _BITS), -self._highest)
        self._codebooks = []
        codebook_of = mixtures.codebook_of[columns]
        for codebook in np.unique(codebook_of):
            places = np.flatnonzero(codebook_of == codebook)
            gaussians = self._coefficients(mixtures.means[codebook], mixtures.variances[codebook])
            self._codebooks.append((gaussians, mixtures.weights_of(columns[places]), places.astype(np.uint32)))
        self._most_columns = max((len(places) for *_, places in self._codebooks), default=0)

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        frames = _checked(frames, self._streams[-1].stop)
        logliks = np.empty((len(frames), self._num_columns), np.float32)
        with blas.one_thread():
            for first in range(0, len(frames), _BLOCK):
                self._score_block(frames[first : first + _BLOCK], logliks[first : first + _BLOCK])
        return logliks

    def _score_block(self, frames: np.ndarray, logliks: np.ndarray) -> None:
        terms = self._terms(frames)
        reference = (terms @ self._references).max(axis=2)
        terms[:, :, -1] = -reference
        offsets = reference.sum(axis=0) / _BITS
        densities = np.empty((*reference.shape, self._densities), np.float32)
        flat = densities.reshape(-1)
        for gaussians, weights, places in self._codebooks:
            np.matmul(terms, gaussians, out=densities)
            kernels.exponentiate(flat, self._lowest, self._highest)
            kernels.join_streams(densities @ weights, offsets, places, logliks)

    def _terms(self, frames: np.ndarray) -> np.ndarray:
        """Streams x frames x `[x * x, x, 1, 0]`. The last place is for the reference."""
        terms = np.zeros((len(self._streams), len(frames), 2 * self._width + 2), np.float32)
        for row, stream in zip(terms, self._streams, strict=True):
            x = frames[:, stream]
            width = x.shape[1]
            row[:, :width], row[:, width : 2 * width], row[:, 2 * width] = x * x, x, 1
        return terms

    def _coefficients(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Streams x terms x Gaussians, giving log densities in bits."""
        coefficients = np.zeros((len(self._streams), 2 * self._width + 2, len(means)), np.float32)
        for row, stream in zip(coefficients, self._streams, strict=True):
            form = quadratic_form(means[:, stream], variances[:, stream]).T
            row[: len(form)] = form * _BITS
        coefficients[:, -1] = 1
        return coefficients


class ContinuousScorer:
    """For columns with Gaussians of their own. The weights join the Gaussians' constants, and nothing is floored."""

    def __init__(self, mixtures: Mixtures, columns: np.ndarray) -> None:
        self._num_columns = len(columns)
        self._densities = mixtures.means.shape[1]
        self._streams = []
        codebooks = mixtures.codebook_of[columns]
        for stream, weights in zip(mixtures.streams, mixtures.weights_of(columns), strict=True):
            form = quadratic_form(mixtures.means[codebooks, :, stream], mixtures.variances[codebooks, :, stream])
            form[:, :, -1] += np.log(np.maximum(weights.T, 1e-30))
            self._streams.append((stream, np.ascontiguousarray(form.T * _BITS).reshape(form.shape[2], -1)))

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        frames = _checked(frames, self._streams[-1][0].stop)
        logliks = np.zeros((len(frames), self._num_columns), np.float32)
        block = max(16, (1 << 18) // max(1, self._densities * self._num_columns))
        with blas.one_thread():
            for first in range(0, len(frames), block):
                for stream, coefficients in self._streams:
                    logliks[first : first + block] += self._mix(frames[first : first + block, stream], coefficients)
        return logliks

    def _mix(self, x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        terms = np.hstack([x * x, x, np.ones((len(x), 1), np.float32)])
        densities = (terms @ coefficients).reshape(len(x), self._densities, self._num_columns)
        best = densities.max(axis=1)
        densities -= best[:, None]
        kernels.exponentiate(densities.reshape(-1), np.float32(-_HEADROOM), np.float32(0))
        return best / _BITS + np.log(densities.sum(axis=1))

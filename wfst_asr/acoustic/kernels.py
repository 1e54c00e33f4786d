"""The scorer's compiled loops. Exponential and logarithm are written out, since library calls do not vectorise."""

from __future__ import annotations

import numpy as np

from wfst_asr.jit import kernel, step, vector_kernel

f32 = np.float32


@step
def _exp2(x: np.float32) -> np.float32:
    """2 ** x for |x| < 126, to one part in 10,000: a cubic for the fraction, and the whole part as exponent bits."""
    whole = np.floor(x)
    part = x - whole
    power = f32(0.99992522) + part * (f32(0.69583354) + part * (f32(0.22606716) + part * f32(0.07802452)))
    return np.int32(f32(power).view(np.int32) + (np.int32(whole) << 23)).view(np.float32)


@step
def _log(x: np.float32) -> np.float32:
    """The natural logarithm of a positive normal number, to 0.0001: its exponent bits, and a quartic for the rest."""
    bits = f32(x).view(np.int32)
    rest = np.int32((bits & 0x007FFFFF) | 0x3F800000).view(np.float32) - f32(1)
    series = rest * (f32(0.9974442) + rest * (f32(-0.4712839) + rest * (f32(0.2256685) - rest * f32(0.0587527))))
    return f32(np.int32((bits >> 23) - 127)) * f32(0.69314718) + series


@vector_kernel
def exponentiate(values: np.ndarray, lowest: np.float32, highest: np.float32) -> None:
    """Replace each value of a vector by 2 ** value, with the value held between two bounds."""
    for i in range(len(values)):
        value = values[i]
        value = value if value > lowest else lowest
        values[i] = _exp2(value if value < highest else highest)


@vector_kernel
def join_streams(sums: np.ndarray, offsets: np.ndarray, places: np.ndarray, logliks: np.ndarray) -> None:
    """`logliks[t, places[c]] = offsets[t] + log(product over s of sums[s, t, c])`. Overwrites `sums`."""
    streams, frames, columns = sums.shape
    flat = sums.reshape(streams, frames * columns)
    product = flat[0]
    for stream in range(1, streams):
        factor = flat[stream]
        for i in range(len(product)):
            product[i] *= factor[i]
    for i in range(len(product)):
        product[i] = _log(product[i])
    for t in range(frames):
        row, found, offset = logliks[t], sums[0, t], offsets[t]
        for column in range(columns):
            row[places[column]] = found[column] + offset


@kernel
def checksum(words: np.ndarray) -> int:
    """Sphinx's checksum of 32-bit words: rotate left by 20 bits, then add."""
    total = 0
    for word in words:
        total = ((total << 20 | total >> 12) + np.int64(word)) & 0xFFFFFFFF
    return total

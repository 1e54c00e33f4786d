"""Checking a user's score matrix, and picking from it the columns that a graph uses."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wfst_asr.errors import InputError
from wfst_asr.graph.graph import ModelStamp
from wfst_asr.jit import kernel

_TOO_LARGE = np.float32(1e30)


def checked_columns(logliks: ArrayLike, columns: np.ndarray, model: ModelStamp) -> np.ndarray:
    """The given columns of `logliks`, as float32. Minus infinity is a valid score; NaN and plus infinity are not."""
    matrix = as_matrix(logliks)
    frames, width = matrix.shape
    needed = model.num_columns or int(columns.max(initial=-1)) + 1
    if width < needed or (model.num_columns and width > needed):
        expected = f"model {model.name} has {needed:,}" if model.num_columns else f"the graph needs {needed:,} or more"
        advice = "transpose them to frames x columns" if frames == needed else "use the scores of the graph's own model"
        raise InputError(f"the scores have {width:,} columns, but {expected}; {advice}")
    picked = np.empty((frames, len(columns)), np.float32)
    if (frame := _pick(matrix, columns.astype(np.uint32), picked)) >= 0:
        column = int(np.flatnonzero(~(matrix[frame] < _TOO_LARGE))[0])
        value = "NaN" if np.isnan(matrix[frame, column]) else matrix[frame, column]
        raise InputError(f"the score at frame {frame}, column {column} is {value}; check the program that made them")
    return picked


def as_matrix(logliks: ArrayLike) -> np.ndarray:
    """A contiguous float32 matrix, frames x columns. A batch of one utterance is taken as that utterance."""
    try:
        matrix = np.asarray(logliks)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"the scores are not a matrix ({error}); give an array, frames x columns") from None
    if matrix.dtype.kind not in "fiu":
        raise InputError(f"the scores have type {matrix.dtype}; give float32 log-likelihoods")
    if matrix.ndim == 3 and len(matrix) == 1:
        matrix = matrix[0]
    if matrix.ndim != 2:
        raise InputError(f"the scores have shape {matrix.shape}; give one utterance's matrix, frames x columns")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(matrix, np.float32)


@kernel
def _pick(matrix: np.ndarray, columns: np.ndarray, picked: np.ndarray) -> int:
    """Copy `columns` into `picked`. Returns the first frame with an unusable score anywhere in it, or -1."""
    for frame in range(len(matrix)):
        row, usable = matrix[frame], True
        for column in range(len(row)):
            usable &= row[column] < _TOO_LARGE
        if not usable:
            return frame
        for index in range(len(columns)):
            picked[frame, index] = row[columns[index]]
    return -1

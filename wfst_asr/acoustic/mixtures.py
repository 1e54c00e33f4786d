"""Mixtures of diagonal Gaussians: the densities of a model's score columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Each column weighs the Gaussians of one codebook, which other columns may share.

    The dimensions fall into streams that are mixed apart: a column's likelihood is the product over the streams of
    the weighted sum of the Gaussians in that stream's dimensions.
    """

    means: np.ndarray  # float32, codebooks x densities x dimensions
    variances: np.ndarray  # the same shape; positive
    stream_widths: tuple[int, ...]
    codebook_of: np.ndarray  # for each column
    weights: np.ndarray  # streams x densities x columns: float32, or indices into `weight_table`
    weight_table: np.ndarray | None
    landmarks: np.ndarray  # a few columns that together cover all sounds: those of the context-free phones

    @property
    def streams(self) -> list[slice]:
        ends = np.cumsum(self.stream_widths).tolist()
        return [slice(end - width, end) for end, width in zip(ends, self.stream_widths, strict=True)]

    def weights_of(self, columns: np.ndarray) -> np.ndarray:
        """Streams x densities x these columns."""
        chosen = self.weights.take(columns, axis=2)
        return chosen if self.weight_table is None else self.weight_table.take(chosen)

    def moments(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each column's whole mixture: two arrays of columns x dimensions."""
        weights = np.repeat(self.weights_of(columns), self.stream_widths, axis=0).T
        weights = weights / weights.sum(axis=1, keepdims=True)
        means, variances = self.means[self.codebook_of[columns]], self.variances[self.codebook_of[columns]]
        mean = (weights * means).sum(axis=1)
        return mean, (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)


def quadratic_form(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Coefficients whose product with `[x * x, x, 1]` is the log density, along the last axis."""
    precisions = 1 / variances
    constant = -0.5 * (np.log(2 * np.pi * variances) + means * means * precisions).sum(axis=-1, keepdims=True)
    return np.concatenate([-0.5 * precisions, means * precisions, constant], axis=-1)

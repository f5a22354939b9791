"""Observed and expected frequencies of the counts (Tukey's rootogram)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

_MAX_BINS = 40
_POOLED_BINS = 20


@dataclass(frozen=True)
class Bin:
    """The counts from `start` up to the next bin's start. The last bin has no end."""

    start: float
    observed: float
    expected: float


def count_bins(y: np.ndarray, fitted: np.ndarray, weights: np.ndarray | None = None) -> list[Bin]:
    """Tabulate the counts, beside the frequencies of Poisson counts with the `fitted` means."""
    weights = np.ones(len(y)) if weights is None else weights
    y, fitted, weights = (values[weights > 0] for values in (np.round(y), fitted, weights))
    starts = _starts(y)
    observed = np.bincount(np.searchsorted(starts, y, "right") - 1, weights, len(starts))

    # √Y has standard deviation 1/2, so means within 1/100 in √μ give almost one distribution.
    # Pooling them makes the cost nearly independent of the number of rows.
    _, group = np.unique(np.round(100 * np.sqrt(fitted)), return_inverse=True)
    mass = np.bincount(group, weights)
    means = np.bincount(group, weights * fitted) / mass
    below = [mass @ pdtr(start - 1, means) for start in starts[1:]]
    expected = np.maximum(np.diff([0, *below, mass.sum()]), 0)
    return [Bin(*map(float, row)) for row in zip(starts, observed, expected, strict=True)]


def _starts(y: np.ndarray) -> np.ndarray:
    """Use one bin for each count if there is room, and otherwise bins that widen geometrically."""
    low, high = np.quantile(y, [0.005, 0.995], method="nearest")
    if high < _MAX_BINS:
        return np.arange(max(high, min(y.max(), 3)) + 1)
    edges = np.round(np.geomspace(max(low, 1), high, _POOLED_BINS))
    return np.unique([0, *edges])

"""Standardise the columns without touching X, and set aside the constant and repeated ones."""

from dataclasses import dataclass

import numpy as np

from lpws._core.arrays import Floats, Indices, Mask
from lpws._core.design import Design

_EPS = np.finfo(np.float64).eps
# Standardised columns are the same if their random projections differ by less than this.
_SAME = 1e-8


@dataclass(frozen=True)
class Standardised:
    """Columns of variance 1, or of mean square 1 in a model without an intercept.

    A column that is not ``usable`` has an infinite scale, so it reads as zeros. Sparse columns
    are not centred: ``mean`` holds what is left to subtract.
    """

    design: Design
    mean: Floats
    usable: Mask


def standardise(
    raw: Design, weight: Floats, kept: Mask, *, centre: bool, prefer_wide: bool
) -> Standardised:
    """Scale the columns under weights that sum to 1.

    Of columns that differ only in unit, sign or origin, one stays: a kept one if there is any,
    then the widest if ``prefer_wide``, then the first.
    """
    p = raw.shape[1]
    anchored = raw
    if centre:
        # Moments about a row of the data lose no digits to a distant origin.
        anchored = raw.rescaled(np.nan_to_num(raw.raw_row(int(np.argmax(weight)))), np.ones(p))
    first, second = anchored.checked_sums(weight, weight)
    first = first if centre else np.zeros(p)
    mean, variance = anchored.shift + first, second - first**2
    varies = variance > np.maximum(1e-13 * second, (4 * _EPS * mean) ** 2)
    scale = np.sqrt(np.where(varies, variance, np.inf))

    rank = np.lexsort((-scale if prefer_wide else np.zeros(p), ~kept))
    usable = varies & ~_repeats(raw.rescaled(mean, scale), weight, varies, rank, centre)
    design = raw.rescaled(mean, np.where(usable, scale, np.inf))
    return Standardised(design, (mean - design.shift) / design.scale, usable)


def _repeats(design: Design, weight: Floats, varies: Mask, rank: Indices, centre: bool) -> Mask:
    """Mark each column that equals, up to sign, one that comes earlier in ``rank``."""
    rng = np.random.default_rng(0)
    columns = rank[varies[rank]]
    groups = np.zeros(len(columns), dtype=np.intp)
    # The first projection clears nearly every column. Two more rule out chance among the rest.
    for attempt in range(3):
        probe = np.sqrt(weight) * rng.standard_normal(len(weight))
        if centre:
            probe -= weight * probe.sum()
        if attempt == 0:
            marks = np.abs(design.correlate(probe))[columns]
        else:
            suspects = np.sort(columns)
            marks = np.abs(design.take(suspects).correlate(probe))[suspects.searchsorted(columns)]
        order = np.lexsort((marks, groups))
        apart = (np.diff(marks[order]) > _SAME) | (np.diff(groups[order]) != 0)
        groups[order[1:]], groups[order[:1]] = np.cumsum(apart), 0
        shared = np.bincount(groups)[groups] > 1
        columns, groups = columns[shared], groups[shared]
        if not len(columns):
            break
    repeated = np.zeros(len(varies), dtype=np.bool_)
    repeated[np.delete(columns, np.unique(groups, return_index=True)[1])] = True
    return repeated

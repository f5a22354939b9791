"""Checks of the estimator's own inputs: the rows' exposures and weights, and ``keep``."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpws._core.arrays import Floats, Mask
from lpws._core.checks import as_vector, as_weights


def as_exposure(exposure: ArrayLike | None, n_rows: int) -> Floats:
    """Return the rows' exposures, all 1 by default."""
    return np.ones(n_rows) if exposure is None else as_vector("exposure", exposure, n_rows)


def frequency_weights(sample_weight: ArrayLike | None, y: Floats, exposure: Floats) -> Floats:
    """Return how often each row counts. One with no exposure says nothing, so it counts 0 times."""
    weight = as_weights(sample_weight, len(y))
    if weight.sum() < np.count_nonzero(weight) / 2:
        warnings.warn(
            f"sample_weight counts how often each row occurs, so these weights stand for only "
            f"{weight.sum():.3g} rows and little will be selected. Scale them to a mean of 1 if "
            f"they are only relative.",
            stacklevel=4,
        )
    impossible = np.flatnonzero((exposure == 0) & (y > 0) & (weight > 0))
    if len(impossible):
        row = impossible[0]
        raise ValueError(
            f"exposure[{row}] is 0, but y[{row}] is {y[row]:g}: a count needs exposure"
        )
    if not weight @ exposure > 0:
        raise ValueError("exposure is 0 in every row, so there is nothing to fit")
    return np.where(exposure > 0, weight, 0.0)


def kept_columns(keep: Any, n_columns: int, names: Sequence[str] | None) -> Mask:
    """Turn names, positions or a boolean mask into a mask."""
    kept = np.zeros(n_columns, dtype=np.bool_)
    items = [] if keep is None else [keep] if np.isscalar(keep) else list(keep)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n_columns:
            raise ValueError(f"keep is a mask of length {len(items)}, for {n_columns} columns")
        return np.array(items)
    positions = {} if names is None else {name: j for j, name in enumerate(names)}
    for item in items:
        if isinstance(item, str):
            if item not in positions:
                reason = "X has no column names" if names is None else "X has no such column"
                raise ValueError(f"keep names {item!r}, but {reason}")
            kept[positions[item]] = True
        elif isinstance(item, Integral) and -n_columns <= int(item) < n_columns:
            kept[int(item)] = True
        else:
            raise ValueError(
                f"keep holds {item!r}, which is no column's name or position (0 to {n_columns - 1})"
            )
    return kept

"""A scenario's options that are lists span a grid."""

from collections.abc import Mapping
from itertools import product
from typing import Any


def grid_points(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return each combination of the listed options. With no list there is one, empty, point."""
    axes = {key: values for key, values in options.items() if isinstance(values, list)}
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

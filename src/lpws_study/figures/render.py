"""Draw a figure in the study's style, and save it."""

from collections.abc import Iterable, Mapping
from pkgutil import resolve_name
from typing import Any

import matplotlib
import pandas as pd

from lpws_study.pipeline.files import staged

_STYLE: Any = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "axes.axisbelow": True,
    "figure.constrained_layout.use": True,
    "font.size": 8.5,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    # Journals refuse Type 3 fonts, which are the default.
    "pdf.fonttype": 42,
    "savefig.dpi": 220,
}


def render(spec: Mapping[str, Any], table: str, targets: Iterable[str]) -> None:
    """Save the figure in each target's format. With no date, equal tables give equal files."""
    rows = pd.read_csv(table, dtype={"scenario": str, "method": str})
    with matplotlib.rc_context(_STYLE):
        figure = resolve_name(spec["function"])(rows, **spec["options"])
        for target in targets:
            with staged(target) as path:
                figure.savefig(path, metadata={"CreationDate": None})

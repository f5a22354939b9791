"""How far the paper's settings lie from the condition of theorem 3.1."""

import pandas as pd
from matplotlib.figure import Figure

from lpws_study.figures.style import REFERENCE, dots, plain_log_ticks, scenario_panels


def draw(table: pd.DataFrame) -> Figure:
    figure, (axes,) = scenario_panels(table, 1)
    spans = table.assign(lower=table["min_excess"], upper=table["median_excess"])
    label = "λs over its limit: from the least replicate to the median"
    dots(axes, spans, "median_excess", label, interval=True)
    axes.axvline(1, **REFERENCE)
    axes.set_xscale("log")
    plain_log_ticks(axes.xaxis, (1,))
    return figure

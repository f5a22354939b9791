"""The errors against the rates of theorem 3.1."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lpws_study.figures.style import REFERENCE, WIDTH, by_method, legend_above, plain_log_ticks

_PANELS = (
    (
        "l1_rate",
        "median_l1_error",
        r"$s\,\sqrt{\log p\,/\,n}$",
        r"$\Vert\hat\beta - \beta^*\Vert_1$",
    ),
    ("gap_rate", "median_gap", r"$\lambda^2 s$", r"$|f(\hat\beta) - f(\beta^*)|$"),
)


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 2.9))
    for axes, (x, y, x_label, y_label) in zip(figure.subplots(1, 2), _PANELS, strict=True):
        for rows, style, _ in by_method(table):
            axes.plot(rows[x], rows[y], linestyle="", markersize=3.5, **style)
            ends = np.array([rows[x].min(), rows[x].max()])
            guide = {**REFERENCE, "color": style["color"]}
            axes.plot(ends, (rows[y] / rows[x]).median() * ends, **guide)
        axes.set(xscale="log", yscale="log", xlabel=x_label, ylabel=f"Median {y_label}")
        plain_log_ticks(axes.xaxis)
        plain_log_ticks(axes.yaxis)
    return legend_above(figure)

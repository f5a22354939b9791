"""The noise level of the weighted score and of the likelihood score, as the signal grows."""

import pandas as pd
from matplotlib.figure import Figure

from lpws_study.figures.style import WIDTH, by_method, plain_log_ticks


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 2.5))
    axes = figure.subplots()
    for rows, style, _ in by_method(table.sort_values("scale", kind="stable")):
        axes.plot(rows["scale"], rows["median"], **style)
        band = rows["lower_quartile"], rows["upper_quartile"]
        axes.fill_between(rows["scale"], *band, color=style["color"], alpha=0.18, linewidth=0)
    axes.set(xlabel="Signal scale", ylabel="Quantile of the largest score", yscale="log")
    plain_log_ticks(axes.yaxis)
    axes.grid(axis="y")
    axes.legend(loc="upper left")
    return figure

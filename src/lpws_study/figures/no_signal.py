"""What the estimators select from pure noise."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lpws_study.figures.style import count_axis, dots, legend_above, scenario_panels


def draw(table: pd.DataFrame) -> Figure:
    figure, (share, false) = scenario_panels(table, 2)
    dots(share, table, "share", "Runs that select anything", interval=True)
    dots(false, table, "mean_false", "Columns selected, on average")
    share.set_xlim(-0.02, 1.02)
    share.xaxis.set_major_formatter(PercentFormatter(1))
    count_axis(false, table["mean_false"].max())
    return legend_above(figure)

"""The estimators side by side, on simulated signals."""

import pandas as pd
from matplotlib.figure import Figure

from lpws_study.figures.style import count_axis, dots, legend_above, relative, scenario_panels


def draw(table: pd.DataFrame) -> Figure:
    table = table.assign(
        error=relative(table, "median_l1_error", "true_support"),
        deviance=relative(table, "median_deviance", "true_support"),
    )
    figure, (error, false, missed, deviance) = scenario_panels(table, 4)
    dots(error, table, "error", "Relative\nℓ1 error")
    dots(false, table, "mean_false", "False\nselections")
    dots(missed, table, "mean_missed", "Missed\neffects")
    dots(deviance, table, "deviance", "Relative held-\nout deviance")
    error.set_xlim(left=0)
    count_axis(false, table["mean_false"].max())
    return legend_above(figure)

"""The estimators side by side, on real counts with known noise added."""

import pandas as pd
from matplotlib.figure import Figure

from lpws_study.figures.style import (
    REFERENCE,
    count_axis,
    dots,
    legend_above,
    relative,
    scenario_panels,
)


def draw(table: pd.DataFrame) -> Figure:
    table = table.assign(excess=100 * (relative(table, "mean_deviance", "glmnet_min") - 1))
    figure, (deviance, false, real) = scenario_panels(table, 3)
    dots(deviance, table, "excess", "Held-out deviance over\nlambda.min's (%)")
    dots(false, table, "mean_false", "Shuffled\ncolumns kept")
    dots(real, table, "mean_real", "Original\ncolumns kept")
    deviance.axvline(0, **REFERENCE)
    count_axis(false, table["mean_false"].max())
    real.set_xlim(left=0)
    return legend_above(figure)

"""How often each rule's λ reaches cH."""

import pandas as pd
from matplotlib.figure import Figure

from lpws_study.figures.style import REFERENCE, dots, legend_above, scenario_panels


def draw(table: pd.DataFrame, significance: float) -> Figure:
    figure, (axes,) = scenario_panels(table, 1)
    dots(axes, table, "coverage", "P(λ ≥ cH)", interval=True)
    axes.axvline(1 - significance, **REFERENCE)
    return legend_above(figure)

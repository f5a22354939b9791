"""Figure 3: the distribution of each method's error."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lpws_study.figures.style import REFERENCE, WIDTH, by_method


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.2))
    axes = figure.subplots()
    labels = []
    for place, (rows, style, _) in enumerate(by_method(table)):
        errors = rows["l1_error"].dropna()
        failed = len(rows) - len(errors)
        labels.append(
            style.pop("label").replace(", ", "\n") + f"\n({failed} failed)" * (failed > 0)
        )
        spread = np.linspace(-0.2, 0.2, len(errors))
        axes.scatter(place + spread, errors, s=9, alpha=0.6, linewidths=0, **style)
        axes.boxplot(
            errors,
            positions=[place],
            widths=0.52,
            showcaps=False,
            showfliers=False,
            whiskerprops={"linewidth": 0},
            boxprops={"linewidth": 0.8},
            medianprops={"color": "black", "linewidth": 1.6},
        )
        axes.text(place + 0.29, errors.median(), f"{errors.median():.2f}", va="top", fontsize=7.5)
    zero = table.groupby("replicate")["l1_error_of_zero"].first().median()
    axes.axhline(zero, label=rf"Median error of $\hat\beta = 0$: {zero:.2f}", **REFERENCE)
    axes.set_xticks(range(len(labels)), labels)
    axes.set(xlim=(-0.5, len(labels) - 0.35), ylim=(0, None))
    axes.set_ylabel(r"Error $\Vert\hat\beta - \beta^*\Vert_1$")
    axes.legend(loc="upper left")
    return figure

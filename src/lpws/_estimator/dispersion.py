"""How much more the counts vary than Poisson counts would, and what that does to the penalty."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln

from lpws._core.arrays import Floats
from lpws._core.design import Design


@dataclass(frozen=True)
class Residuals:
    """Each row's squared Pearson residual, times its weight, over the degrees of freedom."""

    shares: Floats

    @classmethod
    def of(cls, y: Floats, mean: Floats, weight: Floats, n_parameters: int) -> "Residuals":
        """Measure a fit with this many parameters, under frequency weights."""
        return cls(weight * (y - mean) ** 2 / mean / max(weight.sum() - n_parameters, 1.0))

    @property
    def dispersion(self) -> float:
        """Pearson's estimate of the variance over the mean."""
        return float(self.shares.sum())

    @property
    def least_loading(self) -> float:
        """The floor of every loading: no column is taken to be quieter than the whole table.

        A loading from the few rows of a sparse column can be far too small. And below the
        Poisson level a model could grow until it had no residuals at all.
        """
        return max(self.dispersion, 1.0) ** 0.5

    def loadings(self, block: Design, column_means: Floats) -> Floats:
        """Return ψ, the spread of each column's score over its spread for Poisson counts.

        These are the plug-in loadings of Belloni, Chen, Chernozhukov and Hansen (2012).
        """
        variance = centred_squares(block, self.shares, column_means)
        return np.maximum(np.sqrt(variance), self.least_loading)


def centred_squares(block: Design, weight: Floats, centre: Floats | None = None) -> Floats:
    """Return Σ weight·(z − centre)² for each column, by default about its weighted mean."""
    first, second = block.sums(weight, weight)
    centre = first / weight.sum() if centre is None else centre
    return np.maximum(second - centre * (2 * first - centre * weight.sum()), 0.0)


def overdispersed_likelihood(y: Floats, mean: Floats, weight: Floats) -> float:
    """Return the negative binomial log-likelihood of these means, at the size that suits them."""
    counted = y > 0
    counts, means, weights = y[counted], mean[counted], weight[counted]
    values, which = np.unique(counts, return_inverse=True)
    totals = np.bincount(which, weights)

    def loss(log_size: float) -> float:
        size = np.exp(log_size)
        return float(
            size * (weight @ np.log1p(mean / size))
            + (weights * counts) @ np.log1p(size / means)
            + totals @ (betaln(values, size) + np.log(values))
        )

    # From far beyond any real overdispersion to a variance within 1% of Poisson's.
    bounds = (-10.0, np.log(100 * max(y.max(), 1.0)))
    return -float(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3}).fun)

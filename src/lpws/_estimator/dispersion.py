"""How much more the counts vary than Poisson counts would."""

import numpy as np
from scipy.special import betaln

from lpws._core.arrays import Floats


def pearson_shares(y: Floats, mean: Floats, weight: Floats, n_parameters: int) -> Floats:
    """Return each row's part of Pearson's estimate of the variance over the mean."""
    return weight * (y - mean) ** 2 / mean / max(weight.sum() - n_parameters, 1.0)


def overdispersed_likelihood(y: Floats, mean: Floats, weight: Floats) -> float:
    """Return the negative binomial log-likelihood of these means, at the size that suits them."""
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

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

"""The whole fit, on arrays. The command calls it directly, to spare importing scikit-learn."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lpws._core.arrays import Floats, Indices, Mask, Matrix
from lpws._core.checks import as_vector
from lpws._core.design import as_design
from lpws._core.levels import N_DRAWS, asymptotic_quantile, simulated_quantile
from lpws._core.problem import Problem
from lpws._core.solve import require_a_count
from lpws._estimator import inputs
from lpws._estimator.columns import Standardised, standardise
from lpws._estimator.dispersion import pearson_shares
from lpws._estimator.finish import finish
from lpws._estimator.likelihood import deviance_explained, poisson_mean
from lpws._estimator.selection import MAX_ROUNDS, select
from lpws._estimator.settings import Settings


@dataclass(frozen=True)
class Estimate:
    """What ``LPWSRegressor`` publishes under the same names, and why a fit did not converge."""

    coef: Floats
    intercept: float
    lam: float
    dispersion: float
    deviance_explained: float
    kkt: float
    n_iter: int
    separated: Indices
    failure: str
    """Empty if it converged."""


def estimate(
    X: Matrix,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    exposure: ArrayLike | None,
    kept: Mask,
    settings: Settings,
) -> Estimate:
    """Select columns of X and estimate their effects, in the units of X."""
    raw = as_design(X)
    y = as_vector("y", y, raw.shape[0])
    exposure = inputs.as_exposure(exposure, len(y))
    weight = inputs.frequency_weights(sample_weight, y, exposure)

    centre = bool(settings.fit_intercept)
    columns = standardise(
        raw, weight / weight.sum(), kept, centre=centre, prefer_wide=not settings.standardize
    )
    design = columns.design
    offset = np.log(np.where(exposure > 0, exposure, exposure.max()))
    problem = Problem(design, y, weight, offset, centre)
    require_a_count(problem)
    level = _level(columns, weight, np.flatnonzero(columns.usable & ~kept), settings)
    lam = np.where(kept, 0.0, level / (1.0 if settings.standardize else design.scale))
    selection = select(problem, columns, lam, settings)
    solution = selection.solution
    support = np.flatnonzero((solution.coef != 0) | (columns.usable & (lam == 0)))
    model = finish(problem, selection, support, refit=settings.refit)

    mean, n_parameters = poisson_mean(model.eta), int(np.count_nonzero(model.coef)) + centre
    coef = model.coef / design.scale
    checks = {
        f"the selection still changed after {MAX_ROUNDS} rounds": selection.settled,
        f"the relative KKT residual is {solution.kkt:.1e}": solution.converged,
        "the refit on the selected columns did not converge": model.converged,
    }
    failures = "; ".join(words for words, passed in checks.items() if not passed)
    advice = "Look for extreme counts or nearly collinear kept columns, or raise c."
    return Estimate(
        coef=coef,
        intercept=float(model.intercept - design.shift @ coef),
        lam=level,
        dispersion=float(pearson_shares(y, mean, weight, n_parameters).sum()),
        deviance_explained=deviance_explained(y, mean, weight, exposure),
        kkt=solution.kkt,
        n_iter=selection.n_rounds,
        separated=model.separated,
        failure=failures and f"{failures}. {advice}",
    )


def expected_counts(
    X: Matrix, coef: Floats, intercept: float, exposure: ArrayLike | None
) -> Floats:
    """Return each row's mean under a fitted model."""
    rate = np.exp(as_design(X).dot(coef) + intercept)
    return rate * inputs.as_exposure(exposure, len(rate))


def _level(columns: Standardised, weight: Floats, candidates: Indices, settings: Settings) -> float:
    if not isinstance(settings.lam, str):
        return float(settings.lam)
    n, significance = weight.sum(), settings.significance
    if settings.lam == "asymptotic" or not len(candidates):
        return settings.c * asymptotic_quantile(n, max(len(candidates), 1), significance)
    rng = np.random.default_rng(settings.random_state)

    def residuals(size: int) -> Floats:
        draws = rng.standard_normal((size, len(weight))) * np.sqrt(weight) / n
        return draws - settings.fit_intercept * np.outer(draws.sum(axis=1), weight / n)

    n_draws = max(N_DRAWS, int(10 / significance))
    block = columns.design.take(candidates)
    return settings.c * simulated_quantile(block, residuals, significance, n_draws)

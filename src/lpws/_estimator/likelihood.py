"""The unpenalised Poisson fit on a set of columns, by Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack, lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import xlogy

from lpws._core.arrays import Floats, Indices
from lpws._core.problem import Problem, tolerable_drift

_MAX_STEPS = 200
_MAX_ETA = 300.0
# Beyond this many columns the Hessian is not formed, and conjugate gradients give the step.
_MAX_HESSIAN_COLUMNS = 2000
# Rough work does without it sooner: once it costs this many passes over the columns.
MAX_GRAM_COST = 100
_DEPENDENT_PIVOT = 1e-12


@dataclass(frozen=True)
class PoissonFit:
    """The coefficients, with the intercept last, and the fitted means."""

    theta: Floats
    mean: Floats
    converged: bool


def poisson_mean(eta: Floats) -> Floats:
    """Return exp(η), kept finite and above zero."""
    return np.exp(np.clip(eta, -_MAX_ETA, _MAX_ETA))


def fit_poisson(problem: Problem, start: Floats, *, rough: bool = False) -> PoissonFit:
    """Maximise the likelihood under frequency weights, from the coefficients ``start``.

    A ``rough`` fit is only good for its residuals. It stops within a fraction of a standard
    error, and so it copes with dependent or separating columns.
    """
    design, y, weight = problem.design, problem.y, problem.weight
    theta = np.append(start, 0.0)
    eta = design.dot(start) + problem.offset
    if problem.fit_intercept:
        theta[-1] = total_matching_shift(eta, y, weight)
        eta += theta[-1]
    mean, drift, decrement = poisson_mean(eta), np.inf, 0.0
    for _ in range(_MAX_STEPS):
        residual = weight * (y - mean)
        score = np.append(design.correlate(residual), residual.sum() * problem.fit_intercept)
        if drift > tolerable_drift(len(start)):
            invert, drift = _inverse_hessian(problem, weight * mean, rough), 0.0
        step = invert(score)
        move = np.where(weight > 0, design.dot(step[:-1]) + step[-1], 0.0)
        # The squared length of the step, in standard errors.
        decrement, reach = float(score @ step), float(np.abs(move).max())
        length = _step_length(move, reach, weight * mean, decrement)
        theta += length * step
        eta += length * move
        mean, drift = poisson_mean(eta), drift + length * reach
        if length == 0 or reach < 1e-9 or decrement < 1e-18 * len(y):
            break
        if rough and (decrement < 0.01 or reach < 0.1):
            break
    return PoissonFit(theta, mean, abs(decrement) < 1e-6 or reach < 1e-7)


def total_matching_shift(eta: Floats, y: Floats, weight: Floats) -> float:
    """Return the constant that, added to η, makes the fitted total equal the observed one."""
    top = eta.max(where=weight > 0, initial=-np.inf)
    return float(np.log(weight @ y) - top - np.log(weight @ np.exp(np.minimum(eta - top, 0.0))))


def deviance(y: Floats, mean: Floats, weight: Floats) -> float:
    """Return the Poisson deviance, in a form that keeps its digits for huge counts."""
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = (mean - y) / y
        near = y * (excess - np.log1p(excess))
        rows = np.where(np.abs(excess) < 0.5, near, mean - y + xlogy(y, y) - xlogy(y, mean))
    return 2 * float(weight @ np.where(weight > 0, rows, 0.0))


def deviance_explained(
    y: Floats, mean: Floats, weight: Floats, exposure: Floats | None = None
) -> float:
    """Return D², against the model in which every row has the same rate."""
    exposure = np.ones(len(y)) if exposure is None else exposure
    rate = (weight @ y) / (weight @ exposure) if weight @ y else 0.0
    fitted, null = deviance(y, mean, weight), deviance(y, rate * exposure, weight)
    negligible = 1e-20 * (weight @ y)
    return 1 - fitted / null if null > negligible else float(fitted <= negligible)


def independent_columns(problem: Problem) -> Indices:
    """Return columns that span the same space as all of them, given the intercept."""
    k = problem.design.shape[1]
    if not 1 < k <= _MAX_HESSIAN_COLUMNS:
        return np.arange(k)
    gram = problem.design.gram(problem.weight / problem.weight.sum(), np.arange(k))
    covariance = gram[:k, :k] - problem.fit_intercept * np.outer(gram[k, :k], gram[k, :k])
    _, pivots, rank, _ = lapack.dpstrf(covariance, tol=_DEPENDENT_PIVOT)
    return np.sort(pivots[:rank] - 1).astype(np.intp)


def _step_length(move: Floats, reach: float, h: Floats, decrement: float) -> float:
    """Return a length that satisfies Armijo's rule, or 0 if the step does not descend."""
    if not (decrement > 0 and reach < np.inf):
        return 0.0
    # The loss changes by Σ h·(expm1(Δη) − Δη) − length·decrement, which is negative if |Δη| < 1.
    length = min(1.0, 10 / max(move.max(), 1.0))
    while length * reach > 1:
        if h @ (np.expm1(length * move) - length * move) < 0.9 * length * decrement:
            break
        length /= 2
    return length


def _inverse_hessian(problem: Problem, h: Floats, rough: bool) -> Callable[[Floats], Floats]:
    """Return a function that maps the score to the Newton step."""
    design = problem.design
    k = design.shape[1]
    if k > _MAX_HESSIAN_COLUMNS or (rough and design.gram_cost(k) > MAX_GRAM_COST):
        return partial(_conjugate_gradients, problem, h)
    hessian = design.gram(h, np.arange(k))
    if not problem.fit_intercept:
        hessian[k, :k] = hessian[:k, k] = 0.0
    size = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
    ridge = 1e-10 if rough else 1e-15
    factors = lu_factor(hessian / np.outer(size, size) + ridge * np.eye(k + 1))
    return lambda score: lu_solve(factors, score / size) / size


def _conjugate_gradients(problem: Problem, h: Floats, score: Floats) -> Floats:
    design, free = problem.design, float(problem.fit_intercept)
    size = np.sqrt(np.append(design.sums(h, h)[1], h.sum()))

    def product(scaled: Floats) -> Floats:
        step = scaled / size
        move = h * (design.dot(step[:-1]) + free * step[-1])
        return np.append(design.correlate(move), free * move.sum()) / size + 1e-10 * scaled

    operator = LinearOperator((len(size), len(size)), product, dtype=np.float64)
    return cg(operator, score / size, rtol=1e-3, maxiter=1000)[0] / size

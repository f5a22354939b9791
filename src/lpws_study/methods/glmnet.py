"""The baseline: glmnet's ℓ1-penalised Poisson likelihood, from the port or from R."""

from types import ModuleType

import numpy as np

from lpws._core.levels import asymptotic_quantile
from lpws_study.glmnet import port, r
from lpws_study.records import Floats, Outcome, Replicate, stream

_BACKENDS: dict[str, ModuleType] = {"port": port, "r": r}


def path(replicate: Replicate, *, glmnet_backend: str, fit_intercept: bool = True) -> Outcome:
    """The whole default path. It names no single model, so only its convergence is recorded."""
    fit = _BACKENDS[glmnet_backend].fit(*_arrays(replicate), intercept=fit_intercept)
    return Outcome(converged=fit.converged, note=fit.note)


def single_lambda(
    replicate: Replicate, *, glmnet_backend: str, c: float, significance: float
) -> Outcome:
    """One fit, from a cold start, at the λ of LPWS's asymptotic rule."""
    X, y = _arrays(replicate)
    lam = c * asymptotic_quantile(len(y), X.shape[1], significance)
    return _BACKENDS[glmnet_backend].fit(X, y, lam=lam)


def cross_validated(
    replicate: Replicate, *, glmnet_backend: str, folds: int, lambda_min_ratio: float | None = None
) -> dict[str, Outcome]:
    """cv.glmnet at ``lambda.min`` and ``lambda.1se``. The folds do not depend on the backend."""
    X, y = _arrays(replicate)
    fold_of_row = stream(replicate.seed, "folds").permutation(np.arange(len(y)) % folds)
    at_min, at_1se = _BACKENDS[glmnet_backend].cross_validate(X, y, fold_of_row, lambda_min_ratio)
    return {"min": at_min, "1se": at_1se}


def _arrays(replicate: Replicate) -> tuple[Floats, Floats]:
    if replicate.train.exposure is not None:
        raise ValueError(
            "glmnet is run without offsets, which the port lacks, so it cannot take exposures: "
            "set this method to null in the scenario's `methods`"
        )
    return replicate.train.design(), replicate.train.y

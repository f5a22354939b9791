"""The library's fits."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from lpws import ConvergenceWarning, NoMinimiserError, SeparationWarning, penalty_level, solve
from lpws_study.records import Outcome, Replicate, stream


def paper(
    replicate: Replicate,
    *,
    rule: Literal["asymptotic", "gaussian", "exact"],
    c: float,
    significance: float,
    solver: Literal["newton", "owlqn"],
    tol: float,
    n_draws: int = 1000,
) -> Outcome:
    """The paper's estimator: one ℓ1 fit, with no intercept, at a λ chosen in advance."""
    train = replicate.train
    X = train.design()
    lam = penalty_level(
        X,
        rule,
        c=c,
        significance=significance,
        random_state=stream(replicate.seed, "level"),
        rate=train.rate if rule == "exact" else None,
        n_draws=n_draws,
    )
    with _notes() as notes:
        fit = solve(X, train.y, lam, offset=train.offset, solver=solver, tol=tol)
    measures = {"lam": lam, "kkt": fit.kkt}
    return Outcome(fit.coef, fit.intercept, fit.converged, "; ".join(notes), measures)


def regressor(
    replicate: Replicate,
    *,
    significance: float,
    c: float | None = None,
    penalty: str | None = None,
    dispersion: str | None = None,
    refit: bool | None = None,
    solver: str | None = None,
) -> Outcome:
    """``LPWSRegressor``, with its own defaults for whatever the config does not set."""
    from lpws import LPWSRegressor

    given = {"c": c, "penalty": penalty, "dispersion": dispersion, "refit": refit, "solver": solver}
    model = LPWSRegressor(significance=significance)
    model.set_params(**{name: value for name, value in given.items() if value is not None})
    train = replicate.train
    try:
        with _notes() as notes:
            model.fit(train.design(), train.y, exposure=train.exposure)
    except NoMinimiserError as error:
        return Outcome(converged=False, note=str(error))
    return Outcome(model.coef_, model.intercept_, model.converged_, "; ".join(notes))


@contextmanager
def _notes() -> Iterator[list[str]]:
    """Collect the library's warnings about a fit, and let all others through."""
    about_the_fit = (ConvergenceWarning, SeparationWarning)
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in about_the_fit:
            warnings.simplefilter("always", category)
        yield notes
    for warning in caught:
        if issubclass(warning.category, about_the_fit):
            notes.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=2)

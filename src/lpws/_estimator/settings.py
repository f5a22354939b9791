"""The estimator's parameters, checked."""

from dataclasses import dataclass

import numpy as np

from lpws._core.arrays import Seed
from lpws._core.checks import check_between, check_choice
from lpws._core.solve import SOLVERS


@dataclass(frozen=True)
class Settings:
    """Every parameter of ``LPWSRegressor`` but ``keep``, which depends on the data."""

    lam: str | float
    c: float
    significance: float
    penalty: str
    dispersion: str
    refit: bool
    fit_intercept: bool
    standardize: bool
    solver: str
    random_state: Seed

    def __post_init__(self) -> None:
        if isinstance(self.lam, str):
            check_choice("lam, unless it is a number,", self.lam, ("asymptotic", "gaussian"))
        elif np.ndim(self.lam) or self.lam != 0:
            check_between("lam, unless it is 0 or a rule,", self.lam, 0)
        check_between("c", self.c, 0)
        check_between("significance", self.significance, 0, 1)
        check_choice("penalty", self.penalty, ("mcp", "l1"))
        check_choice("dispersion", self.dispersion, ("robust", "poisson"))
        check_choice("solver", self.solver, SOLVERS)
        for name in ("refit", "fit_intercept", "standardize"):
            check_choice(name, getattr(self, name), (True, False))

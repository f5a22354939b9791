"""A reference that is told which columns matter."""

import numpy as np

from lpws_study.records import Outcome, Replicate


def true_support(replicate: Replicate) -> Outcome:
    """The Poisson maximum likelihood fit, with an intercept, on all but the noise columns."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    train, support = replicate.train, ~replicate.noise
    if not train.y.any():
        return Outcome(converged=False, note="every count is zero")
    columns = np.column_stack([np.ones(len(train.y)), train.design()[:, support]])
    fit = GLM(train.y, columns, family=Poisson(), offset=train.offset).fit()
    coef = np.zeros(len(support))
    coef[support] = fit.params[1:]
    return Outcome(coef, fit.params[0], fit.converged)

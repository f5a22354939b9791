"""How good a fit is."""

import numpy as np
from scipy.special import kl_div

from lpws_study.records import Floats, Outcome, Replicate


def measure(replicate: Replicate, outcome: Outcome, X_test: Floats | None) -> dict[str, float]:
    """Return every measure that the replicate's truth and held-out rows allow."""
    if outcome.coef is None:
        return {}
    selected = outcome.coef != 0
    found = {"selected": selected.sum(), "false": selected[replicate.noise].sum()}
    if replicate.coef is not None:
        found["missed"] = np.sum(~selected & ~replicate.noise)
        found["l1_error"] = np.abs(outcome.coef - replicate.coef).sum()
        found["l1_error_of_zero"] = np.abs(replicate.coef).sum()
    if replicate.test is not None and X_test is not None:
        mean = np.exp(outcome.intercept + X_test @ outcome.coef + replicate.test.offset)
        found["deviance"] = 2 * kl_div(replicate.test.y, mean).mean()
    return found

"""The warnings and errors that callers may want to catch by name."""


class ConvergenceWarning(UserWarning):
    """A fit was returned although it misses its KKT certificate."""


class SeparationWarning(UserWarning):
    """Some terms occur only with zero counts, so the data do not bound their coefficients."""


class NoMinimiserError(ValueError):
    """The objective keeps falling as some coefficients go to infinity."""

"""The CSV outputs, with numbers in full precision."""

import csv
import io
import math

import numpy as np

from lpws._model.model import Model
from lpws._report.findings import rate_ratio

INTERCEPT = "(intercept)"


def coefficients_csv(model: Model) -> str:
    text = io.StringIO()
    text.write("term,coefficient,rate_ratio\n")
    rows = [(INTERCEPT, model.intercept), *((term.name, term.coefficient) for term in model.terms)]
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(
        (_as_text(name), coefficient, rate_ratio(coefficient)) for name, coefficient in rows
    )
    return text.getvalue()


def predictions_csv(predictions: np.ndarray) -> str:
    # An empty cell would be a blank line, which most readers skip, shifting every later row.
    lines = ("NA" if math.isnan(value) else repr(value) for value in predictions.tolist())
    return "prediction\n" + "\n".join(lines) + "\n"


def _as_text(name: str) -> str:
    """Stop a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "＝", "＋", "－", "＠")) else name

"""A run's tables and config, as the report reads them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


class NotRun(LookupError):
    """The config left out a scenario or a method that a statement is about."""


@dataclass(frozen=True)
class Results:
    tables: Mapping[str, pd.DataFrame]
    config: Mapping[str, Any]

    @property
    def criteria(self) -> Mapping[str, float]:
        return self.config["criteria"]

    def rows(self, experiment: str, **equal: object) -> pd.DataFrame:
        """Return the rows of a table that have the given values, of which there must be some."""
        table = self.tables[experiment]
        for column, value in equal.items():
            table = table[table[column] == value]
        if table.empty:
            raise NotRun(f"{experiment} has no row with {equal}")
        return table

    def paired(self, experiment: str, column: str, *methods: str) -> pd.DataFrame:
        """Return a column for each method, in the scenarios where all of them were run."""
        parts = {m: self.rows(experiment, method=m).set_index("scenario")[column] for m in methods}
        return pd.concat(parts, axis="columns", join="inner")

    def median_errors(self, *methods: str) -> list[float]:
        """Return figure 3's medians. A fit that gave no model counts as infinitely wrong."""
        errors = (self.rows("errors", method=method)["l1_error"] for method in methods)
        return [float(error.fillna(float("inf")).median()) for error in errors]

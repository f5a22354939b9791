"""The report's settings and tables, as text that is ready to print."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from lpws_study.labels import method_label, scenario_label
from lpws_study.report.results import Results

# For each printed table: the column that it spreads over the methods, and how a cell reads.
_CELLS = {
    "success_rates": ("scale", "{converged}"),
    "coverage": ("scenario", "{coverage:.3f}"),
    "scenarios": ("scenario", "{median_l1_error:.2f} / {mean_false:.1f} / {mean_missed:.1f}"),
    "no_signal": ("scenario", "{share:.1%}"),
    "real_data": ("scenario", "{mean_deviance:.3f} / {mean_false:.1f}"),
}


def printed_tables(results: Results) -> dict[str, list[list[str]]]:
    """Return tables as rows of cells, with the header first."""
    return {name: _spread(results.rows(name), *cell) for name, cell in _CELLS.items()}


def settings(results: Results) -> dict[str, dict[str, Any]]:
    """Describe each experiment's data and methods, from the config that was run."""
    described = {}
    for name, experiment in results.config["experiments"].items():
        scenarios = experiment.get("scenarios") or {"": experiment["scenario"]}
        described[name] = {
            "replicates": experiment["replicates"],
            "scenarios": _entries(scenarios, scenario_label),
            "methods": _entries(experiment["methods"], str),
        }
    return described


def path_ends(results: Results) -> str:
    """Count the cross-validated fits whose ``lambda.min`` was the last on the path."""
    names = ("scenarios", "no_signal", "real_data")
    rows = pd.concat(results.rows(name) for name in names).query("method == 'glmnet_min'")
    return f"{rows['at_path_end'].sum():.0f} of {rows['replicates'].sum()}"


def _spread(table: pd.DataFrame, index: str, cell: str) -> list[list[str]]:
    cells = {(row[index], row["method"]): cell.format_map(row) for _, row in table.iterrows()}
    methods = table["method"].unique()
    label = scenario_label if index == "scenario" else "{:g}".format
    body = [
        [label(key), *(cells.get((key, method), "not run") for method in methods)]
        for key in table[index].unique()
    ]
    return [[index.capitalize(), *map(method_label, methods)], *body]


def _entries(entries: Mapping[str, Any], label: Callable[[str], str]) -> list[list[str]]:
    return [[label(name), _options(entry)] for name, entry in entries.items() if entry is not None]


def _options(entry: Mapping[str, Any]) -> str:
    parts = []
    for key, value in entry.items():
        if key == "methods":
            parts += [
                f"no {name}" if change is None else f"{name} with {_options(change)}"
                for name, change in value.items()
            ]
        elif isinstance(value, list):
            parts.append(f"{key} in {{{', '.join(map(str, value))}}}")
        elif key != "function" and value is not None:
            parts.append(f"{key} {value}")
    return ", ".join(parts)

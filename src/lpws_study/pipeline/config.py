"""Check the config, and resolve its entries into calls."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

import yaml
from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from lpws_study.pipeline.grid import grid_points
from lpws_study.pipeline.sources import ROOT, signatures

# Top-level keys that reach every method with a parameter of the same name.
_SHARED = ("significance", "glmnet_backend")
# The experiments with one scenario, and the options that their figures can spread along an axis.
_AXES = {
    "success_rates": ["scale"],
    "solutions": [],
    "errors": [],
    "pivotality": ["scale"],
    "rate": ["n", "p", "s"],
}


class ConfigError(ValueError):
    """A config value cannot be used. The message names its key."""


@dataclass(frozen=True)
class Call:
    """A function, as ``module:name``, and its keyword arguments."""

    function: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Scenario:
    """A source of data, and the methods to run on it."""

    data: Call
    replicates: int
    methods: dict[str, Call]


def check_config(config: Mapping[str, Any], root: Path) -> dict[str, Any]:
    """Return the config with its numbers as numbers, once it has passed the workflow's schema."""
    schema = _read(root / "workflow/schemas/config.schema.yaml")
    checked = {
        key: value if key == "datasets" else _numbers(value, key) for key, value in config.items()
    }
    validator = Draft202012Validator(schema)
    errors = list(validator.iter_errors(checked))
    # A misspelt key is the cause of the missing one that comes with it.
    error = best_match([e for e in errors if e.validator == "additionalProperties"] or errors)
    if error is not None:
        where = ".".join(map(str, error.absolute_path))
        if error.validator == "additionalProperties":
            part: Any = error.schema
            _require_known(where, error.instance, part["properties"])
        refuse(where, error.message)
    _check_removals(checked, _read(root / "config/config.yaml"))
    return checked


def resolve_experiments(config: Mapping[str, Any]) -> dict[str, dict[str, Scenario]]:
    """Return each experiment's scenarios. An entry set to null is left out."""
    resolved = {}
    for name, experiment in config["experiments"].items():
        where = f"experiments.{name}"
        if name in _AXES:
            for key, value in experiment["scenario"].items():
                if isinstance(value, list) and key not in _AXES[name]:
                    refuse(f"{where}.scenario.{key}", "this experiment takes one value, not a list")
            entries = {"main": (f"{where}.scenario", experiment["scenario"])}
        else:
            live = _live(experiment["scenarios"], f"{where}.scenarios")
            entries = {key: (f"{where}.scenarios.{key}", entry) for key, entry in live.items()}
        resolved[name] = {
            key: _scenario(config, name, place, entry) for key, (place, entry) in entries.items()
        }
    return resolved


def refuse(key: str, reason: str) -> NoReturn:
    raise ConfigError(f"config key {key}: {reason}" if key else f"config: {reason}")


def _read(path: Path) -> Any:
    return yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _check_removals(config: Mapping[str, Any], default: Mapping[str, Any]) -> None:
    """A misspelt name set to null would remove nothing, and say nothing."""
    lists = {"datasets": (config["datasets"], default["datasets"])}
    for name, experiment in config["experiments"].items():
        for kind in experiment.keys() & {"scenarios", "methods"}:
            entries = experiment[kind], default["experiments"][name][kind]
            lists[f"experiments.{name}.{kind}"] = entries
    for where, (given, known) in lists.items():
        _require_known(where, [name for name, entry in given.items() if entry is None], known)


def _scenario(config: Mapping[str, Any], name: str, where: str, entry: dict[str, Any]) -> Scenario:
    experiment = config["experiments"][name]
    changes = entry.get("methods", {})
    _require_known(f"{where}.methods", changes, experiment["methods"])
    given = {key: value for key, value in entry.items() if key != "methods"}
    data = _call(where, given, _catalogue("scenarios"), {})
    settings = [{**data.options, **point} for point in grid_points(data.options)]
    for setting in settings:
        if setting.get("s", 0) > setting.get("p", math.inf):
            refuse(f"{where}.s", f"{setting['s']} is more than p, which is {setting['p']}")

    methods = {}
    shared = {key: config[key] for key in _SHARED}
    for key, method in _live(experiment["methods"], f"experiments.{name}.methods").items():
        place = f"experiments.{name}.methods.{key}"
        call = _call(place, method, _catalogue("methods"), shared)
        if (change := changes.get(key, {})) is None:
            continue
        if change:
            place = f"{where}.methods.{key}"
            call = _call(place, {**method, **change}, _catalogue("methods"), shared)
        for setting in settings:
            _check_method(place, call, setting)
        methods[key] = call
    return Scenario(data, experiment["replicates"], _live(methods, f"{where}.methods"))


def _check_method(where: str, method: Call, setting: Mapping[str, Any]) -> None:
    """Refuse what the schema cannot: values that are wrong only together."""
    options = method.options
    if options.get("folds", 0) > setting.get("n", math.inf):
        refuse(f"{where}.folds", f"{options['folds']} is more than the {setting['n']} rows")
    if options.get("n_draws", math.inf) * options.get("significance", 1) < 1:
        refuse(f"{where}.n_draws", "it takes at least 1/significance draws to reach that quantile")
    if ".theory:" in method.function and "c" in options:
        if options["c"] <= 1:
            refuse(f"{where}.c", "the theorem needs c > 1")
        if not (setting.get("s") and setting.get("scale", 1)):
            refuse(where, "the theorem needs a scenario with s and scale above 0")
    if ".glmnet:" in method.function and setting.get("exposure_spread"):
        refuse(where, "glmnet is run without offsets: set it to null in this scenario's methods")


def _call(
    where: str, entry: Mapping[str, Any], catalogue: Mapping[str, str], shared: Mapping[str, Any]
) -> Call:
    name = entry.get("function", "")
    if name not in catalogue:
        refuse(f"{where}.function", f"{name!r} is not one of {', '.join(catalogue)}")
    module, function = catalogue[name].split(":")
    parameters = signatures(module)[function]
    _require_known(where, entry, ["function", *parameters])
    options = {key: value for key, value in {**shared, **entry}.items() if key in parameters}
    options = {key: options[key] for key in sorted(options) if options[key] is not None}
    for key, required in parameters.items():
        if required and key not in options:
            refuse(f"{where}.{key}", f"missing, and {name} needs it")
    return Call(catalogue[name], options)


def _catalogue(kind: str) -> dict[str, str]:
    """Map the names that a config may give as ``function`` to ``module:name``."""
    if kind == "scenarios":
        modules = {"": "lpws_study.scenarios"}
    else:
        files = sorted((ROOT / "lpws_study" / "methods").glob("[a-z]*.py"))
        modules = {f"{file.stem}.": f"lpws_study.methods.{file.stem}" for file in files}
    return {
        prefix + name: f"{module}:{name}"
        for prefix, module in modules.items()
        for name in signatures(module)
    }


def _live(entries: Mapping[str, Any], where: str) -> dict[str, Any]:
    live = {name: entry for name, entry in entries.items() if entry is not None}
    if not live:
        refuse(where, "at least one entry must be left")
    return live


def _require_known(where: str, keys: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for key in keys:
        if key not in known:
            close = get_close_matches(str(key), known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Expected: {', '.join(known)}."
            refuse(f"{where}.{key}" if where else key, f"unknown. {hint}")


def _numbers(value: Any, where: str) -> Any:
    """Read scalars that arrive as text, as those nested in ``--config`` and YAML's 1e-3 do."""
    if isinstance(value, Mapping):
        return {key: _numbers(item, f"{where}.{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [_numbers(item, where) for item in value]
    if isinstance(value, str):
        try:
            value = int(value) if value.isdecimal() else float(value)
        except ValueError:
            return {"null": None, "true": True, "false": False}.get(value.lower(), value)
    if isinstance(value, float) and not math.isfinite(value):
        refuse(where, f"{value} is not a finite number")
    return int(value) if isinstance(value, float) and value.is_integer() else value

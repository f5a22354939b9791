"""Which jobs there are, and the parameters that decide when each must run again."""

import math
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

from lpws_study.pipeline.config import Scenario, check_config, refuse, resolve_experiments
from lpws_study.pipeline.grid import grid_points
from lpws_study.pipeline.sources import code_digest, file_digest, library_digest

DATA = "results/work/{experiment}/{scenario}/{start}-{stop}/data.pickle"
FITS = "results/work/{experiment}/{scenario}/{start}-{stop}/{family}.{method}.pickle"

_STAGES = "lpws_study.pipeline.stages"
_SOLVERS = {"newton": "lpws._core.newton", "owlqn": "lpws._core.owlqn"}
_BACKENDS = {"port": "lpws_study.glmnet.port", "r": "lpws_study.glmnet.r"}


@dataclass(frozen=True)
class Plan:
    """A checked config. Each method answers for one job, given its wildcards."""

    config: dict[str, Any]
    experiments: dict[str, dict[str, Scenario]]
    glmnet_version: str

    @property
    def datasets(self) -> list[str]:
        return [name for name, entry in self.config["datasets"].items() if entry is not None]

    def chunk(self, experiment: str, scenario: str, start: str, stop: str) -> dict[str, Any]:
        data = self.experiments[experiment][scenario].data
        return {
            "seed": self.config["seed"],
            "experiment": experiment,
            "scenario": scenario,
            "start": int(start),
            "stop": int(stop),
            **asdict(data),
            "code": code_digest(f"{_STAGES}:generate", data.function),
            "versions": _versions("numpy"),
        }

    def method(self, experiment: str, scenario: str, name: str) -> dict[str, Any]:
        call = self.experiments[experiment][scenario].methods[name]
        used = (call.options.get("solver", "newton"), call.options.get("glmnet_backend"))
        unused = tuple(module for key, module in (_SOLVERS | _BACKENDS).items() if key not in used)
        return {
            "name": name,
            **asdict(call),
            "code": code_digest(f"{_STAGES}:fit", call.function, without=unused),
            "versions": self.glmnet_version if used[1] else _versions("numba", "pylbfgs", "scipy"),
        }

    def chunks(self, experiment: str) -> dict[str, list[str]]:
        """Map each of an experiment's data files to the files of its fits."""
        files = {}
        for name, scenario in self.experiments[experiment].items():
            size = scenario.replicates * len(grid_points(scenario.data.options))
            count = math.ceil(size / self.config["chunk_size"])
            for start, stop in pairwise(size * k // count for k in range(count + 1)):
                place = {"experiment": experiment, "scenario": name, "start": start, "stop": stop}
                files[DATA.format(**place)] = [
                    FITS.format(**place, family=_family(call.function), method=method)
                    for method, call in scenario.methods.items()
                ]
        return files

    def table(self, experiment: str) -> dict[str, Any]:
        function = f"lpws_study.tables:{experiment}"
        code = code_digest(f"{_STAGES}:tabulate", function)
        return {"function": function, "chunks": self.chunks(experiment), "code": code}

    def figure(self, experiment: str) -> dict[str, Any]:
        function = f"lpws_study.figures.{experiment}:draw"
        code = code_digest("lpws_study.figures.render:render", function)
        # Only the figure of coverage has a line at 1 − α.
        nominal = experiment == "coverage"
        options = {"significance": self.config["significance"]} if nominal else {}
        return {"function": function, "options": options, "code": code}

    def paper(self) -> dict[str, Any]:
        config = {k: v for k, v in self.config.items() if k not in ("chunk_size", "datasets")}
        return {"config": config, "code": code_digest("lpws_study.report.build:build")}

    def dataset(self, name: str) -> dict[str, Any]:
        """Describe a user's table by its contents.

        It cannot be a rule's input, since Snakemake would read braces in its path as wildcards.
        """
        entry = self.config["datasets"][name]
        path = Path(entry["path"]).expanduser()
        if not path.is_file():
            refuse(f"datasets.{name}.path", f"{path} is not a file (looking from {Path.cwd()})")
        return {**entry, "path": str(path), "data": file_digest([path]), "code": library_digest()}


def make_plan(config: dict[str, Any], root: Path) -> Plan:
    """Check everything that can be checked before a job starts."""
    config = check_config(config, root)
    experiments = resolve_experiments(config)
    if config["glmnet_backend"] == "port":
        return Plan(config, experiments, _versions("glmnet-rs"))
    from lpws_study.glmnet import r

    try:
        return Plan(config, experiments, r.version())
    except RuntimeError as error:
        refuse("glmnet_backend", str(error))


def _family(function: str) -> str:
    return function.split(":")[0].rsplit(".", 1)[1]


@cache
def _versions(*packages: str) -> str:
    return ", ".join(f"{package} {version(package)}" for package in packages)

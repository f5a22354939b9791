"""Record what a run was given."""

import platform
from importlib.metadata import distributions
from pathlib import Path

import yaml

from lpws_study.pipeline.files import staged
from lpws_study.pipeline.plan import Plan


def record_run(plan: Plan, folder: Path) -> None:
    """Write the merged config, and the version of every installed package."""
    installed = {
        meta["Name"].lower(): meta["Version"] for d in distributions() if (meta := d.metadata)
    }
    versions = {
        "python": platform.python_version(),
        "platform": platform.platform(),
        "glmnet": plan.glmnet_version,
        "packages": dict(sorted(installed.items())),
    }
    for name, content in (("config.yaml", plan.config), ("versions.yaml", versions)):
        with staged(folder / name) as path:
            path.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")

import sys

import yaml

from lpws_study.pipeline.config import ConfigError
from lpws_study.pipeline.interpreter import make_shell_safe
from lpws_study.pipeline.plan import DATA, FITS, make_plan
from lpws_study.pipeline.provenance import record_run
from lpws_study.pipeline.sources import library_digest

make_shell_safe()

try:
    PLAN = make_plan(config, ROOT)
except ConfigError as error:
    sys.exit(f"Error in {error}")

EXPERIMENTS = list(PLAN.experiments)
CAPTIONS = yaml.safe_load((ROOT / "paper/captions.yaml").read_bytes())
# Every rule runs in the environment that Snakemake itself runs in, which this file describes.
ENVIRONMENT = str(ROOT / "environment.yml")


wildcard_constraints:
    experiment="|".join(EXPERIMENTS),
    scenario=r"[\w-]+",
    method=r"[\w-]+",
    start=r"\d+",
    stop=r"\d+",


def growing(first):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: first * 2 ** (attempt - 1)


def glmnet_priority(wildcards):
    """Start the longest jobs first. The longest of all are the cold starts that fail."""
    scenario = PLAN.experiments[wildcards.experiment][wildcards.scenario]
    return 2 if scenario.methods[wildcards.method].function.endswith(":single_lambda") else 1


def log_of(output):
    return output.replace("results/work", "results/logs").replace(".pickle", ".log")


def figure_files(*experiments):
    return expand("results/figures/{name}.{suffix}", name=experiments, suffix=["pdf", "png"])

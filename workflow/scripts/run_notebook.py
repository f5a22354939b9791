from typing import TYPE_CHECKING

from lpws_study.pipeline.files import logged
from lpws_study.pipeline.notebooks import execute

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    execute(snakemake.input[0], snakemake.output[0])

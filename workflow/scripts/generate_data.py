from typing import TYPE_CHECKING

from lpws_study.pipeline.files import logged
from lpws_study.pipeline.stages import generate

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    generate(snakemake.params.chunk, snakemake.output[0])

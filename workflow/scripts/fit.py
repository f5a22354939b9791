from typing import TYPE_CHECKING

from lpws_study.pipeline.files import logged
from lpws_study.pipeline.stages import fit

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fit(snakemake.params.method, snakemake.input[0], snakemake.output[0])

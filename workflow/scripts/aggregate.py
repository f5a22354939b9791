from typing import TYPE_CHECKING

from lpws_study.pipeline.files import logged
from lpws_study.pipeline.stages import tabulate

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    table = snakemake.params.table
    tabulate(table["function"], table["chunks"], snakemake.output.runs, snakemake.output.table)

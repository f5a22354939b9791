from typing import TYPE_CHECKING

from lpws_study.figures.render import render
from lpws_study.pipeline.files import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    render(snakemake.params.figure, snakemake.input[0], snakemake.output)

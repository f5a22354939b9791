from typing import TYPE_CHECKING

from lpws_study.pipeline.files import logged
from lpws_study.report.build import build

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    build(
        snakemake.params.paper["config"],
        snakemake.input,
        snakemake.output.pdf,
        snakemake.output.claims,
    )

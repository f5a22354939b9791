from typing import TYPE_CHECKING

from lpws_study.pipeline.datasets import fit_dataset
from lpws_study.pipeline.files import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fit_dataset(snakemake.params.dataset, snakemake.params.folder)

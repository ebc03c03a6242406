from rareindep.study.jobs import job
from rareindep.study.simulation.summarise import SUMMARIES

with job(snakemake.log[0]):
    SUMMARIES[snakemake.wildcards.name](
        snakemake.input, snakemake.params.alpha, snakemake.output[0]
    )

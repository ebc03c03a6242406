from rareindep.study.data.parse import parse
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    parse(snakemake.input[0], snakemake.params.reading, *snakemake.output)

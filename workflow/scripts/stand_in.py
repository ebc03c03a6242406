"""Write a synthetic file in a real data set's raw format."""

from rareindep.paper.stand_ins import make_stand_in
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    make_stand_in(snakemake.params.stand_in, snakemake.params.members, snakemake.output.raw)

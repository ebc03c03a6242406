from rareindep.study.figures.extensions import FIGURES
from rareindep.study.frames import read_frame
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    draw = FIGURES[snakemake.wildcards.check]
    draw(read_frame(snakemake.input[0]), snakemake.params.alpha, snakemake.output)

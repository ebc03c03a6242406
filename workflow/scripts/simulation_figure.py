from rareindep.study.figures.simulations import FIGURES
from rareindep.study.frames import read_frame
from rareindep.study.jobs import job

with job(snakemake.log[0]):
    draw = FIGURES[snakemake.wildcards.name]
    draw(read_frame(snakemake.input[0]), snakemake.params.simulations, snakemake.output)

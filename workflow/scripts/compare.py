from pathlib import Path

from rareindep.study.jobs import job
from rareindep.study.manuscript.comparison import compare, write_comparison

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    table = compare(Path(files.rates).parent, files.simulations, params.datasets, params.limits)
    write_comparison(table, snakemake.output[0])

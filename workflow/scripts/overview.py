from pathlib import Path

from rareindep.study.jobs import job
from rareindep.study.manuscript.overview import write_overview
from rareindep.study.runs.run import current_results

with job(snakemake.log[0]):
    write_overview(current_results(Path(snakemake.params.root), snakemake.params.settings))

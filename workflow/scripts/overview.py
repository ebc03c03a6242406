from pathlib import Path

from rareindep.study.jobs import job
from rareindep.study.manuscript.overview import write_overview
from rareindep.study.manuscript.results import Results
from rareindep.study.runs.ledger import Ledger
from rareindep.study.runs.raw_files import failed_downloads

with job(snakemake.log[0]):
    workflow, settings = Path(snakemake.input.templates[0]).parents[1], snakemake.params.settings
    current = Ledger(Path(settings.results)).made
    write_overview(Results(workflow, settings, current, failed_downloads(settings)))

"""Write the files that cover all results, from the results that the ledger records."""

from pathlib import Path

from rareindep.paper.overview import refresh_overview
from rareindep.study.download.raw_files import failed_downloads
from rareindep.study.jobs import job
from rareindep.study.runs.ledger import Ledger

with job(snakemake.log[0]):
    settings = snakemake.params.settings
    templates_folder = Path(snakemake.input.page_template).parent
    workflow_folder = templates_folder.parent
    current = Ledger(Path(settings.results)).made_with()

    refresh_overview(workflow_folder, settings, current, failed_downloads(settings), False)

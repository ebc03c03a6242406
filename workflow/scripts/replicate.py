"""Run one chunk of a simulation's replications."""

from functools import partial

from rareindep.paper.simulations import replications
from rareindep.study.jobs import job
from rareindep.study.simulation.replicate import run_chunk
from rareindep.study.simulation.resample import Resampler
from rareindep.study.user_code import hash_files

with job(snakemake.log[0]):
    batch = snakemake.params.batch

    # Only a cell of the generator `resample` has input files.
    resampler = None
    if snakemake.input:
        resampler = Resampler.for_cell(list(snakemake.input), batch.parameters)
        resampler.check_enough_rows(batch.study, snakemake.params.cells)
    data_hashes = [digest for _, digest in hash_files(snakemake.input)]

    run_chunk(
        partial(replications, resampler=resampler),
        batch,
        snakemake.params.seed,
        snakemake.wildcards.chunk,
        snakemake.output.replications,
        " ".join([snakemake.params.rareindep_code, *data_hashes]),
    )

"""One run of the workflow: what happens before its first job, after each, and after its last."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from snakemake.logging import logger

from rareindep.study.config.settings import Settings
from rareindep.study.download.raw_files import failed_downloads, prepare_downloads, raw_file
from rareindep.study.hashes import Content
from rareindep.study.jobs import make_python_callable
from rareindep.study.locks import sole_lock
from rareindep.study.report.contents import PAGE
from rareindep.study.report.overview import Overview
from rareindep.study.runs.fingerprint import PACKAGE
from rareindep.study.runs.folder import ResultsFolder
from rareindep.study.runs.input_hashes import InputHashes, hash_values
from rareindep.study.runs.launching import forked_jobs
from rareindep.study.runs.outcome import JobRecord
from rareindep.study.runs.snakemake_internals import Internals


class Run:
    """One call of Snakemake, which tells this object of each stage as `RunHooks` describes.

    A run has several configs, and perhaps several results folders, where the workflow is used as
    several modules. A job on a cluster reads the Snakefile again, and so has a Run of its own,
    which is not the main one and changes nothing in the folder.
    """

    def __init__(self, root: Path, snakemake: Internals, overview: Overview) -> None:
        self.snakemake = snakemake
        self._root = root
        self._overview = overview
        self._settings_by_hash: dict[str, Settings] = {}
        self._folders: dict[Path, ResultsFolder] = {}
        self._raw_contents: dict[Path, Content] = {}

    @classmethod
    def joined(cls, workflow: Any, root: Path, settings: Settings, overview: Overview) -> "Run":
        """Add these settings to the Run of Snakemake's `workflow`, which the first call creates.

        `root` is the folder of the Snakefile.
        """
        if not hasattr(workflow, "rareindep_run"):
            with _exiting_on_error():
                snakemake = Internals(workflow)
            workflow.rareindep_run = cls(root, snakemake, overview)
            snakemake.attach(workflow.rareindep_run)
            _prepare_environment_of_jobs()

        run: Run = workflow.rareindep_run
        run._settings_by_hash[hash_values(settings)] = settings

        hashes = InputHashes(settings.results, run.snakemake.job_inputs)
        folder = ResultsFolder(Path(settings.results), hashes, overview)
        run._folders.setdefault(folder.path.resolve(), folder)
        return run

    def content(self, settings: Settings, name: str) -> Content | None:
        """Give the hash of a data set's raw file, or None if there is no file to read yet.

        A large file takes long to hash. So the main process does it once, and jobs on other nodes
        read the hash from the ledger.
        """
        source = settings.source_of(name)
        if settings.datasets[source].stand_in:
            return None

        folder = self._folder(settings)
        file = raw_file(settings, source)
        if not self.snakemake.is_main:
            return folder.ledger.inputs.get(source)
        if not file or not file.is_file():
            return None

        if file not in self._raw_contents:
            try:
                self._raw_contents[file] = Content.of(file)
            except PermissionError:  # The job that reads the file will say so.
                return None
            # The file may just have been downloaded, and the input hashes so far lack it.
            folder.hashes.clear_cache()

        folder.record_raw_file(source, self._raw_contents[file])
        return self._raw_contents[file]

    @contextmanager
    def executing(self, is_dry: bool, is_touch: bool) -> Iterator[None]:
        """Surround all jobs: prepare the results folders before them, and sum up after them."""
        with ExitStack() as until_the_end:
            with _exiting_on_error():
                if not self.snakemake.is_main:
                    self._check_configs_match_main_run()
                elif not is_dry:
                    self._begin(until_the_end, is_touch)
            yield

    def stale_paths(self) -> set[str]:
        """Find the results, in all folders, that must be made again if a target needs them."""
        paths = set()
        with _exiting_on_error():
            for folder in self._folders.values():
                for name in folder.stale_files():
                    paths.add(folder.hashes.path_of(name))
        return paths

    def refuse_report(self, stale_paths: list[str]) -> None:
        """End a call of --report that would show stale results, and name one of them."""
        sys.exit(
            f"Error: {max(stale_paths)} does not follow from this data, config and code. "
            "Run the workflow first, or pass the config that made it."
        )

    def job_finished(self, logs: dict[str, str]) -> None:
        """Enter a finished job's files in the ledger of the folder that holds them."""
        with _exiting_on_error():
            for folder in self._folders.values():
                folder.record_outputs(logs)

    def copied_at(self, path: str) -> float:
        """Give the time at which a result's folder was copied here, or 0 if it was not."""
        times = [
            folder.ledger.copied_at
            for folder in self._folders.values()
            if folder.hashes.name_of(path)
        ]
        return max(times, default=0)

    def _folder(self, settings: Settings) -> ResultsFolder:
        return self._folders[Path(settings.results).resolve()]

    def _check_configs_match_main_run(self) -> None:
        """Stop a job on another node that has read a config other than the one that planned it."""
        for config_hash, settings in self._settings_by_hash.items():
            main_hashes = self._folder(settings).ledger.settings
            if main_hashes and config_hash not in main_hashes:
                raise ValueError(
                    "The config, or a Python file that it names, has changed since this run "
                    "began. Run again."
                )

    def _begin(self, until_the_end: ExitStack, is_touch: bool) -> None:
        """Lock and prepare the results folders. The stack ends these steps in reverse order."""
        for folder in self._folders.values():
            until_the_end.enter_context(sole_lock(folder.path))
            # Read the ledger now, since a damaged one must end the run here.
            _ = folder.ledger

        until_the_end.enter_context(self._summary_at_the_end())

        for settings in self._settings_by_hash.values():
            for note in settings.notes:
                print(f"Note: {note}", file=sys.stderr)
            prepare_downloads(settings)

        for folder in self._folders.values():
            config_hashes = [
                config_hash
                for config_hash, settings in self._settings_by_hash.items()
                if self._folder(settings) is folder
            ]
            until_the_end.enter_context(folder.kept_true(config_hashes, is_touch))

        until_the_end.enter_context(forked_jobs(self._root / "workflow" / "scripts"))

    @contextmanager
    def _summary_at_the_end(self) -> Iterator[None]:
        """Follow the jobs within the block, and sum them up however it ends."""
        jobs = JobRecord()
        logger.addHandler(jobs)

        succeeded = False
        try:
            yield
            succeeded = True
        finally:
            logger.removeHandler(jobs)
            self._sum_up(jobs.summary_lines(succeeded))

    def _sum_up(self, job_lines: list[str]) -> None:
        """Refresh each config's overview, and log the lines that end the run."""
        lines = ["", *job_lines]
        for log_file in self.snakemake.log_files:
            lines.append(f"Snakemake's log: {os.path.relpath(log_file)}")

        # The user must learn how the jobs ended, even if an overview cannot be written.
        try:
            overview_lines = []
            with _exiting_on_error():
                for settings in self._settings_by_hash.values():
                    overview_lines += self._refresh_overview(settings)
            lines += overview_lines
        finally:
            logger.info("\n".join(lines), extra={"is_summary": True})

    def _refresh_overview(self, settings: Settings) -> list[str]:
        """Write the files that cover all results, and say what the folder now holds."""
        folder = self._folder(settings)
        download_errors = failed_downloads(settings)
        made_with = folder.ledger.made_with()
        current = {name: made_with[name] for name in made_with if folder.is_current(name)}

        try:
            workflow = self._root / "workflow"
            lines = self._overview.refresh(workflow, settings, current, download_errors, True)
        except BaseException:
            # No overview is better than one that is out of date.
            for name in self._overview.files:
                (folder.path / name).unlink(missing_ok=True)
            raise

        for dataset, error in download_errors.items():
            lines.append(f"The data set {dataset} is unavailable. {error}")
        lines.append(f"Open {folder.path / PAGE}")
        return lines


def _prepare_environment_of_jobs() -> None:
    """Let the processes that Snakemake starts find this Python and this copy of the library."""
    # The conda environment's post-deploy script links the library into it from here.
    os.environ["RAREINDEP_PACKAGE"] = str(PACKAGE)
    make_python_callable()


@contextmanager
def _exiting_on_error() -> Iterator[None]:
    """End the run with a foreseeable error's message alone, where Snakemake shows a traceback."""
    try:
        yield
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")

"""All that this package needs of Snakemake beyond its documented interface.

Snakemake's own onstart, onsuccess and onerror are skipped in a module and after Ctrl-C, and come
only once the jobs are planned. Nor has it a way to ask a rule what a file is made from.

If a later version lacks a part that guards the results, the workflow refuses to start. If it lacks
one that only saves time, the workflow goes on without it.
"""

import functools
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Protocol

import snakemake
from snakemake.exceptions import RuleException, WorkflowError

from rareindep.study.runs.stopping import interrupted_with_descendants

# The parts that guard the results, as module:Class.method, with the arguments that we pass them.
_REQUIRED_METHODS = {
    "workflow:Workflow.execute": ["executor_plugin"],
    "workflow:Workflow._build_dag": [],
    "workflow:Workflow.create_report": [],
    "workflow:Workflow.archive": [],
    "workflow:Workflow.list_untracked": [],
    "dag:DAG.__init__": ["forcefiles"],
    "dag:DAG.finish": ["job"],
    "dag:DAG.reason": ["job"],
    "rules:Rule.get_wildcards": ["requested_output"],
    "rules:Rule.expand_input": ["wildcards"],
    "rules:Rule.expand_output": ["wildcards"],
    "rules:Rule.expand_params": ["wildcards", "input", "output", "job"],
    "checkpoints:Checkpoint.__init__": ["rule", "checkpoints"],
}

# A job that has one of these attributes set needs a start that only Snakemake can give it.
_SPECIAL_SET_UPS = ("conda_env", "container_img", "env_modules", "shadow_dir", "bench_record")


class JobInputs(NamedTuple):
    """What a job makes its output from. `params` are those whose change makes it rerun."""

    files: list[str]
    params: list[Any]


class CannotBeMadeError(Exception):
    """A rule matches the file's name, but this config has no job for it."""


class RunHooks(Protocol):
    """What Snakemake calls during a run, once `Internals.attach` has been given it."""

    def executing(self, is_dry: bool, is_touch: bool) -> AbstractContextManager[None]:
        """Surround the planning and the running of all jobs."""

    def stale_paths(self) -> set[str]:
        """Give the files that must be made again if a target needs them."""

    def refuse_report(self, stale_paths: list[str]) -> None:
        """End a call of --report that would show these files."""

    def job_finished(self, logs: dict[str, str]) -> None:
        """Learn that a job, or a group of jobs, has made these files, each with its job's log."""

    def copied_at(self, path: str) -> float:
        """Give the time at which a file's folder was copied here, or 0."""


class Internals:
    """The private parts of one Snakemake workflow.

    Attributes
    ----------
    is_main
        False in a process that Snakemake has started for a job, as on a cluster.
    lists_inputs
        True under --archive and --list-untracked, which must see every file that the jobs read.
    """

    def __init__(self, workflow: Any) -> None:
        _check_required_methods()

        self._workflow = workflow
        self.is_main = bool(workflow.is_main_process)
        self.lists_inputs = False
        self._is_reporting = False
        self._is_inspecting_rule = False

    @property
    def log_files(self) -> list[str]:
        return list(self._workflow.logger_manager.get_logfile())

    def job_inputs(self, path: str) -> JobInputs | None:
        """Ask the rules what a file is made from. Give None unless one of ours makes it."""
        matching_rules = [
            rule
            for rule in self._workflow.rules
            if any(pattern.match(path) for pattern in rule.output)
        ]
        if not matching_rules:
            return None

        rule = max(matching_rules)  # Rules compare by their ruleorder.
        if not _is_our_rule(rule):
            return None

        wildcards = rule.get_wildcards(path)
        self._is_inspecting_rule = True
        try:
            inputs = rule.expand_input(wildcards)[0]
            outputs = rule.expand_output(wildcards)[0]
            watched_params = rule.expand_params(wildcards, inputs, outputs, None)[1]
        except (RuleException, WorkflowError) as error:
            raise CannotBeMadeError(path) from error
        finally:
            self._is_inspecting_rule = False

        return JobInputs([str(file) for file in inputs], watched_params)

    def wait_for(self, checkpoint: Any, checkpoints: Any, **wildcards: str) -> None:
        """Make Snakemake run a checkpoint, and then call the present input function again.

        `checkpoints.NAME.get` does the same, but is absent in a rule that `use rule` has changed.
        """
        from snakemake.checkpoints import Checkpoint

        # `job_inputs` asks about the files as they are now, and has no job that could wait.
        if not self._is_inspecting_rule:
            Checkpoint(checkpoint.rule, checkpoints).get(**wildcards)

    def attach(self, hooks: RunHooks) -> None:
        """Wrap the workflow's methods, so that they call the hooks and set this object's flags."""

        def execute(original: Any, executor_plugin: Any, **options: Any) -> Any:
            executor = executor_plugin.common_settings
            with (
                interrupted_with_descendants(),
                hooks.executing(is_dry=executor.dryrun_exec, is_touch=executor.touch_exec),
            ):
                return original(executor_plugin=executor_plugin, **options)

        def create_report(original: Any, *arguments: Any, **options: Any) -> Any:
            self._is_reporting = True
            return original(*arguments, **options)

        def list_inputs(original: Any, *arguments: Any, **options: Any) -> Any:
            self.lists_inputs = True
            return original(*arguments, **options)

        def build_dag(original: Callable[[], None]) -> None:
            self._plan_jobs(original, hooks)

        _wrap_method(self._workflow, "execute", execute)
        _wrap_method(self._workflow, "create_report", create_report)
        _wrap_method(self._workflow, "archive", list_inputs)
        _wrap_method(self._workflow, "list_untracked", list_inputs)
        self._workflow.containerize = _refuse_to_containerize
        if self.is_main:
            _wrap_method(self._workflow, "_build_dag", build_dag)

    def _plan_jobs(self, build_dag: Callable[[], None], hooks: RunHooks) -> None:
        """Build Snakemake's graph of jobs, so that it remakes stale files and reports new ones.

        `build_dag` is Snakemake's own method. Before it runs, the stale files are marked as forced,
        and `dag.finish` is wrapped to tell the hooks of each finished job's outputs.
        """

        async def finish(original: Any, job: Any, *arguments: Any, **options: Any) -> Any:
            members = job if job.is_group() else [job]
            logs: dict[str, str] = {}
            for member in members:
                log = str(member.log[0]) if member.log else ""
                logs |= {str(file): log for file in member.output}
            hooks.job_finished(logs)
            return await original(job, *arguments, **options)

        dag = self._workflow.dag
        stale_paths = hooks.stale_paths()
        dag.forcefiles.update(stale_paths)
        _wrap_method(dag, "finish", finish)

        # `_ignore_misleading_ages` changes a class, and finds this run's hook on the workflow.
        self._workflow.rareindep_copied_at = hooks.copied_at
        _ignore_misleading_ages()

        build_dag()

        # A forced file needs a reason too, or --summary would call it ok.
        stale_and_needed = []
        for job in dag.jobs:
            for file in job.output:
                if file in stale_paths:
                    dag.reason(job).updated_input.add(file)
                    stale_and_needed.append(str(file))

        if stale_and_needed and self._is_reporting:
            hooks.refuse_report(stale_and_needed)


def _refuse_to_containerize(*arguments: Any, **options: Any) -> NoReturn:
    """End a call of --containerize, whose recipe skips the script that provides the library."""
    sys.exit(
        "Error: --containerize would make an image without rareindep. Build the Dockerfile in "
        "rareindep's repository instead, as docs/2-workflow/cluster.md explains."
    )


@functools.cache  # The class is shared by all workflows, so it is changed only once.
def _ignore_misleading_ages() -> None:
    """Keep Snakemake from rerunning our jobs for two ages that say nothing.

    One is a script's, since its content is in the rule's `rareindep_code`. The other is that of a
    file in a copied folder, which tells only in what order the files were copied.
    """
    if not _has_method("jobs:Job.outputs_older_than_script_or_notebook"):
        return
    if not _has_method("jobs:Job.output_mintime"):
        return
    from snakemake.jobs import Job

    job_class: Any = Job
    outputs_older_than_script = job_class.outputs_older_than_script_or_notebook
    time_of_oldest_output = job_class.output_mintime.fget

    async def older_unless_ours(job: Any) -> Any:
        if not _is_our_rule(job.rule):
            async for file in outputs_older_than_script(job):
                yield file

    async def no_older_than_the_copy(job: Any) -> float | None:
        time = await time_of_oldest_output(job)
        if time and _is_our_rule(job.rule):
            copied_at = job.rule.workflow.rareindep_copied_at(str(job.output[0]))
            return max(time, copied_at)
        return time

    job_class.outputs_older_than_script_or_notebook = older_unless_ours
    job_class.output_mintime = property(no_older_than_the_copy)


@contextmanager
def running_scripts(scripts: Path, run: Callable[[str, Path, int, str], None]) -> Iterator[None]:
    """Have `run` start the local jobs whose script is in this folder, while the block lasts.

    `run` gets Snakemake's copy of the script for the job, the script itself, the job's threads and
    its temporary folder.
    """
    if not _has_method("script:PythonScript.execute_script", ["fname", "edit"]):
        yield
        return
    from snakemake.script import PythonScript

    original = PythonScript.execute_script

    def execute_script(job: Any, fname: str, edit: bool = False) -> None:
        if _is_plain_local_job(job):
            script = Path(getattr(job, "local_path", os.devnull)).resolve()
            if script.parent == scripts:
                temporary_folder = str(job.resources.get("tmpdir") or "")
                return run(fname, script, job.threads, temporary_folder)
        return original(job, fname, edit)

    PythonScript.execute_script = execute_script
    try:
        yield
    finally:
        PythonScript.execute_script = original


def _is_plain_local_job(job: Any) -> bool:
    """Tell whether a job's script is known to need nothing but this machine's Python."""
    attributes_read = (*_SPECIAL_SET_UPS, "is_local", "threads", "resources")
    if not all(hasattr(job, name) for name in attributes_read):
        return False
    return job.is_local and not any(getattr(job, name) for name in _SPECIAL_SET_UPS)


def _is_our_rule(rule: Any) -> bool:
    """Tell whether a rule has the parameter `rareindep_code`, which puts it in the ledger."""
    return "rareindep_code" in rule.params.keys()  # noqa: SIM118 (it is a list with names)


def _wrap_method(owner: Any, method: str, wrapper: Callable[..., Any]) -> None:
    """Replace an object's method by a wrapper, which gets the original as its first argument."""
    original = getattr(owner, method)
    setattr(owner, method, functools.partial(wrapper, original))


def _check_required_methods() -> None:
    """Raise a ValueError if the installed Snakemake has changed a part that guards the results."""
    for reference, arguments in _REQUIRED_METHODS.items():
        if not _has_method(reference, arguments):
            _, method = reference.split(":")
            raise ValueError(
                f"Snakemake {snakemake.__version__} has changed {method}, which "
                "rareindep needs to keep results up to date. Upgrade rareindep, or run "
                "pip install 'snakemake==9.27.*'."
            )


def _has_method(reference: str, arguments: Sequence[str] = ()) -> bool:
    """Tell whether Snakemake has a method or property, module:Class.name, with these arguments."""
    try:
        member = pkgutil.resolve_name(f"snakemake.{reference}")
    except (ImportError, AttributeError):
        return False

    function = getattr(member, "fget", member)  # A property keeps its function in `fget`.
    return set(arguments) <= set(inspect.signature(function).parameters)

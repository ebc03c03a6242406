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
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import snakemake
from snakemake.exceptions import RuleException, WorkflowError

# Each is a module, a class and a method, with the arguments that are passed to it here.
_GUARDS = {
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
_OWN_SET_UP = ("conda_env", "container_img", "env_modules", "shadow_dir", "bench_record")


class Step(NamedTuple):
    """What a rule makes a file from. `params` are those whose change Snakemake reruns it for."""

    inputs: list[str]
    params: list[Any]


class CannotBeMadeError(Exception):
    """A rule matches the file's name, but this config has no job for it."""


class Watcher(Protocol):
    def executing(self, is_dry: bool, is_touch: bool) -> AbstractContextManager[None]: ...
    def doubted(self) -> set[str]: ...
    def refuse_report(self, doubted: list[str]) -> None: ...
    def finished(self, outputs: list[str]) -> None: ...
    def copied_at(self, path: str) -> float: ...


class Internals:
    """`lists_inputs` is true for --archive and --list-untracked."""

    def __init__(self, workflow: Any) -> None:
        for name, arguments in _GUARDS.items():
            if not _has(name, *arguments):
                raise ValueError(
                    f"Snakemake {snakemake.__version__} has changed {name.split(':')[1]}, which "
                    "rareindep needs to keep results up to date. Upgrade rareindep, or run "
                    "pip install 'snakemake==9.27.*'."
                )
        self._workflow, self.is_main = workflow, bool(workflow.is_main_process)
        self.lists_inputs = self._is_reporting = self._is_asking = False

    @property
    def log_files(self) -> list[str]:
        return list(self._workflow.logger_manager.get_logfile())

    def step(self, path: str) -> Step | None:
        """None unless one of this package's rules, which have a `rareindep_code`, makes it."""
        rules = [rule for rule in self._workflow.rules if any(o.match(path) for o in rule.output)]
        if not rules or not _is_ours(rule := max(rules)):  # rules compare by their ruleorder
            return None
        wildcards, self._is_asking = rule.get_wildcards(path), True
        try:
            inputs, outputs = rule.expand_input(wildcards)[0], rule.expand_output(wildcards)[0]
            params = rule.expand_params(wildcards, inputs, outputs, None)[1]
        except (RuleException, WorkflowError) as error:
            raise CannotBeMadeError(path) from error
        finally:
            self._is_asking = False
        return Step(list(map(str, inputs)), params)

    def wait_for(self, checkpoint: Any, checkpoints: Any, **wildcards: str) -> None:
        """As `checkpoints.NAME.get`, which is absent in a rule that `use rule` has changed."""
        from snakemake.checkpoints import Checkpoint

        if not self._is_asking:
            Checkpoint(checkpoint.rule, checkpoints).get(**wildcards)

    def attach(self, watcher: Watcher) -> None:
        def execute(original: Any, executor_plugin: Any, **options: Any) -> Any:
            kind = executor_plugin.common_settings
            with watcher.executing(is_dry=kind.dryrun_exec, is_touch=kind.touch_exec):
                return original(executor_plugin=executor_plugin, **options)

        def setting(flag: str, original: Any, *arguments: Any, **options: Any) -> Any:
            setattr(self, flag, True)
            return original(*arguments, **options)

        _wrap(self._workflow, "execute", execute)
        _wrap(self._workflow, "create_report", functools.partial(setting, "_is_reporting"))
        for name in ("archive", "list_untracked"):
            _wrap(self._workflow, name, functools.partial(setting, "lists_inputs"))
        if self.is_main:
            _wrap(self._workflow, "_build_dag", functools.partial(self._build_dag, watcher))

    def _build_dag(self, watcher: Watcher, original: Callable[[], None]) -> None:
        async def finish(original: Any, job: Any, *arguments: Any, **options: Any) -> Any:
            jobs = job if job.is_group() else [job]
            watcher.finished([str(file) for each in jobs for file in each.output])
            return await original(job, *arguments, **options)

        dag, doubted = self._workflow.dag, watcher.doubted()
        dag.forcefiles.update(doubted)
        _wrap(dag, "finish", finish)
        self._workflow.rareindep_copied_at = watcher.copied_at
        _judge_by_content()
        original()
        found = [(job, file) for job in dag.jobs for file in job.output if file in doubted]
        for job, file in found:  # else --summary would call it ok
            dag.reason(job).updated_input.add(file)
        if found and self._is_reporting:
            watcher.refuse_report([str(file) for _, file in found])


@functools.cache
def _judge_by_content() -> None:
    """A script's content is in its `rareindep_code`, and ages in a copied folder say nothing."""
    older, oldest = "outputs_older_than_script_or_notebook", "output_mintime"
    if not (_has(f"jobs:Job.{older}") and _has(f"jobs:Job.{oldest}")):
        return
    from snakemake.jobs import Job

    older_than_script, oldest_output = getattr(Job, older), getattr(Job, oldest).fget

    async def older_unless_ours(job: Any) -> Any:
        if not _is_ours(job.rule):
            async for file in older_than_script(job):
                yield file

    async def no_older_than_the_copy(job: Any) -> float | None:
        time = await oldest_output(job)
        if time and _is_ours(job.rule):
            return max(time, job.rule.workflow.rareindep_copied_at(str(job.output[0])))
        return time

    setattr(Job, older, older_unless_ours)
    setattr(Job, oldest, property(no_older_than_the_copy))


@contextmanager
def running_scripts(scripts: Path, run: Callable[[str, Path, int, str], None]) -> Iterator[None]:
    """Hand `run` each job's copy of a script in this folder, the script, threads and tmpdir."""
    if not _has("script:PythonScript.execute_script", "fname", "edit"):
        yield
        return
    from snakemake.script import PythonScript

    original = PythonScript.execute_script

    def execute(job: Any, fname: str, edit: bool = False) -> None:
        needed = (*_OWN_SET_UP, "is_local", "threads", "resources")
        is_plain = all(hasattr(job, name) for name in needed) and job.is_local
        if is_plain and not any(getattr(job, name) for name in _OWN_SET_UP):
            script = Path(getattr(job, "local_path", os.devnull)).resolve()
            if script.parent == scripts:
                return run(fname, script, job.threads, str(job.resources.get("tmpdir") or ""))
        return original(job, fname, edit)

    PythonScript.execute_script = execute
    try:
        yield
    finally:
        PythonScript.execute_script = original


def _is_ours(rule: Any) -> bool:
    return "rareindep_code" in rule.params.keys()  # noqa: SIM118 (it is a list with names)


def _wrap(owner: Any, method: str, wrapper: Callable[..., Any]) -> None:
    setattr(owner, method, functools.partial(wrapper, getattr(owner, method)))


def _has(name: str, *arguments: str) -> bool:
    try:
        found = pkgutil.resolve_name(f"snakemake.{name}")
    except (ImportError, AttributeError):
        return False
    return set(arguments) <= set(inspect.signature(getattr(found, "fget", found)).parameters)

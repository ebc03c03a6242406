"""Fill in what a user's config leaves out: from the paper's config, and from `like`.

The config has not met the schema yet. So whatever has the wrong type is passed over here, and left
for the schema to refuse.
"""

from collections.abc import Mapping
from typing import Any

from rareindep.study.config.schema import SettingsError, plain_value

Config = dict[str, Any]

# A data set that is `like` another shares its file, so it cannot set these keys itself.
_FILE_KEYS = ("file", "url", "sources", "stand_in", "expect")
_NOT_INHERITED = ("title", "split", "show", "explain")


def merge_config(defaults: Config, overrides: Mapping[str, Any]) -> tuple[Config, list[str]]:
    """Lay the user's config over the paper's.

    Returns the merged config, and notes on the data sets that share a name with one of the paper's.
    """
    user_entries = overrides.get("datasets")
    if not isinstance(user_entries, Mapping):
        user_entries = {}
    paper_entries = dict(defaults["datasets"])
    with_paper = plain_value(overrides.get("paper", defaults["paper"]))

    # An entry with one of the paper's names either replaces that data set or changes it.
    notes = []
    replacing_names = []
    for name, entry in user_entries.items():
        paper_name = str(name).casefold()
        if paper_name not in paper_entries or not isinstance(entry, Mapping):
            continue

        if _is_users_data(entry, paper_entries[paper_name], with_paper):
            del paper_entries[paper_name]
            replacing_names.append(name)
            notes.append(f"Your data set {name} takes the place of the paper's of that name.")
        else:
            notes += _notes_on_change(name, entry, paper_entries[paper_name], with_paper)

    # A data set that is like another goes when that one is replaced or set to null.
    remaining_entries = _merge(paper_entries, user_entries)
    for name, entry in list(paper_entries.items()):
        if "like" not in entry:
            continue
        if entry["like"] not in paper_entries or entry["like"] not in remaining_entries:
            del paper_entries[name]

    merged = _merge(defaults | {"datasets": paper_entries}, overrides)
    paper_datasets = {name: remaining_entries.get(name) for name in paper_entries}
    _settle_default_studies(merged, defaults, paper_datasets, overrides.get("studies"))

    # The user's own data must never count as the paper's.
    for name in replacing_names:
        merged["datasets"][name].pop("paper", None)
    return merged, notes


def _settle_default_studies(
    merged: Config, defaults: Config, paper_datasets: Config, user_studies: Any
) -> None:
    """Replace or drop each study of the default config that does not fit under the user's config.

    `paper_datasets` are the paper's data sets, as the user has changed them.
    """
    if not isinstance(merged.get("studies"), Mapping):
        return
    merged["studies"] = dict(merged["studies"])  # It may still be the default config's own.
    user_studies = user_studies if isinstance(user_studies, Mapping) else {}

    for name, study in defaults["studies"].items():
        user_study = user_studies.get(name)
        parameters = study.get("parameters", {})
        source = parameters.get("dataset")

        # A study with a generator of its own is the user's, and only shares the name.
        if isinstance(user_study, Mapping) and "generator" in user_study:
            merged["studies"][name] = _merge({}, user_study)
        elif source in defaults["datasets"]:
            dataset = paper_datasets.get(source)
            original = defaults["datasets"][source]

            # A user who changes only the data set must get no error from a study of ours.
            is_kept = isinstance(dataset, Mapping) and (
                name in user_studies
                or _can_be_resampled_alike(dataset, original, parameters["group"])
            )
            if not is_kept:
                merged["studies"].pop(name, None)


def _can_be_resampled_alike(changed: Mapping[str, Any], original: Config, group: str) -> bool:
    """Tell whether a changed data set still has this group, as many cases, and rows all alike."""
    if any(changed.get(key) for key in ("stand_in", "strata", "covariates", "subjects", "counts")):
        return False

    groups = changed.get("groups")
    expect = changed.get("expect")
    has_group = isinstance(groups, Mapping) and group in groups
    has_cases = isinstance(expect, Mapping) and expect.get("cases") == original["expect"]["cases"]
    return has_group and has_cases


def _is_users_data(entry: Mapping[str, Any], paper_entry: Config, with_paper: bool) -> bool:
    """Tell whether an entry describes other data than the paper's data set of the same name.

    It does if it names a label or counts, and either its label differs from the paper's or `paper`
    is false. The entry's own `paper` counts if it has one, and otherwise the config's,
    `with_paper`.
    """
    # Every data set needs a label or counts, so an entry with neither can only be a change.
    if "label" not in entry and "counts" not in entry:
        return False

    has_other_label = str(entry.get("label")) != paper_entry.get("label")
    belongs_to_paper = plain_value(entry.get("paper", with_paper))
    return has_other_label or not belongs_to_paper


def _notes_on_change(
    name: str, entry: Mapping[str, Any], paper_entry: Config, with_paper: bool
) -> list[str]:
    """Warn a user who changes one of the paper's data sets, and may not have meant to."""
    changed_entry = _merge(paper_entry, entry)
    if changed_entry == paper_entry:
        return []

    if changed_entry.get("paper") and not with_paper:
        target = str(name).casefold()
        return [
            f"datasets.{name} changes a data set of the paper's, which paper: false leaves "
            f"out. Ask for the target {target} to run it, or give your own data another name."
        ]
    if "label" in entry and "paper" not in entry:
        return [
            f"datasets.{name} has the paper's name and label, so it keeps the paper's other "
            "settings. To use yours alone, add paper: false to it."
        ]
    return []


def _merge(default: Any, override: Any) -> Any:
    """Merge mappings key by key, and let any other value replace its default. Null drops a key."""
    if not isinstance(override, Mapping):
        # Snakemake's --config hands over null as text.
        drops_default = override == "null" and default is not None
        return None if drops_default else override

    merged = dict(default) if isinstance(default, Mapping) else {}
    for key, value in override.items():
        merged[str(key)] = _merge(merged.get(str(key)), value)
    return {key: value for key, value in merged.items() if value is not None}


def with_likes_resolved(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out each data set that is `like` another, and so a second analysis of the same file."""
    resolved = dict(entries)
    for name, entry in entries.items():
        if isinstance(entry, Mapping) and "like" in entry:
            resolved[name] = _inherit(name, entry, entries)
    return resolved


def _inherit(name: str, entry: Mapping[str, Any], entries: Mapping[str, Any]) -> dict[str, Any]:
    """Give an entry the keys that it lacks, from the data set that its `like` names."""
    parent = entries.get(str(entry["like"]))
    if not isinstance(parent, Mapping) or "like" in parent:
        raise SettingsError(f"datasets.{name}.like", "must name a data set with a file of its own.")
    for key in _FILE_KEYS:
        if key in entry:
            problem = f"comes from {entry['like']}; set it there."
            raise SettingsError(f"datasets.{name}.{key}", problem)

    inherited = {key: value for key, value in parent.items() if key not in _NOT_INHERITED}

    # An entry that does not choose its rows gets only the cleaning that is shown.
    cleanings = parent.get("cleanings")
    if "filters" in entry or "cleanings" in entry:
        inherited.pop("filters", None)
        inherited.pop("cleanings", None)
    elif isinstance(cleanings, Mapping):
        first_name = next(iter(cleanings), None)
        shown_name = entry.get("show", parent.get("show", first_name))
        shown = {key: filters for key, filters in cleanings.items() if key == shown_name}
        inherited["cleanings"] = shown or cleanings

    # It may read other columns, and then other rows are complete.
    expect = parent.get("expect")
    if isinstance(expect, Mapping):
        inherited["expect"] = {key: expect[key] for key in expect if key != "complete_rows"}

    return inherited | dict(entry)

"""Match a value in the config with the labels of a file."""

from rareindep.io.labels import normalise_label


def spellings(value: object) -> set[str]:
    """YAML reads a bare yes, no, on or off as a boolean, so a boolean may have been any of them."""
    if isinstance(value, bool):
        return {"true", "yes", "on"} if value else {"false", "no", "off"}
    return {normalise_label(value)}

"""What a run was: its note and its tags, and the columns that a summary can take from each file."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from isacrange.core.errors import IsacError, UsageError, unknown
from isacrange.storage import hdf5

Tags = Mapping[str, Any] | Sequence[str] | None
TAG = "tag_"
_LONGEST = 4000
_MOST_TAGS = 100
_GROUPS = {
    "note": ["note"],
    "date": ["date"],
    "gains": ["tx_gain_db", "rx_gain_db"],
    "constellation": ["constellation"],
}


def attributes_of(note: str | None, tags: Tags) -> dict[str, str]:
    """Tags are a mapping, or texts such as "room=hall". Every value is stored as text."""
    found = {"note": str(note)} if note else {}
    listed = [f"{key}={value}" for key, value in tags.items()] if isinstance(tags, Mapping) else tags or []
    for key, mark, value in (each.partition("=") for each in ([listed] if isinstance(listed, str) else listed)):
        if not (mark and re.fullmatch(r"\w[\w.-]{0,63}", key.strip())):
            raise UsageError(
                f"--tag takes KEY=VALUE with one word for KEY, such as room=hall, not {key + mark + value!r}"
            )
        name = TAG + key.strip().lower()
        if name in found:
            raise UsageError(f"the tag {key.strip()} is given twice: give it once")
        found[name] = value
    if len(found) > _MOST_TAGS or any(len(each) > _LONGEST for each in found.values()):
        raise UsageError(f"a file takes {_MOST_TAGS} tags, and {_LONGEST} characters in a note or a tag: shorten them")
    return found


def named(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A file's attributes, with the date and the gains under their short names too."""
    short = {name: attrs.get(f"radio_{name}") for name in _GROUPS["gains"]}
    return {"date": attrs.get("recorded") or attrs.get("created"), **short, **attrs}


def columns_of(files: Sequence[Path], wanted: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For each file, the same columns, with None where it has nothing."""
    facts: dict[str, dict[str, Any]] = {str(path): {} for path in files}
    for path in files if wanted else ():
        with suppress(IsacError), hdf5.open_ours(path) as (_, attrs):
            facts[str(path)] = named(attrs)
    known = {name: None for each in facts.values() for name in each}
    groups = _GROUPS | {"tags": sorted(name for name in known if name.startswith(TAG))}
    names = []
    for word in (each.lower() for each in wanted):
        if known and not (word in groups or TAG + word in known or word in known):
            raise unknown("column for --with", word, [*groups, *known])
        names += groups.get(word, [TAG + word if TAG + word in known else word])
    return {file: {name: each.get(name) for name in names} for file, each in facts.items()}

"""What --skip-existing makes of an output that is already there."""

from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from isacrange.core.errors import IsacError
from isacrange.storage import hdf5
from isacrange.storage.paths import fingerprint


class Existing(Enum):
    CURRENT = auto()
    STALE = auto()
    """Empty, or made from this input before it changed."""
    OTHER = auto()
    """Absent, or anything else. That is never replaced without --force."""


def existing(output: Path, source: Path, kind: str) -> Existing:
    if output.is_file() and not output.stat().st_size:
        return Existing.STALE
    with suppress(IsacError, OSError), hdf5.open_ours(output, kind) as (_, attrs):
        stated = attrs.get(hdf5.FINGERPRINT)
        if stated == fingerprint(source) or (stated is None and _is_named(source, attrs.get("parent"))):
            # The fingerprint reads only pieces of the input, so an edit elsewhere shows only in its time.
            return Existing.CURRENT if source.stat().st_mtime_ns <= output.stat().st_mtime_ns else Existing.STALE
        if _is_named(source, attrs.get("parent")):
            return Existing.STALE
    return Existing.OTHER


def _is_named(source: Path, parent: object) -> bool:
    """`parent` is as it was typed, perhaps in another folder."""
    named = Path(str(parent))
    if named.exists():
        return named.samefile(source)
    parts = tuple(each for each in named.parts if each != "..")
    return source.absolute().parts[-len(parts) :] == parts

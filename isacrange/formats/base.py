"""What a format is, and what its reader is given."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from isacrange.arrays import Array
from isacrange.errors import UsageError, counted
from isacrange.settings.options import ANTENNA, IMPORTING, POSITIONS, Option
from isacrange.settings.profile import Profile

Rows = Iterator[dict[str, Any]]
"""Each frame's datasets, by name: `rx`, `tx` (None to repeat the first) and any of one number for each frame."""
Imported = tuple[dict[str, Any], Rows]
"""The recording's attributes, and its frames."""
Description = tuple[dict[str, Any], list[str] | None]
"""Facts for `info`, and the flags that `import` needs, if it can. Words in capitals are for the user to fill in."""


@dataclass(frozen=True)
class Request:
    """One file to import."""

    path: Path
    options: Mapping[str, Any]
    """The values of `IMPORTING`, by their keys."""
    profile: Profile | None
    """None unless the user named one."""
    given: Mapping[str, Any]
    """The attributes that flags or the profile settle."""
    stack: ExitStack
    """For files that must stay open while the frames are read."""
    format_of: "Callable[[Path], Format]"
    """For a file that goes with this one, such as --tx."""
    progress: Callable[[int, int | None], None] = lambda done, total: None
    """For a long job. The total is None while it is not known."""

    def __getitem__(self, option: Option) -> Any:
        return self.options.get(option.key)

    def index(self, option: Option, count: int) -> int:
        """Which of `count` antennas, streams or the like was asked for. The first is the default."""
        chosen = 0 if self[option] is None else option.read(self[option], option.flag)
        if chosen >= count:
            raise UsageError(
                f"{self.path} has {counted(count, option.key)}: {option.flag} counts from 0 to {count - 1}"
            )
        return chosen

    def positions(self, count: int) -> tuple[float, ...] | None:
        """Where the file's `count` antennas stand, if all of them are to be kept."""
        if self[POSITIONS] is None:
            return None
        if self[ANTENNA] is not None:
            raise UsageError("--positions keeps every antenna, and --antenna picks one: give one of them")
        if len(found := POSITIONS.read(self[POSITIONS], POSITIONS.flag)) != count:
            raise UsageError(
                f"{self.path} has {counted(count, 'antenna')}, and --positions lists {len(found)}: give one for each"
            )
        return found if count > 1 else None

    def only(self, *taken: Option) -> None:
        """Refuse any option that this file has no use for, which would otherwise be ignored in silence."""
        for option in IMPORTING:
            if self[option] is not None and self[option] is not False and option not in taken:
                raise UsageError(f"{option.flag} does not apply to {self.path}: leave it out")


@dataclass(frozen=True)
class Samples:
    """IQ samples that follow one another without a gap."""

    count: int
    read: Callable[[int, int], Array]
    """From a first sample, so many, as complex64. With --positions, there is a row for each channel."""
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    start_s: float = 0.0
    channels: int = 1


@dataclass(frozen=True)
class Stored:
    """One of our files, open for export."""

    path: Path
    file: h5py.File
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: str | None
    """A regular expression for the end of a file's name, in lower case; None if only the content tells."""
    read: Callable[[Request], Imported]
    describe: Callable[[Request], Description] = lambda _: ({}, [])
    write: Callable[[Stored, Path, bool], Path] | None = None
    """Takes what to export, where to, and whether that may be replaced. Returns the path written."""
    output_suffixes: tuple[str, ...] = ()
    looks_like: Callable[[bytes], bool] | None = None
    """Whether a file that starts with these bytes is of this format, whatever its name."""
    variables: Callable[[Path], AbstractContextManager[dict[str, Any]]] | None = None
    """For a format of named arrays, so that it can serve as --tx."""
    samples: "Callable[[Request], list[Samples]] | None" = None
    """For a format of IQ samples, likewise: each stretch that has no gap."""

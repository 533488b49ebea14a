"""What a format is, and what its reader is given."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from isacrange.errors import UsageError
from isacrange.settings.options import IMPORTING, Option
from isacrange.settings.profile import Profile

Rows = Iterator[dict[str, Any]]
"""Each frame's datasets, by name: `rx`, `tx` (None to repeat the first) and any of one number for each frame."""
Imported = tuple[dict[str, Any], Rows]
"""The recording's attributes, and its frames."""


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

    def __getitem__(self, option: Option) -> Any:
        return self.options.get(option.key)

    def only(self, *taken: Option) -> None:
        """Refuse any option that this file has no use for, which would otherwise be ignored in silence."""
        for option in IMPORTING:
            if self[option] not in (None, False) and option not in taken:
                raise UsageError(f"{option.flag} does not apply to {self.path}: leave it out")


@dataclass(frozen=True)
class Stored:
    """One of our files, open for export."""

    path: Path
    file: h5py.File
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: str
    """A regular expression for the end of a file's name, in lower case."""
    read: Callable[[Request], Imported]
    write: Callable[[Stored, Path, bool], Path] | None = None
    """Takes what to export, where to, and whether that may be replaced. Returns the path written."""
    output_suffixes: tuple[str, ...] = ()
    looks_like: Callable[[bytes], bool] | None = None
    """Whether a file that starts with these bytes is of this format, whatever its name."""
    variables: Callable[[Path], AbstractContextManager[dict[str, Any]]] | None = None
    """For a format of named arrays, so that it can serve as --tx."""
    samples: Callable[..., Any] | None = None
    """For a format of IQ samples, likewise."""

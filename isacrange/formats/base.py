"""What a format is, and what its reader is given."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from isacrange.core import notes
from isacrange.core.antennas import Place, nominal_places
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError, counted
from isacrange.core.places import as_stored, panel
from isacrange.settings.options import ANTENNA, IMPORTING, PANEL, PORT_POSITIONS, POSITIONS, STREAM, Option
from isacrange.settings.places import read_places
from isacrange.settings.profile import Profile
from isacrange.storage import hdf5

Rows = Iterator[dict[str, Any]]
"""Each frame's datasets, by name: `rx`, `tx` (None to repeat the first) and any of one number for each frame."""
Imported = tuple[dict[str, Any], Rows]
"""The recording's attributes, and its frames."""
TRUTH = "truth"
"""Among those attributes: the datasets of the true targets, by name."""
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
    stated_duration_s: float | None = None
    """That of --symbol-duration."""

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

    def positions(self, count: int, carrier_hz: float | None = None) -> list[Any] | None:
        """Where the file's `count` antennas stand, if all of them are to be kept."""
        if self[POSITIONS] is not None and self[PANEL] is not None:
            raise UsageError("--positions and --panel both say where the antennas stand: give one of them")
        found = self._places(POSITIONS if self[PANEL] is None else PANEL, ANTENNA, "antenna", count, carrier_hz)
        return found if count > 1 else None

    def antennas(self, count: int, carrier_hz: float | None = None) -> dict[str, Any]:
        """The attributes of the antennas that are kept: all of them, unless one was asked for."""
        places = self.positions(count, carrier_hz)
        if places or count == 1 or self[ANTENNA] is not None:
            return {hdf5.POSITIONS: places}
        return self.without_places(count, carrier_hz, POSITIONS)

    def without_places(self, count: int, carrier_hz: float | None, lacking: Option) -> dict[str, Any]:
        """Antennas whose places are unknown are combined, and give no angle. So any places will do."""
        notes.warn(f"{self.path}: its {count} channels are all kept, and give no angle without {lacking.flag}")
        places = nominal_places(count, self.given.get("carrier_hz") or carrier_hz)
        return {hdf5.POSITIONS: places, "positions_nominal": True, "antennas_calibrated": 0}

    def port_positions(self, count: int, carrier_hz: float | None = None) -> list[Any] | None:
        return self._places(PORT_POSITIONS, STREAM, "port", count, carrier_hz)

    def listed(self, option: Option, carrier_hz: float | None = None) -> tuple[Place, ...]:
        carrier_hz = self.given.get("carrier_hz") or carrier_hz
        value = panel(self[option], option.flag, carrier_hz) if option is PANEL else self[option]
        return read_places(value, option.flag, carrier_hz)

    def _places(self, option: Option, one: Option, noun: str, count: int, carrier_hz: float | None) -> list[Any] | None:
        if self[option] is None:
            return None
        if self[one] is not None:
            raise UsageError(f"{option.flag} keeps every {noun}, and {one.flag} picks one: give one of them")
        if len(found := self.listed(option, carrier_hz)) != count:
            raise UsageError(
                f"{self.path} has {counted(count, noun)}, and {option.flag} lists {len(found)}: give one for each"
            )
        return as_stored(found)

    def only(self, *taken: Option) -> None:
        """Refuse any option that this file has no use for, which would otherwise be ignored in silence."""
        keys = {option.key for option in taken}
        for option in IMPORTING:
            if self[option] is not None and self[option] is not False and option.key not in keys:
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

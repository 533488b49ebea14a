"""What the importers are given, and what they return."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from isacrange.errors import UsageError

Rows = Iterator[dict[str, Any]]
"""Each frame's datasets, by name."""


@dataclass(frozen=True)
class Options:
    """What only some formats take."""

    parameter: str | None
    band: str | tuple[float, float] | None
    tx: str | Path | None
    tx_name: str | None
    rx_name: str | None
    axes: str | None
    order: str | None
    sample_type: str | None
    shared_clock: bool

    def allow(self, path: Path, *names: str) -> None:
        for option in fields(self):
            if getattr(self, option.name) and option.name not in names:
                raise UsageError(f"--{option.name.replace('_', '-')} does not apply to {path}: leave it out")

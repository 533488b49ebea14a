"""Power over two axes, as the pictures show it."""

from dataclasses import dataclass

from isacrange.core.arrays import Array


@dataclass(frozen=True)
class Image:
    power: Array
    """Shape (len(y), len(x))."""
    x: Array
    y: Array
    only_movers: bool = False
    """Whether what stands still is left out."""


@dataclass(frozen=True)
class RangeProfile:
    label: str
    range_m: Array
    power_db: Array
    """Against the strongest echo."""
    dynamic_range_db: float | None = None

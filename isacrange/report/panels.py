"""A picture's content, apart from how it is drawn."""

from dataclasses import dataclass, field

from isacrange.arrays import Array


@dataclass(frozen=True)
class Series:
    x: Array
    y: Array
    label: str = ""
    style: str = "line"
    """line, dashed, marked (a line with dots), dots, cloud (many small dots), crosses or target."""
    colour: int | None = None
    """An index into the palette; None takes the series' own position."""


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: list[Series] = field(default_factory=list)
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    roi: tuple[float, float] | None = None
    image: Array | None = None
    """Levels in dB that fill the limits, with row 0 at the bottom."""
    image_floor_db: float = 0.0
    logarithmic: bool = False
    square: bool = False

"""A picture's content, apart from how it is drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isacrange.core.arrays import Array


@dataclass(frozen=True)
class Series:
    x: Array
    y: Array
    label: str = ""
    style: str = "line"
    """line, dashed, marked (a line with dots), dots, cloud (many small dots), crosses, outline, threshold or target."""
    colour: int | None = None
    """An index into the palette; None takes the series' own position. It also picks the dashes and the marker."""
    texts: tuple[str, ...] = ()
    """One to write beside each point."""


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
    """Levels in dB that fill the limits, with row 0 at the bottom. NaN is where nothing was measured."""
    image_floor_db: float = 0.0
    image_label: str = "dB"
    logarithmic: bool = False
    square: bool = False
    logarithmic_x: bool = False


@dataclass(frozen=True)
class Look:
    """What a user may choose about a picture."""

    size_in: tuple[float, float] | None = None
    dpi: int = 150
    title: str | None = None
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    labels: tuple[str, ...] = ()
    font_size: float | None = None


def extent(panel: Panel) -> tuple[Array, Array]:
    """The middle of each column and of each row of a panel's image."""
    assert panel.image is not None and panel.x_limits and panel.y_limits
    x, y = (
        low + (high - low) * (np.arange(count) + 0.5) / count
        for (low, high), count in zip((panel.x_limits, panel.y_limits), panel.image.shape[::-1], strict=True)
    )
    return x, y


def arrays_of(panels: Sequence[Panel]) -> Iterator[dict[str, Any]]:
    """Every curve and image."""
    for panel in panels:
        names = {"panel": panel.title, "x_name": panel.x_label, "y_name": panel.y_label}
        yield from (names | {"curve": series.label, "x": series.x, "y": series.y} for series in panel.series)
        if panel.image is not None:
            across, up = extent(panel)
            yield names | {"curve": "image", "x": across, "y": up, "level_db": panel.image}


def rows_of(panels: Sequence[Panel]) -> Iterator[list[object]]:
    """Every drawn point, under a heading. Only the cells of an image have a level."""
    yield ["panel", "curve", "x_name", "y_name", "x", "y", "level_db"]
    for panel in panels:
        names = panel.x_label, panel.y_label
        for series in panel.series:
            for x, y in zip(series.x.tolist(), series.y.tolist(), strict=True):
                yield [panel.title, series.label, *names, x, y, None]
        if panel.image is not None:
            across, up = extent(panel)
            for y, row in zip(up.tolist(), panel.image.round(2).tolist(), strict=True):
                yield from (
                    [panel.title, "image", *names, x, y, level]
                    for x, level in zip(across.tolist(), row, strict=True)
                    if level == level
                )

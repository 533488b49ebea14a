"""Panels as characters. Each series has a symbol of its own, so the picture holds without colour."""

from collections.abc import Sequence

import numpy as np
from rich.console import Console
from rich.text import Text

from isacrange.arrays import Array
from isacrange.disk.text import printable
from isacrange.report.panels import Panel, Series

_SYMBOLS = "*+xo#%&"
_COLOURS = ("blue", "yellow", "green", "red", "magenta", "cyan", "white")
_SHADES = " .:-=+*#%@"
_GUTTER = 9


def _limits(given: tuple[float, float] | None, values: list[Array]) -> tuple[float, float]:
    every = np.concatenate([[], *values])
    if given or not len(every):
        return given or (0.0, 1.0)
    spare = 0.04 * np.ptp(every) or 1.0
    return float(every.min() - spare), float(every.max() + spare)


def _look(series: Series, index: int) -> tuple[str, str]:
    if series.style == "target":
        return "O", "bold red"
    index = (index if series.colour is None else series.colour) % len(_SYMBOLS)
    return "." if series.style == "cloud" else _SYMBOLS[index], _COLOURS[index]


def _pooled(image: Array, height: int, width: int) -> Array:
    """The image at this size, keeping its peaks."""
    for axis, size in enumerate((height, width)):
        image = np.maximum.reduceat(image, np.arange(size) * image.shape[axis] // size, axis)
    return image


def drawn(panels: Sequence[Panel]) -> str:
    """The panels one under another, as wide as the terminal and in colour if it has any."""
    console = Console()
    with console.capture() as captured:
        for panel in panels:
            console.print(render(panel, console.width), end="\n\n")
    return captured.get()


def render(panel: Panel, columns: int, height: int = 18) -> Text:
    """The panel within `columns` characters, and `height` rows for its plot area."""
    width = max(min(columns - _GUTTER - 2, int(2.2 * height) if panel.square else 200), 20)
    left, right = _limits(panel.x_limits, [series.x for series in panel.series])
    bottom, top = _limits(panel.y_limits, [series.y for series in panel.series])
    cells = [[(" ", "")] * width for _ in range(height)]
    if panel.image is not None:
        level = (_pooled(panel.image, height, width) - panel.image_floor_db) / max(
            panel.image.max() - panel.image_floor_db, 1
        )
        cells = [[(_SHADES[int(np.clip(value, 0, 1) * (len(_SHADES) - 1))], "") for value in row] for row in level]
    across = left + (np.arange(width) + 0.5) / width * (right - left)
    for index, series in enumerate(panel.series):
        x, y = series.x, series.y
        if series.style in ("line", "dashed", "marked") and len(x):
            between = across[(across >= x.min()) & (across <= x.max())]
            x, y = np.r_[x, between], np.r_[y, np.interp(between, x, y)]
        for column, row in zip(
            (x - left) / (right - left) * width, (y - bottom) / (top - bottom) * height, strict=True
        ):
            if 0 <= column < width and 0 <= row < height:
                cells[int(row)][int(column)] = _look(series, index)

    text = Text(f"{printable(panel.title)}\n", no_wrap=True, overflow="crop")
    text.append(f"{panel.y_label}\n")
    for row in reversed(range(height)):
        value = bottom + (row + 0.5) / height * (top - bottom)
        text.append(f"{f'{value:.4g}' if (height - 1 - row) % 3 == 0 else '':>{_GUTTER - 1}} |")
        text.append_tokens([*cells[row], ("\n", "")])
    near, far = panel.roi or (np.inf, np.inf)
    text.append(" " * _GUTTER + "+" + "".join("=" if near <= x <= far else "-" for x in across) + "\n")
    text.append(
        " " * (_GUTTER + 1) + "".join(f"{across[column]:<12.4g}" for column in range(0, width - 6, 12)).rstrip() + "\n"
    )
    text.append(" " * (_GUTTER + 1) + panel.x_label + ("; = marks the ROI" if panel.roi else ""))
    for index, series in enumerate(panel.series):
        if series.label:
            symbol, colour = _look(series, index)
            text.append_tokens([(f"\n{' ' * _GUTTER} {symbol}", colour), (f" {printable(series.label)}", "")])
    return text

"""Panels as characters. Without colour, each series has a symbol of its own and images are shaded."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from rich.console import Console
from rich.text import Text

from isacrange.core.arrays import Array
from isacrange.report.panels import Look, Panel, Series
from isacrange.storage.text import printable

Cells = list[list[tuple[str, str]]]
"""Each character with its style, with row 0 at the bottom."""
_SYMBOLS = "*+xo#%&"
_COLOURS = ("bright_blue", "yellow", "green", "red", "bright_cyan", "magenta", "white")
_SHADES = " .:-=+*#%@"
_HEAT = np.array([(0, 0, 8), (70, 18, 115), (175, 52, 122), (248, 130, 94), (252, 250, 190)])
_BRAILLE = np.array([[0x40, 0x80], [0x04, 0x20], [0x02, 0x10], [0x01, 0x08]])  # each dot's bit, from the bottom
_GUTTER = 7


def in_colour(console: Console) -> bool:
    return bool(console.color_system) and not console.no_color and console.encoding.startswith("utf")


def drawn(panels: Sequence[Panel], look: Look) -> str:
    """The panels one under another, as wide as the terminal and in colour if it has any."""
    console = Console()
    with console.capture() as captured:
        if look.title:
            console.print(Text(printable(look.title)))
        for panel in panels:
            console.print(render(panel, console.width, colour=in_colour(console), look=look), end="\n\n")
    return captured.get()


def ticks(low: float, high: float, most: int) -> list[float]:
    """Up to about `most` round values between two ends."""
    rough = (high - low) / max(most, 2)
    decade = 10.0 ** math.floor(math.log10(rough))
    step = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= rough)
    return [round(step * index, 12) + 0.0 for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _limits(given: tuple[float, float] | None, values: list[Array]) -> tuple[float, float]:
    every = np.concatenate([[], *values])
    if given or not len(every):
        return given or (0.0, 1.0)
    spare = 0.04 * np.ptp(every) or 1.0
    return float(every.min() - spare), float(every.max() + spare)


def _look(series: Series, index: int) -> tuple[str, str]:
    if series.style in ("target", "threshold"):
        return ("O", "bold bright_red") if series.style == "target" else ("-", "bright_black")
    index = (index if series.colour is None else series.colour) % len(_SYMBOLS)
    return "." if series.style in ("cloud", "outline") else _SYMBOLS[index], _COLOURS[index]


@cache
def _heat(step: int) -> str:
    return "#" + "".join(f"{round(np.interp(step / 8, range(5), channel)):02x}" for channel in _HEAT.T)


def _image(panel: Panel, ends: Array, height: int, width: int, colour: bool) -> Cells:
    """Shrinking keeps the peaks. In colour, a character shows two rows."""
    assert panel.image is not None and panel.x_limits and panel.y_limits
    image = np.nan_to_num(panel.image, nan=panel.image_floor_db)
    floor = panel.image_floor_db
    for axis, size, (low, high), shown in (
        (0, height * (1 + colour), panel.y_limits, ends[1]),
        (1, width, panel.x_limits, ends[0]),
    ):
        edges = (np.linspace(shown[0], shown[1], size + 1) - low) / (high - low) * image.shape[axis]
        edges = np.clip(edges, 0, image.shape[axis] - 1).astype(int)
        image = np.delete(np.maximum.reduceat(image, edges, axis), -1, axis)
    level = np.clip((image - floor) / max(np.nanmax(panel.image) - floor, 1), 0, 1)
    if not colour:
        return [[(_SHADES[int(value * (len(_SHADES) - 1))], "") for value in row] for row in level]
    pairs = np.rint(32 * level).astype(int).reshape(height, 2, width).transpose(0, 2, 1).tolist()
    return [[("▀", f"{_heat(upper)} on {_heat(lower)}") for lower, upper in row] for row in pairs]


def _add(cells: Cells, series: Series, index: int, ends: Array, colour: bool) -> None:
    """In colour, curves are drawn in Braille dots, eight to a character."""
    points = (np.array([series.x, series.y]) - ends[:, :1]) / np.diff(ends) * [[len(cells[0])], [len(cells)]]
    curve = series.style in ("line", "dashed", "marked", "outline", "threshold") and points.size > 0
    if curve:
        along = np.r_[0, np.cumsum(np.minimum(np.hypot(*np.diff(points)), 300))]
        points = np.array([np.interp(np.arange(0, along[-1] + 0.1, 0.2), along, each) for each in points])
    points = points[:, ((points >= 0) & (points < [[len(cells[0])], [len(cells)]])).all(axis=0)]
    x, y = (points * [[2], [4]]).astype(int)
    dots = np.zeros((len(cells), len(cells[0])), int)
    np.bitwise_or.at(dots, (y // 4, x // 2), _BRAILLE[y % 4, x % 2])
    symbol, style = _look(series, index)
    for row, column in np.argwhere(dots).tolist():
        cells[row][column] = chr(0x2800 + dots[row, column]) if colour and curve else symbol, style


def render(panel: Panel, columns: int, height: int = 18, *, colour: bool = False, look: Look = Look()) -> Text:  # noqa: B008
    """The panel within `columns` characters, and `height` rows for its plot area."""
    left, right = _limits(look.x_limits or panel.x_limits, [series.x for series in panel.series])
    bottom, top = _limits(look.y_limits or panel.y_limits, [series.y for series in panel.series])
    width = max(
        min(columns - _GUTTER - 2, int(2.2 * height * (right - left) / (top - bottom)) if panel.square else 200), 20
    )
    ends = np.array([[left, right], [bottom, top]])
    cells = [[(" ", "")] * width for _ in range(height)]
    if panel.image is not None:
        cells = _image(panel, ends, height, width, colour)
    for index, series in enumerate(panel.series):
        _add(cells, series, index, ends, colour)
    up = {min(int((at - bottom) / (top - bottom) * height), height - 1): at for at in ticks(bottom, top, height // 2)}
    across = {min(int((at - left) / (right - left) * width), width - 1): at for at in ticks(left, right, width // 7)}
    text = Text(no_wrap=True, overflow="crop")
    text.append(f"{printable(panel.title)}\n", "bold")
    text.append(f"{panel.y_label}\n" * bool(panel.y_label))
    for row in reversed(range(height)):
        text.append(f"{up[row]:>{_GUTTER - 1}g} +" if row in up else f"{'|':>{_GUTTER + 1}}")
        text.append_tokens([*cells[row], ("\n", "")])
    near, far = ((edge - left) / (right - left) * width for edge in panel.roi or (np.inf, np.inf))
    axis = ("+" if column in across else "=" if near <= column + 0.5 <= far else "-" for column in range(width))
    labels = ""
    for column, at in across.items():
        labels = labels.ljust(_GUTTER + column - len(f"{at:g}") // 2) + f" {at:g}"
    text.append(f"{'+':>{_GUTTER + 1}}{''.join(axis)}\n{labels}\n")
    text.append(" " * (_GUTTER + 1) + panel.x_label + ("; = marks the ROI" if panel.roi else ""))
    for index, series in enumerate(panel.series):
        if series.label:
            symbol, style = _look(series, index)
            named = printable(series.label) + (": " + ", ".join(series.texts) if series.texts else "")
            text.append_tokens([(f"\n{' ' * _GUTTER} {symbol}", style), (f" {named}", "")])
    return text

"""Panels as PNG, SVG or PDF."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core.errors import UsageError
from isacrange.report.panels import Look, Panel, Series
from isacrange.storage.paths import check_output, whole_file
from isacrange.storage.text import printable

_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#7B4EA3", "#56B4E9", "#CC79A7", "#000000")  # colour-blind safe
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.4},
    "dashed": {"linewidth": 1.0, "linestyle": "--"},
    "marked": {"linewidth": 1.4, "marker": "o", "markersize": 3.5},
    "dots": {"linestyle": "", "marker": "o", "markersize": 4},
    "cloud": {"linestyle": "", "marker": ".", "markersize": 1.5, "alpha": 0.4, "rasterized": True},
    "crosses": {"linestyle": "", "marker": "+", "markersize": 6},
    "target": {"linestyle": "", "marker": "o", "markersize": 11, "markerfacecolor": "none", "color": "#E0002A"},
    "outline": {"linewidth": 0.8, "alpha": 0.8},
    "threshold": {"linewidth": 0.9, "color": "0.45"},
}


_DASHES = ((0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (3, 1.5)), (0, (7, 2)), "-", (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dvp"
SUFFIXES = (".png", ".svg", ".pdf")
# Type 42 embeds TrueType, which publishers ask for.
SETTINGS: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9.5, "pdf.fonttype": 42}
_PAGE_IN, _COLUMN_IN = 7.2, 5.0  # the widest figure over two columns, and in one
_LETTER = 0.55 / 72  # inches that a letter takes, for each point of its size


def check_picture_path(path: Path, force: bool, *suffixes: str) -> None:
    if path.suffix.lower() not in (*SUFFIXES, *suffixes):
        raise UsageError(f"{path} names no picture format: end it in {', '.join(('.png', '.svg', *suffixes))} or .pdf")
    check_output(path, force)


@contextmanager
def _styled(look: Look) -> Iterator[None]:
    import matplotlib

    size = look.font_size or (8 if look.size_in and look.size_in[0] <= _PAGE_IN else SETTINGS["font.size"])
    with matplotlib.rc_context(SETTINGS | {"font.size": size, "axes.titlesize": "medium"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # a name in another script; a tiny --size
        yield


def figure_of(panels: Sequence[Panel], look: Look) -> Any:
    from matplotlib.figure import Figure

    with _styled(look):
        size = look.size_in or ((7.2, 4.2) if len(panels) == 1 else (12, 3.9 * ((len(panels) + 1) // 2)))
        figure = Figure(figsize=size, dpi=look.dpi, layout="constrained")
        fill(figure, panels, look)
        figure.draw_without_rendering()  # which makes the ticks while the style holds
    return figure


def save(panels: Sequence[Panel], path: Path, *, force: bool, look: Look = Look()) -> None:  # noqa: B008 (frozen)
    check_picture_path(path, force)
    figure = figure_of(panels, look)
    with _styled(look), whole_file(path, force) as temporary:
        figure.savefig(drawn := io.BytesIO(), format=path.suffix[1:].lower())  # its writers garble a full disk's error
        temporary.write_bytes(drawn.getbuffer())


def room_for(look: Look) -> int | None:
    """How many panels read well at this size, if it is given."""
    return look.size_in and (1 + (look.size_in[0] > _COLUMN_IN)) * max(int(look.size_in[1] / 1.9), 1)


def fill(figure: Any, panels: Sequence[Panel], look: Look) -> None:
    """Two panels to a row, and one in a column's width. Of an odd number, the first takes a row to itself."""
    columns = 1 + bool(figure.get_figwidth() > _COLUMN_IN)
    (width, height) = figure.get_size_inches().tolist()
    rows = -(-len(panels) // columns)
    odd = len(panels) % columns
    cells = figure.add_gridspec(rows, columns)
    stacked = columns == 1 and len({each.x_label for each in panels}) == 1
    for index, panel in enumerate(panels):
        whole = bool(odd and not index)
        axes = figure.add_subplot(cells[0, :] if whole else cells[divmod(index + odd, columns)])
        if look.title is not None and (len(panels) == 1 or not look.title):
            panel = replace(panel, title=look.title)
        if stacked:  # one title, one legend and one axis serve all
            panel = replace(panel, title=panel.title * (not index), x_label=panel.x_label * (index == rows - 1))
        _draw(figure, axes, panel, width / (1 if whole else columns), height / rows, legend=not (stacked and index))
        axes.set(**{name: ends for name, ends in (("xlim", look.x_limits), ("ylim", look.y_limits)) if ends})
        if look.x_limits and not look.y_limits and not panel.y_limits and not panel.square:
            _fit_height(axes, panel, look.x_limits)
        _thin_texts(axes, width / (1 if whole else columns), height / rows)
    if look.title and len(panels) > 1:
        figure.suptitle(printable(look.title))


def _fit_height(axes: Any, panel: Panel, ends: tuple[float, float]) -> None:
    shown = np.concatenate([[], *(each.y[(each.x >= min(ends)) & (each.x <= max(ends))] for each in panel.series)])
    shown = shown[np.isfinite(shown)]
    if len(shown) and np.ptp(shown) and not panel.logarithmic:
        axes.set_ylim(shown.min() - np.ptp(shown) / 12, shown.max() + np.ptp(shown) / 12)


def _thin_texts(axes: Any, width_in: float, height_in: float) -> None:
    """Of labels that would overprint, the first stays. One at the edge leans inwards."""
    kept: list[tuple[float, float, float]] = []
    to_share = axes.transScale + axes.transLimits
    axes.autoscale_view()
    for text in list(axes.texts):
        (x, y) = to_share.transform(text.xy) * [0.75 * width_in, 0.65 * height_in]
        size = text.get_fontsize()
        half = len(text.get_text()) * size * _LETTER / 2
        tall = 1.4 * size / 72
        lean = int(x < half) - int(x > 0.75 * width_in - half)
        text.set_horizontalalignment(("center", "left", "right")[lean])
        if y > 0.65 * height_in - tall:
            text.set(position=(0, -1.9 * size))
        if any(abs(x + lean * half - at) < half + other and abs(y - up) < tall for at, up, other in kept):
            text.remove()
        else:
            kept.append((x + lean * half, y, half))


def _draw_series(axes: Any, series: Series, index: int, *, among: int, on_image: bool, scale: float) -> None:
    style = {"color": _PALETTE[index % len(_PALETTE)], **_STYLES[series.style]}
    style |= {name: style[name] * scale for name in ("linewidth", "markersize") if name in style}
    if series.style == "line" and among > 1:
        style["linestyle"] = _DASHES[index % len(_DASHES)]
    if series.style == "marked":
        style |= {"marker": _MARKERS[index % len(_MARKERS)], "markevery": max(len(series.x) // 25, 1)}
    if on_image:
        style |= {"color": "#00E5FF", "markeredgewidth": 1.5 * scale}
    label = printable(series.label)
    axes.plot(series.x, series.y, label="\u200b" * label.startswith("_") + label, **style)  # a leading _ would hide it
    for text, x, y in zip(series.texts, series.x, series.y, strict=False):
        box = {"facecolor": "black", "alpha": 0.7, "linewidth": 0, "pad": 1.5} if on_image else None
        options = {"textcoords": "offset points", "ha": "center", "color": style["color"], "size": "small", "bbox": box}
        axes.annotate(text, (x, y), (0, 10 * scale), **options).set_in_layout(False)


def _draw(figure: Any, axes: Any, panel: Panel, width_in: float, height_in: float, *, legend: bool) -> None:
    from matplotlib import colormaps, rcParams

    across, up = (max(int(0.85 * each / (rcParams["font.size"] * _LETTER)), 8) for each in (width_in, height_in))
    if panel.image is not None and panel.x_limits and panel.y_limits:
        corners = (*panel.x_limits, *panel.y_limits)
        colours = colormaps["magma"].with_extremes(bad="0.8")
        options = {"origin": "lower", "aspect": "auto", "cmap": colours, "interpolation": "bilinear"}
        shown = axes.imshow(panel.image, extent=corners, vmin=panel.image_floor_db, **options)
        figure.colorbar(shown, label=_wrapped(panel.image_label, up), pad=0.02)
    else:
        axes.grid(alpha=0.25)
    if panel.roi and panel.x_limits:  # what lies outside is greyed
        for ends in zip(panel.x_limits, panel.roi, strict=True):
            axes.axvspan(*ends, color="0.5", alpha=0.13, linewidth=0)
    lines = sum(series.style == "line" for series in panel.series)
    scale = 1 if width_in > _COLUMN_IN else 0.7
    for index, series in enumerate(panel.series):
        colour = index if series.colour is None else series.colour
        _draw_series(axes, series, colour, among=lines, on_image=panel.image is not None, scale=scale)
    _set_axes(axes, panel)
    axes.set(
        title=_wrapped(panel.title, across), xlabel=_wrapped(panel.x_label, across), ylabel=_wrapped(panel.y_label, up)
    )
    if legend:
        _add_legend(axes, panel, across, up, scale)


def _add_legend(axes: Any, panel: Panel, across: int, up: int, scale: float) -> None:
    """Under a profile, beside a small map, and otherwise inside. So many letters fit `across` and `up` the panel."""
    from matplotlib import rcParams, transforms

    handles, labels = axes.get_legend_handles_labels()
    if not 0 < len(labels) <= 14:  # many would hide the curves
        return
    labels = [each.removesuffix(" dynamic range") if scale < 1 else each for each in labels]
    style = {"fontsize": "small", "handlelength": 3 * scale, "labelspacing": 0.25, "columnspacing": 1}
    columns = max(int(1.3 * across / (max(map(len, labels)) + 3 + 4 * scale)), 1)
    if len(labels) > 4 and panel.roi:
        lower = transforms.ScaledTranslation(0, -3.3 * rcParams["font.size"] / 72, axes.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": axes.transAxes + lower}
        axes.legend(handles, labels, ncols=columns, frameon=False, borderpad=0, **place, **style)
    elif panel.square and scale < 1:
        axes.legend(handles, labels, loc="upper left", ncols=2, framealpha=0.6, **style | {"fontsize": "x-small"})
    else:
        axes.legend(handles, labels, ncols=1 + (len(labels) > up / 4 and columns > 1), **style).set_in_layout(False)


def _wrapped(text: str, letters: int) -> str:
    return textwrap.fill(printable(text), letters, max_lines=3, placeholder="…")


def _set_axes(axes: Any, panel: Panel) -> None:
    from matplotlib import ticker

    axes.ticklabel_format(useOffset=False)
    if panel.logarithmic_x:
        axes.set_xscale("log", nonpositive="mask")
    if panel.logarithmic:
        axes.set_yscale("log")
        low, high = panel.y_limits or axes.get_ylim()
        axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        if high < 1000 * low:
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 4 * low else ticker.MaxNLocator(5))
    if panel.x_limits:
        axes.set_xlim(panel.x_limits)
    if panel.y_limits:
        axes.set_ylim(panel.y_limits)
    if panel.square:
        axes.set_aspect("equal")
